"""What a set must offer."""

from typing import Any

import numpy as np

from funcvi.runtime.parallel import Mask, Vector
from funcvi.spaces.base import Space

# The relative distance within which a point counts as on the boundary.
TOUCHING = 1e-9


class Projector:
    """A set in one space, with its data as they stand now. This base is the whole space."""

    has_projection = True

    def __init__(self, space: Space) -> None:
        self.space = space

    def project(self, x: Vector) -> Vector:
        """The nearest point of the set to the point `x`."""
        return x

    def cut(self, x: Vector) -> tuple[float, Vector]:
        """h(x) and a subgradient there, for a set that is {h ≤ 0}."""
        raise NotImplementedError

    @property
    def has_level(self) -> bool:
        return type(self).cut is not Projector.cut

    def distance_moved(self, x: Vector, g: Vector, rtol: float, atol: float) -> float:
        """‖x − P(x − r)‖, where r is the Riesz representative of the functional `g`."""
        return self.space.norm(x - self.project(x - self.space.riesz(g)))

    def active(self, x: Vector) -> Mask:
        """For one constraint on the whole vector, all true or all false."""
        return np.full(self.space.size, self.touches(x))

    def touches(self, x: Vector) -> bool:
        return False

    def multiplier(self, x: Vector, force: Vector) -> Vector:
        """The reaction of the set, given the operator's functional at the solution `x`."""
        return self.representative(force, self.active(x))

    def representative(self, force: Vector, where: Mask) -> Vector:
        if not self.space.ranks.any(where):
            return np.zeros(len(force))
        return self.space.riesz(force) * where

    def contact(self, x: Vector, force: Vector, gamma: float) -> tuple[Mask, Vector]:
        """`active` and `multiplier` for a result. `gamma` is one over the operator's slope."""
        return self.active(x), self.multiplier(x, force)


class ConvexSet:
    def named_data(self) -> list[tuple[str, Any]]:
        """What the user gave to describe the set. None of it may depend on the unknown."""
        return []

    def bind(self, space: Space, home: Space) -> Projector:
        """The projector in `space`. Norms and normals in the set's definition refer to `home`."""
        raise NotImplementedError
