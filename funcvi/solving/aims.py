"""Which of many solutions a method wants, as far as its states tell."""

from dataclasses import replace
from typing import NamedTuple

from funcvi.linalg.matrix import Map
from funcvi.methods.base import State
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import HALF_DIGITS, TINY
from funcvi.spaces.base import Space


class Aim(NamedTuple):
    anchor: Vector | Map  # a point or a contraction
    pending: float  # how far the method says that its iterates may still move; 0 if it does not
    drift: float  # the same, by how they have moved so far
    is_guess: bool = False  # if so, the anchor can refute a point but not confirm it
    is_estimate: bool = False  # whether `pending` is the error, and not what is left of the start


class AimReader:
    """An anchor that moves is the value of a contraction, whose fixed point has to be guessed."""

    def __init__(self, space: Space, x0: Vector, is_recurrence: bool) -> None:
        self._space, self._x0, self._is_recurrence = space, x0, is_recurrence
        self._marks: list[State] = []  # at the last two powers of two

    def note(self, state: State) -> None:
        if state.anchor is not None and state.iteration.bit_count() == 1:
            self._marks = [*self._marks[-1:], replace(state, solution=None)]

    def aim(self, state: State, drift: float) -> Aim | None:
        space, f, pending = self._space, state.contraction, state.pending
        if f is not None:
            name = "The contraction"
            return Aim(lambda x: space.point(space.value_of(f, x, name), name), pending, drift)
        if state.anchor is None:
            return None
        earlier = self._marks[0] if self._marks else state
        anchor, before = (space.point(each.anchor, "The anchor") for each in (state, earlier))
        if not (change := space.norm(anchor - before)):
            is_seen = earlier.iteration < state.iteration or space.ranks.all(anchor == self._x0)
            is_guess = not (is_seen or pending)
            return Aim(anchor, pending, drift, is_guess, is_estimate=not self._is_recurrence)
        k = min(change / max(space.norm(state.x - earlier.x), TINY), 1 - HALF_DIGITS)
        return Aim(state.x + (anchor - state.x) / (1 - k), pending, drift, is_guess=True)
