"""Linear solves on a subset of the unknowns, by SuperLU or by PETSc."""

import os
import sys
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import splu

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import TINY, Matrix
from funcvi.runtime.parallel import Mask, Vector

# A diagonal pivot serves unless it is this small beside its column, which keeps the ordering.
SMALLEST_PIVOT = 0.01
SINGULAR_DEFECT = 1e-5  # relative to the load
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
        rows = matrix.restricted_to(free).tocsc()
        try:
            self._solve = splu(
                rows, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=SMALLEST_PIVOT
            ).solve
        except RuntimeError:
            raise InnerSolveFailed(SINGULAR) from None

    def __call__(self, b: Vector) -> Vector:
        b = b * self.free
        x = self._solve(b) * self.free
        if self.is_direct:
            # Rounding hides a zero pivot, so only the defect shows a singular matrix.
            ranks, defect = self.matrix.ranks, (b - self.matrix @ x) * self.free
            if not ranks.max(np.abs(defect)) <= SINGULAR_DEFECT * ranks.max(np.abs(b)) + TINY:
                raise InnerSolveFailed(SINGULAR)
        return x
