"""GMRES for (I + P·K) e = r, where K is dear and every product with it is kept."""

import numpy as np

from funcvi.linalg.gram_schmidt import orthogonalised
from funcvi.linalg.matrix import Map, Matrix
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON

# The number of directions: as many as fit into this many floats, within these bounds.
KEPT_FLOATS, FEWEST_DIRECTIONS, MOST_DIRECTIONS = 5e7, 40, 400
SYMMETRIC = 1e-3  # the share of the projected matrix that quadrature may leave unsymmetric


class Arnoldi:
    """In the inner product of `gram`. `left` is the norm of the residual."""

    def __init__(self, gram: Matrix, P: Map, K: Map, r: Vector) -> None:
        self._gram, self._P, self._K = gram, P, K
        fitting = KEPT_FLOATS * gram.ranks.size / (2 * gram.halo.global_size)
        self._most = most = int(np.clip(fitting, FEWEST_DIRECTIONS, MOST_DIRECTIONS))
        # Memory is only claimed as the rows are written.
        self._basis, self._products = np.empty((most + 1, len(r))), np.empty((most, len(r)))
        self._projected = np.zeros((most + 1, most))
        self._null = np.ones(most + 1)  # its left null vector, whose length gives the residual
        self.count, self._first = 0, self._gram.energy_norm(r)
        self.left = self._first
        self._basis[0] = r / (self._first or 1.0)

    @property
    def can_grow(self) -> bool:
        return self.count < self._most and self.left > EPSILON * self._first

    def grow(self) -> None:
        k = self.count
        known, column = self._basis[: k + 1], self._projected[: k + 2, k]
        self._products[k] = self._K(self._basis[k].copy())
        image = self._P(self._products[k])
        whole = self._gram.energy_norm(image)
        image, column[:-1] = orthogonalised(image, known, self._gram)
        column[k] += 1.0
        column[-1] = new = self._gram.energy_norm(image)
        self.count += 1
        if new <= EPSILON * whole:
            self.left = 0.0
            return
        self._basis[k + 1] = image / new
        self._null[k + 1] = -(self._null[: k + 1] @ column[:-1]) / new
        self.left = self._first / float(np.linalg.norm(self._null[: k + 2]))

    def solution(self) -> tuple[Vector, Vector]:
        """e and K e."""
        k = self.count
        load = self._first * np.eye(1, k + 1)[0]
        weights = np.linalg.lstsq(self._projected[: k + 1, :k], load)[0]
        return weights @ self._basis[:k], weights @ self._products[:k]

    def least_slope(self) -> float:
        """The least eigenvalue seen of a symmetric I + P·K, else the least singular value."""
        if not (k := self.count):
            return 1.0
        square = self._projected[:k, :k]
        if np.linalg.norm(square - square.T) <= SYMMETRIC * np.linalg.norm(square):
            return float(np.linalg.eigvalsh(square + square.T)[0]) / 2
        return float(np.linalg.svd(self._projected[: k + 1, :k], compute_uv=False)[-1])
