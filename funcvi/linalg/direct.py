"""Solves with one matrix by factorising it, with bounds or without."""

from collections import Counter

from funcvi.linalg.factors import Factor
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.pivoting import pivot
from funcvi.runtime.parallel import Mask, Vector


class DirectSolver:
    """Keeps its last factorisations. PETSc options under `prefix` replace them by a KSP."""

    def __init__(self, matrix: Matrix, free: Mask, work: Counter[str], prefix: str) -> None:
        self._matrix, self._free, self._work, self._prefix = matrix, free, work, prefix
        self._factors: dict[bool, Factor] = {}

    def solve(self, b: Vector) -> Vector:
        return self._factor(self._free)(b)

    def solve_bounded(
        self, b: Vector, box: tuple[Vector, Vector], start: Vector, is_patient: bool
    ) -> Vector:
        return pivot(self._matrix, self._factor, b, *box, start, is_patient)

    def _factor(self, free: Mask) -> Factor:
        # Riesz maps and projections alternate, so each keeps its own factorisation.
        ranks = self._matrix.ranks
        is_linear = ranks.all(free == self._free)
        factor = self._factors.get(is_linear)
        if factor is None or not ranks.all(factor.free == free):
            factor = self._factors[is_linear] = Factor(self._matrix, free, self._prefix)
            self._work["factorizations"] += 1
        return factor
