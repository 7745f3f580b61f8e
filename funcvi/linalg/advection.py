"""What a matrix tells of the flow in its problem."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Mask
from funcvi.runtime.rounding import TINY

ONE_WAY = 0.05  # a coupling this weak beside its mirror image points upstream


def skewness(matrix: Matrix, free: Mask) -> float:
    """On one rank, the mean size of a row of A − Aᵀ over the diagonal of A."""
    x = np.random.default_rng(0).choice([-1.0, 1.0], len(free)) * free
    gaps = np.abs(matrix.rows @ x - matrix.rows.T @ x) / np.abs(matrix.diagonal).clip(TINY)
    return float(gaps[free].mean()) if free.any() else 0.0


def downstream_order(rows: sparse.csr_array) -> Indices:
    """The unknowns, with those first that others depend on. An eddy keeps its own order.

    Upwind transport is then block triangular, and its incomplete factorisation is exact.
    """
    sizes = abs(rows.copy())
    _, labels = connected_components(sizes > ONE_WAY * sizes.T, connection="strong")
    return np.argsort(labels, kind="stable")  # SciPy labels a group after those that it reaches
