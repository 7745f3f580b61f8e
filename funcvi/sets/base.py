"""What a set must offer."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from funcvi.errors import FuncviError
from funcvi.runtime.parallel import Mask, Vector
from funcvi.spaces.base import Space

if TYPE_CHECKING:
    from funcvi.sets.demands import Demands

# The relative distance within which a point counts as on the boundary.
TOUCHING = 1e-9


class Reaction(NamedTuple):
    """What one set or nonsmooth term does at the answer; docs/pointwise.md has the meanings."""

    multiplier: Any
    active: Any


class Projector:
    """A set in one space, with its data as they stand now. This base is the whole space."""

    has_projection = True
    is_nonsmooth = False  # whether it holds a term φ beside the set

    def __init__(self, space: Space) -> None:
        self.space = space

    def project(self, x: Vector) -> Vector:
        """The nearest point of the set to the point `x`."""
        return x

    def prox(self, x: Vector, step: float) -> Vector:
        """The point y of the set at which ‖y − x‖²/2 + step·φ(y) is least."""
        return self.project(x)

    def charge(self, x: Vector) -> float:
        """φ(x)."""
        return 0.0

    def demands(self) -> "Demands | None":
        """The set in a form that can be solved together with others, if it has one."""
        return None

    def expressions(self) -> list[Any]:
        """What each `of` has given. None of it may hold the operator's own unknown."""
        return []

    def cut(self, x: Vector) -> tuple[float, Vector]:
        """h(x) and a subgradient there, for a set that is {h ≤ 0}."""
        raise NotImplementedError

    @property
    def has_level(self) -> bool:
        return type(self).cut is not Projector.cut

    def distance_moved(self, x: Vector, g: Vector, rtol: float, atol: float) -> float:
        """‖x − P(x − r)‖, where r is the Riesz representative of the functional `g`."""
        return self.space.norm(x - self.project(x - self.space.riesz(g)))

    def residual(self, x: Vector, force: Vector, gamma: float, rtol: float, atol: float) -> float:
        """The natural residual at `x`, where the operator has the functional `force`."""
        if not self.is_nonsmooth:
            return self.distance_moved(x, gamma * force, rtol, atol)
        return self.space.norm(x - self.prox(x - gamma * self.space.riesz(force), gamma))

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

    def reactions(self, x: Vector, force: Vector, gamma: float) -> dict[str, Reaction]:
        return {}


class ConvexSet:
    def __and__(self, other: "ConvexSet") -> "ConvexSet":
        from funcvi.sets.intersection import Intersection  # which is a ConvexSet itself

        if not isinstance(other, ConvexSet):
            raise FuncviError(
                f"Only sets can be intersected, and a {type(other).__name__} is none. "
                "A Norm goes to Problem(..., nonsmooth=...)."
            )
        return Intersection(self, other)

    def named_data(self) -> list[tuple[str, Any]]:
        """What the user gave to describe the set. None of it may depend on the unknown."""
        return []

    def bind(self, space: Space, home: Space) -> Projector:
        """The projector in `space`. Norms and normals in the set's definition refer to `home`."""
        raise NotImplementedError
