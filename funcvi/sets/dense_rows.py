"""The projection onto Kx ≤ b, where every row can have a dense vector."""

from typing import NoReturn

import numpy as np

from funcvi.errors import FuncviError, InnerSolveFailed
from funcvi.linalg.gram_schmidt import orthogonalised
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import NOISE
from funcvi.spaces.base import Space

MOST_EXCHANGES = 3
FAR_AWAY = 1e8  # times the worst excess; rows beyond it only spoil the scaling
STEPS_PER_ROW = 30
CANCELLED = 1e-3  # the net force on an unknown, over the gross one
TOO_THIN = (
    "The set is empty, or its points are so far away that rounding cannot tell. "
    "Relax a constraint, or scale the unknowns to similar sizes."
)
EMPTY = "The polyhedron is empty: no x satisfies Kx ≤ b. Relax or remove a row."


class DenseRows:
    """The normals are kept as coordinates in an orthonormal basis of their span.

    Their Gram matrix would square the angle of a thin wedge, and so lose it to rounding.
    """

    def __init__(self, space: Space, K: np.ndarray, b: Vector) -> None:
        self._space, normals = space, np.array([space.riesz(row) for row in K])
        lengths = np.sqrt(np.abs(space.ranks.sums((K * normals).sum(axis=1))))
        lengths = np.where(lengths > 0, lengths, 1.0)
        self._K, self._b = K / lengths[:, None], b / lengths
        self._basis = _orthonormal(space, normals / lengths[:, None])
        self._rows = space.ranks.sums(self._K @ self._basis.T)
        self._working = np.zeros(len(b), bool)

    def excess(self, x: Vector) -> Vector:
        """How far `x` is beyond each row's plane."""
        return self._space.ranks.sums(self._K @ x) - self._b

    def project(self, x: Vector) -> Vector:
        excess = self.excess(x)
        if (worst := excess.max()) <= 0:
            return x
        size = self._space.norm(x) + worst
        move = self._on_working_set(excess, size)
        return x - (self._from_scratch(excess, size) if move is None else move) @ self._basis

    def _on_working_set(self, excess: Vector, size: float) -> Vector | None:
        """The move back, if the working set is right or a few exchanges from it."""
        for _ in range(MOST_EXCHANGES):
            rows, weights = self._working, np.zeros(len(excess))
            move = self._onto_working_planes(excess)
            weights[rows] = np.linalg.lstsq(self._rows[rows].T, move, NOISE)[0]
            left, noise = excess - self._rows @ move, NOISE * (size + np.linalg.norm(move))
            if weights.min() >= -noise and left.max() <= noise and np.all(left[rows] >= -noise):
                return move
            self._working = (weights > 0) | (left > noise)
        return None

    def _onto_working_planes(self, excess: Vector) -> Vector:
        return np.linalg.lstsq(self._rows[self._working], excess[self._working], NOISE)[0]

    def _from_scratch(self, excess: Vector, size: float) -> Vector:
        """Lawson and Hanson's least-distance problem, in units of an ever longer move."""
        unit = float(excess.max())
        while unit < excess.max() / NOISE:
            weights = self._weights(np.maximum((excess - NOISE * size) / unit, -FAR_AWAY))
            self._working = weights > 0
            net, gain = np.linalg.norm(weights @ self._rows), weights @ excess
            if gain > 0 and net <= NOISE * weights.sum():
                self._refuse(weights)
            distance = float(gain / net) if gain > 0 else 0.0  # the set is at least this far away
            if distance <= 2 * unit:
                return self._onto_working_planes(excess)
            unit = distance
        raise InnerSolveFailed(TOO_THIN)

    def _refuse(self, weights: Vector) -> NoReturn:
        """These rows' normals cancel in norm. The set is empty if they do so on each unknown.

        With x₁ ≥ 1, x₂ ≥ 2x₁ and so on, the weights halve, and only the smallest is left over.
        """
        K = self._K * (self._space.kinds >= 0)
        for least in weights.max() * 10.0 ** -np.arange(2, 16, 2):
            chosen = weights * (weights > least)
            if self._space.ranks.all(np.abs(chosen @ K) <= CANCELLED * (chosen @ np.abs(K))):
                raise FuncviError(EMPTY)
        raise InnerSolveFailed(TOO_THIN)

    def _weights(self, excess: Vector) -> Vector:
        from scipy.optimize import nnls  # slow to import

        system = np.vstack([self._rows.T, excess])
        try:
            return nnls(system, np.eye(len(system))[-1], maxiter=STEPS_PER_ROW * len(excess))[0]
        except (RuntimeError, np.linalg.LinAlgError) as error:
            raise InnerSolveFailed(f"The projection onto a polyhedron failed: {error}") from None


def _orthonormal(space: Space, normals: np.ndarray) -> np.ndarray:
    basis, count = np.zeros((min(len(normals), space.dofs), space.size)), 0
    for normal in normals:
        rest = orthogonalised(normal, basis[:count], space.gram)[0]
        if count < len(basis) and (length := space.norm(rest)) > NOISE:
            basis[count], count = rest / length, count + 1
    return basis[:count]
