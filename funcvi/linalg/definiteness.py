"""Whether a matrix can be an inner product."""

import numpy as np
from scipy.sparse.linalg import splu

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.linear_solver import LinearSolver

LEAST_PIVOT = 1e-11  # relative to the diagonal; less is a rounded zero
TRIAL_RTOL = 1e-3


def is_positive_definite(solver: LinearSolver) -> bool:
    """Decided by the pivots of a small matrix; a large one is tried on its coarsest level."""
    if not (solver.has_positive_diagonal and solver.matrix.is_symmetric):
        return False
    if solver.matrix.is_diagonal:
        return True
    if solver.is_small or solver.is_cheap_to_factor:
        return _has_positive_pivots(solver)
    try:
        solver.multigrid.solve(np.random.default_rng(0).normal(size=len(solver.free)), TRIAL_RTOL)
    except InnerSolveFailed:
        return False
    return solver.multigrid.linear_cycle.coarsest_is_definite()


def _has_positive_pivots(solver: LinearSolver) -> bool:
    rows = solver.matrix.restricted_to(solver.free).tocsc()
    try:
        factors = splu(rows, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    pivots = factors.U.diagonal()[factors.perm_c] / rows.diagonal()
    return bool(np.all(factors.perm_r == factors.perm_c) and pivots.min() > LEAST_PIVOT)
