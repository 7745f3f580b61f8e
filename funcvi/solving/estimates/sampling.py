"""The least monotonicity and the greatest slope among secants of an operator."""

import numpy as np

from funcvi.linalg.gram_schmidt import orthogonalised
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector

KRYLOV_SIZE = 16
DEPENDENT = 1e-6  # the share of a direction that is new, below which the search has run dry


class Samples:
    """Of the operator v ↦ s·A(x + s·v), where the `scale` s is constant in each field."""

    def __init__(self, H: Oracle, length: float, scale: Vector | float = 1.0) -> None:
        self.H, self.length, self._scale = H, length, scale
        self.monotonicity, self.lipschitz = np.inf, 0.0

    def secant(self, base: Vector, value: Vector, direction: Vector) -> Vector:
        """The change of A per length along a unit direction."""
        ahead = base + self.length * self._scale * direction
        change = self._scale * (self.H.A(ahead) - value) / self.length
        self.monotonicity = min(self.monotonicity, self.H.inner(change, direction))
        self.lipschitz = max(self.lipschitz, self.H.norm(change))
        return change

    def explore(self, base: Vector, direction: Vector) -> None:
        """Arnoldi's process finds the extreme directions, which random ones would miss."""
        H, value = self.H, self.H.A(base)
        basis: list[Vector] = []
        images: list[Vector] = []
        for _ in range(KRYLOV_SIZE):
            before = H.norm(direction)
            known = np.reshape(basis, (len(basis), len(direction)))
            direction = orthogonalised(direction, known, H.space.gram)[0]
            if H.norm(direction) <= DEPENDENT * before:
                break
            basis.append(direction / H.norm(direction))
            images.append(direction := self.secant(base, value, basis[-1]))
        if basis:
            small = np.array([[H.inner(b, image) for image in images] for b in basis])
            steepness = np.array([[H.inner(a, b) for b in images] for a in images])
            weakest = np.linalg.eigh(small + small.T)[1][:, 0]
            for weights in (weakest, -weakest, np.linalg.eigh(steepness)[1][:, -1]):
                self.secant(base, value, weights @ np.array(basis))
