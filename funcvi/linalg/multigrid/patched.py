"""A cycle for a matrix that is stiffer than the hierarchy's own in a few rows."""

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.linalg.multigrid import smoothers
from funcvi.linalg.multigrid.cycle import Cycle
from funcvi.linalg.multigrid.hierarchy import Level
from funcvi.runtime.parallel import Mask, Vector

STIFF = 3  # times the old diagonal


class PatchedCycle:
    """The stiff rows are switched off in `cycle`, and left to sweeps before and after it."""

    def __init__(self, matrix: Matrix, cycle: Cycle, fixed: Mask) -> None:
        self.level, self._cycle = Level(matrix), cycle
        self.is_symmetric = cycle.is_symmetric and matrix.is_symmetric
        self._inverse = self.level.inverse * ~fixed
        self._is_off = fixed | (matrix.diagonal > STIFF * cycle.level.matrix.diagonal)
        cycle.truncate(self._is_off)

    def free_product(self, level: Level, x: Vector) -> Vector:
        return level.times(x) * (self._inverse != 0)

    def __call__(self, load: Vector) -> Vector:
        level, x = self.level, np.zeros(self.level.width)
        smoothers.gauss_seidel(level.rows, self._inverse, load, x, False)
        x[: level.size] += self._cycle((load - level.times(x)) * ~self._is_off)[: level.size]
        level.halo.update(x)
        smoothers.gauss_seidel(level.rows, self._inverse, load, x, True)
        return x
