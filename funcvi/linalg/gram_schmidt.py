"""Orthogonalisation in the inner product of a Gram matrix."""

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector


def orthogonalised(v: Vector, basis: np.ndarray, gram: Matrix) -> tuple[Vector, Vector]:
    """v − Bᵀc and c = BGv, for the G-orthonormal rows B of `basis`.

    Classical Gram–Schmidt, applied twice against rounding.
    """
    coefficients = np.zeros(len(basis))
    for _ in range(2):
        along = gram.ranks.sums(basis @ (gram @ v))
        v, coefficients = v - along @ basis, coefficients + along
    return v, coefficients
