"""εG, the multiple of a Gram matrix that makes a monotone operator strongly monotone."""

from dataclasses import dataclass

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector


@dataclass(frozen=True, eq=False)
class TikhonovTerm:
    """The functional εG(x − anchor). `weight` is ε: one number, or one for each unknown."""

    gram: Matrix
    weight: float | Vector
    anchor: float | Vector = 0.0

    @property
    def matrix(self) -> Matrix:
        """±|ε|^½ G |ε|^½, which is symmetric even if G couples unknowns of different weight."""
        if not isinstance(self.weight, np.ndarray):
            return self.gram.scaled(self.weight)
        roots = np.sqrt(np.abs(self.weight))
        return self.gram.scaled_on_both_sides(roots).rows_scaled(np.sign(self.weight))

    def __call__(self, x: Vector) -> Vector:
        roots = np.sqrt(np.abs(self.weight))
        return np.sign(self.weight) * roots * (self.gram @ (roots * (x - self.anchor)))
