"""Anderson mixing, which speeds up a fixed-point iteration x ↦ T(x)."""

import numpy as np

from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector

UNDERFLOW = 1e-150  # its square is about the least float
REGULARISATION = 1e-12  # for moves that are nearly dependent


class Mixer:
    """Combines the last values of a map T so that T(x) − x is least in the space's norm."""

    def __init__(self, H: Oracle, memory: int) -> None:
        self._inner, self._memory = H.inner, memory
        self._images: list[Vector] = []
        self._moves: list[Vector] = []
        self._gram = np.zeros((0, 0))

    def mix(self, x: Vector, image: Vector) -> Vector:
        self._images = [*self._images[-self._memory :], image]
        self._moves = [*self._moves[-self._memory :], image - x]
        gram = np.pad(self._gram[-self._memory :, -self._memory :], (0, 1))
        gram[-1] = gram[:, -1] = [self._inner(move, self._moves[-1]) for move in self._moves]
        self._gram, sizes = gram, np.sqrt(np.abs(np.diag(gram)))
        if len(gram) == 1 or not np.all((sizes > UNDERFLOW) & np.isfinite(sizes)):
            return image
        scaled = gram / np.outer(sizes, sizes) + REGULARISATION * np.eye(len(gram))
        weights = np.linalg.solve(scaled, 1 / sizes) / sizes
        pairs = zip(weights[:-1] / weights.sum(), self._images, strict=False)
        return image + sum(weight * (earlier - image) for weight, earlier in pairs)
