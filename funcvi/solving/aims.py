"""Which of many solutions a method wants, as far as its states tell."""

from typing import NamedTuple

import numpy as np

from funcvi.linalg.matrix import Map
from funcvi.methods.base import State
from funcvi.runtime.parallel import Vector
from funcvi.spaces.base import Space


class Aim(NamedTuple):
    anchor: Vector | Map | None  # a point or a contraction; None if the states do not show it
    pending: float  # how far the iterates may still move


class AimReader:
    """An anchor that moves is the value of some contraction, and is not the point that selects."""

    def __init__(self, space: Space, x0: Vector) -> None:
        self._space, self._x0, self._has_moved = space, x0, False
        self._first: Vector | None = None

    def note(self, state: State) -> None:
        if self._first is None:
            self._first = state.anchor
        elif state.contraction is None and not self._has_moved:
            self._has_moved = self._space.ranks.any(np.asarray(state.anchor != self._first))

    def aim(self, state: State, drift: float) -> Aim | None:
        """`drift` is the way that the iterates seem to have left, for a method that tells none."""
        space, f, pending = self._space, state.contraction, state.pending or drift
        if f is not None:
            name = "The contraction"
            return Aim(lambda x: space.point(space.value_of(f, x, name), name), pending)
        if state.anchor is None:
            return None
        anchor = space.point(state.anchor, "The anchor")
        is_seen = state.iteration > 1 or state.pending or space.ranks.all(anchor == self._x0)
        return Aim(anchor if is_seen and not self._has_moved else None, pending)
