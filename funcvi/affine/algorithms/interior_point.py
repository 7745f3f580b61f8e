"""The active set of a linear problem with bounds, by a primal-dual interior-point method.

On a monotone problem it takes a few dozen factorisations, where pivoting may take thousands.
"""

from collections.abc import Callable

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector

MOST_STEPS, DEPTH = 80, 1e-22  # and the fall of the gap at which the active set is plain
SHORT_OF_BOUNDARY, LEAST_CENTRING = 0.99, 0.02
SIGNS = np.array([[1.0], [-1.0]])  # of the push of a lower and an upper bound


def near_solution(
    matrix: Matrix,
    solve: Callable[[Matrix, Vector], Vector],
    b: Vector,
    box: tuple[Vector, Vector],
    x: Vector,
) -> Vector | None:
    """A point with the solution's active set, or None. The diagonal must be positive.

    `solve` leaves out the unknowns whose bounds are equal.
    """
    ranks, is_free = matrix.ranks, box[0] < box[1]
    has_bound = np.isfinite(box) & is_free
    bounds, weights = np.where(has_bound, box, 0.0), np.where(is_free, matrix.diagonal, 1.0)
    x, count = np.clip(x, *box), ranks.sum(has_bound.sum())
    reach = ranks.max(np.maximum(np.abs(x), np.abs(b - matrix @ x) * is_free / weights))
    if not (count and 0 < reach < np.inf):
        return None
    slacks = np.maximum(SIGNS * (x - bounds), reach)
    forces, length = has_bound * weights * reach**2 / slacks, 0.0
    for _ in range(MOST_STEPS):
        gap = ranks.sum((slacks * forces / weights).sum()) / count
        if gap <= DEPTH * reach**2:
            held = forces > weights * slacks
            return np.where(held[0], box[0], np.where(held[1], box[1], np.clip(x, *box)))
        target = np.clip((1 - length) ** 2, LEAST_CENTRING, 0.5) * gap * weights * has_bound
        misfits = (SIGNS * (x - bounds) - slacks) * has_bound
        barrier = Matrix.from_diagonal((forces / slacks).sum(axis=0), ranks)
        load = b - matrix @ x + (SIGNS * (target - forces * misfits) / slacks).sum(axis=0)
        try:
            move = solve(matrix.plus(barrier), load)
        except InnerSolveFailed:
            return None
        slack_moves = (SIGNS * move + misfits) * has_bound
        force_moves = (target - forces * slack_moves) / slacks - forces
        falls = -np.r_[
            (slack_moves / slacks)[has_bound], force_moves[has_bound] / forces[has_bound]
        ]
        length = SHORT_OF_BOUNDARY / max(ranks.max(falls), SHORT_OF_BOUNDARY)
        x, slacks = x + length * move, slacks + length * slack_moves
        forces = forces + length * force_moves
    return None
