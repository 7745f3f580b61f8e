"""A negative eigenvalue of A⁻¹B, by Arnoldi's method.

There is one exactly if some matrix between A and B is singular. So if one of the two is positive
definite, it shows that the other is not.
"""

import numpy as np

from funcvi.linalg.gram_schmidt import orthogonalised
from funcvi.linalg.matrix import Map, Matrix
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import TINY

MOST_STEPS = 20
MODE_RTOL = 1e-4  # of the solves, and the share of the start below which a mode is not looked for


def negative_mode(solve: Map, B: Matrix, weights: Vector) -> Vector | None:
    """Its eigenvector, or None. `solve` applies A⁻¹, and `weights` make the unknowns comparable."""
    metric = Matrix.from_diagonal(weights, B.ranks)
    noise = np.random.default_rng(B.ranks.rank).normal(size=len(weights))
    basis, projected = np.empty((0, len(noise))), np.zeros((MOST_STEPS + 1, MOST_STEPS))
    vector = solve(np.sqrt(weights) * noise)  # in which the soft modes stand out
    if not (length := metric.energy_norm(vector)):
        return None
    for k in range(1, MOST_STEPS + 1):
        basis = np.vstack([basis, vector / length])
        vector, projected[:k, k - 1] = orthogonalised(solve(B @ basis[-1]), basis, metric)
        projected[k, k - 1] = length = metric.energy_norm(vector)
        values, modes = np.linalg.eig(projected[:k, :k])
        errors = length * np.abs(modes[-1]) + MODE_RTOL * np.abs(values).min()
        if (is_negative := (values.imag == 0) & (values.real < -2 * errors)).any():
            return modes[:, is_negative.argmax()].real @ basis
        # A polynomial with these roots is at least 1 on the negative axis, and leaves this much.
        left = np.prod(np.diag(projected, -1)[:k] / np.abs(values).clip(TINY))
        if not length or (left <= MODE_RTOL and values.real.min() > 0):
            break
    return None
