"""Jacobians and their solvers, shared by Newton's method and the stopping rule."""

from collections.abc import Callable

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.problem.bound import BoundProblem
from funcvi.problem.joint_tangent import JointTangent
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector

NEWTON_PREFIX = "funcvi_newton_"
NUDGE = 1e-9  # relative; moves a point off a place where the Jacobian's formula is 0·∞


class Linearisation:
    def __init__(self, problem: BoundProblem) -> None:
        self.prefix = NEWTON_PREFIX
        # The last point that the stopping rule checked, and where its correction led.
        self.corrected: tuple[Vector, Vector] | None = None
        self._problem, self._space = problem, problem.space
        self._last: tuple[Callable[[Vector], Matrix], Tangent] | None = None

    def at(self, x: Vector, exact: bool = True) -> Tangent:
        """With `exact`, funcvi's own derivative if there is one; else the user's if there is."""
        operator = self._problem.operator
        source = (operator.derivative if exact else None) or operator.jacobian
        assert source is not None
        if not (self._last and self._last[0] is source and self._last[1].x is x):
            self._last = None  # frees its matrix first
            problem, matrix = self._problem, self._matrix(source, x)
            kind = JointTangent if problem.joint else Tangent
            self._last = source, kind(problem, x, matrix, self.prefix)
        return self._last[1]

    def _matrix(self, source: Callable[[Vector], Matrix], x: Vector) -> Matrix:
        space = self._space
        space.work["jacobians"] += self._problem.operator.matrix is None
        matrix = source(x)
        if matrix.is_finite:
            return matrix
        # The derivative of |∇u|·∇u is 0 where u is flat, but its formula gives NaN there.
        rows = np.isfinite(matrix.magnitude(np.ones(space.size)))
        if space.ranks.any(~rows & (space.kinds >= 0)) and space.ranks.any(x):
            space.work["jacobians"] += 1
            matrix = source(self._nudged(x))
        return matrix.without_non_finite()

    def _nudged(self, x: Vector) -> Vector:
        space, fields = self._space, self._space.fields
        random = np.random.default_rng(space.ranks.rank).uniform(0, 1, space.size)
        nudge = NUDGE * fields.spread(fields.peaks(x)) * random * (space.kinds >= 0)
        if self._problem.can_linearise:
            nudge[x + nudge > self._problem.bounds[1]] *= -1
        return x + nudge
