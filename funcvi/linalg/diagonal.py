"""Solves with a positive diagonal matrix: a division, and a clip."""

import numpy as np

from funcvi.runtime.parallel import Mask, Vector


class DiagonalSolver:
    def __init__(self, diagonal: Vector, free: Mask) -> None:
        self._inverse = free / np.where(free, diagonal, 1.0)

    def solve(self, b: Vector) -> Vector:
        return b * self._inverse

    def solve_bounded(self, b: Vector, box: tuple[Vector, Vector]) -> Vector:
        return np.clip(b * self._inverse, *box)
