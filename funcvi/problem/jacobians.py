"""The operator's Jacobians. The last is kept, as Newton's method and the stopping rule both ask."""

from collections.abc import Callable

import numpy as np

from funcvi.affine.normal_form import Terms
from funcvi.affine.problem import Solution
from funcvi.linalg.matrix import Matrix
from funcvi.operators import BoundOperator
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over
from funcvi.spaces.base import Space

NUDGE = 1e-9  # relative; moves a point off a place where the Jacobian's formula is 0·∞


class Jacobians:
    def __init__(self, space: Space, operator: BoundOperator, terms: Terms | None) -> None:
        self._space, self._operator, self._terms = space, operator, terms
        self._last: tuple[Callable[[Vector], Matrix], Vector, Matrix] | None = None
        self.solved: tuple[Solution, float] | None = None  # its last inner problem, and the rtol

    def at(self, x: Vector, exact: bool = True) -> Matrix:
        """With `exact`, funcvi's own derivative if there is one; else the user's if there is."""
        source = (self._operator.derivative if exact else None) or self._operator.jacobian
        assert source is not None
        if not (self._last and self._last[0] is source and self._last[1] is x):
            self._last = self.solved = None  # frees its matrix first
            self._last = source, x, self._matrix(source, x)
        return self._last[2]

    def _matrix(self, source: Callable[[Vector], Matrix], x: Vector) -> Matrix:
        space = self._space
        space.work["jacobians"] += self._operator.matrix is None
        matrix = source(x)
        if matrix.is_finite:
            return matrix
        handed_over("the Jacobian", "a finite one nearby", "it holds NaN or infinity")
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
        if self._terms is not None:
            nudge[x + nudge > self._terms.bounds[1]] *= -1
        return x + nudge
