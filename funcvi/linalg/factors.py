"""Linear solves on a subset of the unknowns, by SuperLU or by PETSc."""

import os
import sys
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Mask, Vector

# A diagonal pivot serves unless it is this small beside its column, which keeps the ordering.
SMALLEST_PIVOT = 0.01
# Defects, relative to the load: one that asks for refinement, and one that is past help.
SUSPECT_DEFECT, DROWNED = 1e-9, 1e3
SINGULAR_CHANGE = 1e-2  # of the solution, by a step of refinement
BALANCING_SWEEPS, BALANCED = 8, 100  # and the ratio of the largest entries that is even enough
SINGULAR = (
    "A linear system is singular. Look for a missing boundary condition, "
    "or a problem that has no solution."
)


def has_petsc_options(prefix: str) -> bool:
    """Whether the user has asked, through PETSc's options, for a solver of their own."""
    if "petsc4py.PETSc" not in sys.modules and prefix not in os.environ.get("PETSC_OPTIONS", ""):
        return False
    from petsc4py import PETSc

    return any(name.startswith(prefix) for name in PETSc.Options().getAll())


class Factor:
    """Solves A x = b in the `free` rows, with x = 0 elsewhere; directly, unless PETSc's options
    under `prefix` say otherwise."""

    def __init__(self, matrix: Matrix, free: Mask, prefix: str) -> None:
        self.matrix, self.free = matrix, free
        self.is_direct = not has_petsc_options(prefix)
        self._solve: Callable[[Vector], Vector]
        if matrix.ranks.size > 1 or not self.is_direct:
            from funcvi.linalg.petsc import KrylovSolver

            self._solve = KrylovSolver(matrix.restricted_to(free), matrix.ranks, prefix)
            return
        self._solve = _superlu(matrix.restricted_to(free))

    def __call__(self, b: Vector) -> Vector:
        b, ranks = b * self.free, self.matrix.ranks
        x = self._solve(b) * self.free
        if not self.is_direct:
            return x
        defect = (b - self.matrix @ x) * self.free
        if ranks.max(np.abs(defect)) <= SUSPECT_DEFECT * ranks.max(np.abs(b)):
            return x
        # Rounding hides a zero pivot. Refinement mends a stiff system, but not a singular one.
        change = self._solve(defect) * self.free
        is_drowned = ranks.max(np.abs(defect)) > DROWNED * ranks.max(np.abs(b))
        if is_drowned or not ranks.max(np.abs(change)) <= SINGULAR_CHANGE * ranks.max(np.abs(x)):
            raise InnerSolveFailed(SINGULAR)
        return x + change


def _superlu(rows: sparse.csr_array) -> Callable[[Vector], Vector]:
    left, right = _balance(rows)
    columns = rows.tocsc()
    # The symmetric ordering fills in ruinously once the pivots leave the diagonal.
    keeps_diagonal = np.all(
        np.abs(rows.diagonal()) >= SMALLEST_PIVOT * abs(columns).max(axis=0).toarray().ravel()
    )
    try:
        factors = splu(columns, "MMD_AT_PLUS_A" if keeps_diagonal else "COLAMD", SMALLEST_PIVOT)
    except RuntimeError:
        raise InnerSolveFailed(SINGULAR) from None
    return lambda b: right * factors.solve(left * b)


def _balance(rows: sparse.csr_array) -> tuple[Vector, Vector]:
    """Scale rows and columns in place, after Ruiz, so that units do not choose the pivots."""
    size = rows.shape[0]
    left, right, row_of = (
        np.ones(size),
        np.ones(size),
        np.repeat(np.arange(size), np.diff(rows.indptr)),
    )
    for _ in range(BALANCING_SWEEPS):
        by_row, by_column, sizes = np.zeros(size), np.zeros(size), np.abs(rows.data)
        np.maximum.at(by_row, row_of, sizes)
        np.maximum.at(by_column, rows.indices, sizes)
        least = min(by_row.min(), by_column.min())
        if least == 0 or by_row.max() <= BALANCED * least:
            break
        left, right = left / np.sqrt(by_row), right / np.sqrt(by_column)
        rows.data /= np.sqrt(by_row)[row_of] * np.sqrt(by_column)[rows.indices]
    return left, right
