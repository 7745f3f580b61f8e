"""All that a method sees of a problem."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from funcvi.box_solver import BoxSolver
from funcvi.errors import FuncviError, NotFinite
from funcvi.linalg.matrix import Matrix
from funcvi.operators import BoundOperator
from funcvi.parallel import Vector
from funcvi.scales import Secants
from funcvi.sets.base import Projector
from funcvi.sets.box import BoxProjector
from funcvi.spaces import ROUGH, Space


@dataclass
class Memory:
    """What one solve of a problem leaves for the next."""

    answer: Vector | None = None
    solver: BoxSolver | None = None
    gamma: tuple[Matrix, Matrix, float] | None = None


class Oracle:
    """The operator `A`, the projection `P` and the inner product, for one run."""

    def __init__(
        self, space: Space, operator: BoundOperator, projector: Projector, memory: Memory
    ) -> None:
        self.space, self.operator, self.projector, self.memory = space, operator, projector, memory
        self.inner, self.norm, self.point = space.inner, space.norm, space.point
        self.start: Vector | None = None  # the user's x0
        self.tolerance = 0.0
        self._recent: list[tuple[Vector, Vector]] = []

    def _finite(self, value: Vector) -> Vector:
        if not self.space.ranks.all(np.isfinite(value)):
            raise NotFinite(
                "The operator gave NaN or infinity. Check its data, and that it is defined where "
                "the iterates go; a shorter step may keep them there."
            )
        return value

    def functional(self, x: Vector) -> Vector:
        """The operator's functional. `x` must never change afterwards, as the value is kept."""
        for point, value in self._recent:
            if point is x:
                return value
        self._recent = [*self._recent[-2:], (x, self._evaluate(x))]
        return self._recent[-1][1]

    def _evaluate(self, x: Vector) -> Vector:
        self.space.work["operator_values"] += 1
        value = self.operator.functional(x)
        value[self.space.fixed] = 0.0
        return self._finite(value)

    def A(self, x: Vector) -> Vector:
        """The operator's value, as an element of the space."""
        if self.operator.element is None:
            return self.space.riesz(self._evaluate(x))
        self.space.work["operator_values"] += 1
        return self.space.direction(self._finite(self.operator.element(x)))

    def P(self, x: Vector) -> Vector:
        """The projection onto the set."""
        self.space.work["projections"] += 1
        return self.space.pin(self.projector.project(self.space.pin(x)))

    def jacobian_solver(self, x: Vector, shift: float, prefix: str) -> BoxSolver:
        """For the Jacobian at `x`, plus `shift` times the Gram matrix."""
        assert self.operator.jacobian is not None
        space, last = self.space, self.memory.solver
        space.work["jacobians"] += self.operator.matrix is None
        matrix = self.operator.jacobian(x)
        if not matrix.is_finite:
            raise NotFinite("The Jacobian holds NaN or infinity. Try a method that needs none.")
        if shift:
            matrix = matrix.plus(space.gram, shift)
        if last is None or last.matrix is not matrix or last.prefix != prefix:
            if matrix is space.gram:
                last = space.solver.under(prefix)
            else:
                last = BoxSolver(matrix, space.kinds, space.work, prefix, like=last)
        self.memory.solver = last
        return last

    @property
    def best_guess(self) -> Vector | None:
        """The user's start, or else the answer of the last solve."""
        if self.start is not None or self.memory.answer is None:
            return self.start
        return self.space.pin(self.memory.answer)

    @property
    def origin(self) -> Vector:
        return self.space.origin

    def _secants(self, *bases: Any) -> Secants:
        """About the first of these points at which the operator is defined."""
        for base in bases[:-1]:
            try:
                return Secants(self.space, self.functional, base()).settle()
            except NotFinite:
                continue
        return Secants(self.space, self.functional, bases[-1]()).settle()

    def _rough_origin(self) -> Vector:
        return self.space.least_norm_point(exact=False)

    def _inside(self) -> Vector:
        if self.start is None and self.projector.has_projection:
            return self.P(self._rough_origin())
        return self._rough_origin() if self.start is None else self.start

    @cached_property
    def gamma(self) -> float:
        """The step of the natural residual: one over the operator's slope on a smooth direction.

        On a rough direction, a differential operator in L² would make every residual look small.
        """
        space, matrix, known = self.space, self.operator.matrix, self.memory.gamma
        if matrix is space.gram:
            return 1.0
        if known is not None and known[0] is matrix and known[1] is space.gram:
            return known[2]
        if matrix is not None:
            probe = space.probe()
            image = matrix @ probe
            slope = np.sqrt(abs(space.ranks.dot(image, space.riesz(image, rtol=ROUGH))))
            if (
                space.ranks.max(np.abs(image)) > 1e-14 * space.ranks.max(matrix.magnitude(probe))
                and slope
            ):
                self.memory.gamma = matrix, space.gram, space.norm(probe) / slope
                return self.memory.gamma[2]
        return 1 / self._secants(self._rough_origin, self._inside).slope

    @cached_property
    def lipschitz(self) -> float:
        """An estimate of the Lipschitz constant near the start, from below."""
        if self.operator.matrix is self.space.gram:
            return 1.0
        first = self._rough_origin if self.start is None else self._inside
        return max(self._secants(first, self._inside).steepest_slope(), 1 / self.gamma)

    def residual(self, x: Vector, force: Vector, rtol: float = ROUGH / 2) -> float:
        """‖x − P(x − γA(x))‖, given the functional at `x`."""
        self.space.work["projections"] += 1
        return self.projector.distance_moved(x, self.gamma * force, rtol, self.tolerance / 10)

    def first_residual(self, x: Vector) -> float:
        """The residual of a start, which may be far from the solution and outside the set."""
        force = self.functional(x)
        if not isinstance(self.projector, BoxProjector):
            return self.residual(x, force)
        self.space.work["projections"] += 1
        return self.projector.first_distance(x, self.gamma * force, ROUGH)

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        if not isinstance(self.projector, BoxProjector):
            raise FuncviError("The set is not a Box, so it has no bounds.")
        return self.projector.bounds

    @cached_property
    def is_unconstrained(self) -> bool:
        if not isinstance(self.projector, BoxProjector):
            return False
        return self.space.ranks.all(np.isinf(self.bounds).all(axis=0) | (self.space.kinds < 0))
