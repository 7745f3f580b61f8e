"""Nonnegative vectors with a given sum or integral."""

from functools import cached_property

import numpy as np

from funcvi.errors import FuncviError
from funcvi.linalg.terms.conditions import Plane
from funcvi.runtime.checks import check_range
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.roots import decreasing_root
from funcvi.sets.base import ConvexSet, Projector
from funcvi.sets.box import Box, BoxProjector
from funcvi.sets.demands import Demands
from funcvi.spaces.base import Space


class Simplex(ConvexSet):
    """x ≥ 0, with its sum equal to `total`; on a mesh, its integral."""

    def __init__(self, total: float = 1.0) -> None:
        self._total = check_range("The total of a Simplex", total, 0, np.inf)

    def bind(self, space: Space, home: Space) -> Projector:
        return SimplexProjector(space, self._total)


class SimplexProjector(Projector):
    def __init__(self, space: Space, total: float) -> None:
        super().__init__(space)
        self._total, self._weights = total, space.weights()
        self._cone = BoxProjector(space, Box(lower=0.0).sides(space))
        least = space.ranks.dot(self._weights[space.fixed], space.boundary_values)
        if least >= total or not space.ranks.any(self._weights[space.kinds >= 0]):
            raise FuncviError(
                f"The simplex is empty: the Dirichlet values fix an integral of {least:.3g}, and "
                f"the total is {total:.3g}. Raise the total."
            )

    @cached_property
    def _square(self) -> float:
        return self.space.ranks.dot(self._weights, self.space.riesz(self._weights))

    def demands(self) -> Demands:
        total = "simplex", Plane(self._weights, self._total, True)
        return Demands(self._cone.demands().sides, planes=[total], sets=["the Simplex"])

    def project(self, x: Vector) -> Vector:
        def shifted(t: float) -> Vector:
            return self._cone.step(x, t * self._weights)

        def excess(t: float) -> float:
            return self.space.ranks.dot(self._weights, shifted(t)) - self._total

        first = excess(0.0)
        sign, guess = np.sign(first), abs(first) / self._square
        return shifted(sign * decreasing_root(lambda t: sign * excess(sign * t), guess))

    def active(self, x: Vector) -> Mask:
        return self._cone.active(x)

    def contact(self, x: Vector, force: Vector, gamma: float) -> tuple[Mask, Vector]:
        """The reaction of x ≥ 0, without that of the total."""
        weights = self._weights * (~self.active(x) & (self.space.kinds >= 0))
        level = self.space.ranks.dot(force, weights) / self.space.ranks.dot(weights, weights)
        return self._cone.contact(x, force - level * self._weights, gamma)
