"""Whether the multigrid levels of one matrix can serve another."""

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.rounding import TINY

# Prolongations serve while the ratios of the diagonals differ by this factor at most,
DIAGONAL_SPREAD = 4
# and the rows, over their diagonals, differ by this much in the mean.
STENCIL_CHANGE = 0.25
# Coarse matrices serve while no row, and no smooth function's energy, changes by more than this.
SLIGHT = 0.15


class MatrixSketch:
    """Enough of a matrix to compare it with another, without keeping it."""

    def __init__(self, matrix: Matrix, free: Mask) -> None:
        self._ranks, self._diagonal = matrix.ranks, matrix.diagonal[free].clip(TINY)
        signs = np.random.default_rng(self._ranks.rank).integers(0, 2, len(free), np.int8) * 2 - 1
        self._image = (matrix @ (1.0 * signs * free))[free]

    def is_shaped_like(self, other: "MatrixSketch") -> bool:
        ranks, ratio = self._ranks, np.log(self._diagonal) - np.log(other._diagonal)
        if ranks.max(ratio) + ranks.max(-ratio) > np.log(DIAGONAL_SPREAD):
            return False
        change = self._image / self._diagonal - other._image / other._diagonal
        return ranks.dot(change, change) <= STENCIL_CHANGE**2 * ranks.sum(len(change))

    def is_close_to(self, other: "MatrixSketch") -> bool:
        return self._ranks.all(np.abs(self._image - other._image) <= SLIGHT * other._diagonal)


def agree_along(smooth: Vector, new: Matrix, old: Matrix) -> bool:
    """A change in a term of order zero hardly shows in a row, but may in a smooth function."""
    image, ranks = old @ smooth, old.ranks
    change = ranks.dot(np.abs(smooth), np.abs(new @ smooth - image))
    return change <= SLIGHT * ranks.dot(smooth, image)
