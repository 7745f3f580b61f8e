"""εG, the multiple of a Gram matrix that makes a monotone operator strongly monotone."""

from dataclasses import dataclass

import numpy as np

from funcvi.linalg.matrix import Map, Matrix
from funcvi.runtime.parallel import Vector


@dataclass(frozen=True, eq=False)
class TikhonovTerm:
    """The functional εG(x − anchor). `weight` is ε: one number, or one for each unknown.

    The anchor may be a contraction of x, whose slope `matrix` leaves out.
    """

    gram: Matrix
    weight: float | Vector
    anchor: float | Vector | Map = 0.0

    @property
    def matrix(self) -> Matrix:
        """±|ε|^½ G |ε|^½, which is symmetric even if G couples unknowns of different weight."""
        if not isinstance(self.weight, np.ndarray):
            return self.gram.scaled(self.weight)
        roots = np.sqrt(np.abs(self.weight))
        return self.gram.scaled_on_both_sides(roots).rows_scaled(np.sign(self.weight))

    def __call__(self, x: Vector) -> Vector:
        roots = np.sqrt(np.abs(self.weight))
        anchor = self.anchor(x) if callable(self.anchor) else self.anchor
        return np.sign(self.weight) * roots * (self.gram @ (roots * (x - anchor)))
