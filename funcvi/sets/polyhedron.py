"""Finitely many linear inequalities."""

from typing import Any

import numpy as np
from scipy import sparse

from funcvi.errors import FuncviError, InnerSolveFailed
from funcvi.linalg.matrix import EXACT
from funcvi.runtime.checks import check_size, real_array
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets.base import TOUCHING, ConvexSet, Projector
from funcvi.spaces.base import Space

BYTES_PER_DENSE_ENTRY = 16.0  # it is held twice
ROUNDING = 1e-14  # relative to the point
AFTER_CLARABEL = 100  # times that, as its working set may hold rows that barely touch
MOST_EXCHANGES = 3
FAR_AWAY = 1e8  # times the worst excess; rows beyond it only spoil the scaling
EMPTY = "The polyhedron is empty: no x satisfies Kx ≤ b. Relax or remove a row."


class Polyhedron(ConvexSet):
    """Kx ≤ b. Each row costs one Riesz solve and one dense vector; for bounds, use `Box`."""

    def __init__(self, K: Any, b: Any) -> None:
        self._K, self._b = K, b

    def bind(self, space: Space, home: Space) -> Projector:
        with space.ranks.together():
            K = self._K
            if sparse.issparse(K):
                check_size(space.size, K.nnz, BYTES_PER_DENSE_ENTRY * K.shape[0] * sum(K.shape))
                K = K.toarray()
            K, b = np.atleast_2d(real_array("K", K)), np.atleast_1d(real_array("b", self._b))
            if b.ndim != 1 or K.shape != (len(b), space.size) or not len(b):
                raise FuncviError(
                    f"K has shape {K.shape} and b has shape {b.shape}. K needs a row for each "
                    f"entry of b, and {space.size} columns."
                )
            if not (np.isfinite(K).all() and np.isfinite(b).all()):
                raise FuncviError(
                    "K or b holds NaN or infinity. Leave out the rows without a bound."
                )
        return PolyhedronProjector(space, K, b)


class PolyhedronProjector(Projector):
    """Clarabel solves the dual problem, which has one unknown a row; its active set is then
    solved exactly."""

    def __init__(self, space: Space, K: np.ndarray, b: Vector) -> None:
        super().__init__(space)
        normals = np.array([space.riesz(row) for row in K])
        gram = sum(space.ranks.gather(K @ normals.T))
        lengths = np.sqrt(np.diag(gram))
        lengths = np.where(lengths > 0, lengths, 1.0)
        self._K, self._b, self._normals = (
            K / lengths[:, None],
            b / lengths,
            normals / lengths[:, None],
        )
        self._gram = gram / np.outer(lengths, lengths)
        self._working = np.zeros(len(b), bool)
        self.project(space.origin)  # an empty set is refused now

    def _excess(self, x: Vector) -> Vector:
        return sum(self.space.ranks.gather(self._K @ x)) - self._b

    def project(self, x: Vector) -> Vector:
        excess = self._excess(x)
        worst = excess.max()
        if worst <= 0:
            return x
        noise = ROUNDING * (self.space.norm(x) + worst)
        weights = self._on_working_set(excess, noise)
        if weights is None:
            rough = worst * self._interior_point(excess / worst)
            self._working = rough > self._gram @ rough - excess
            weights = self._on_working_set(excess, AFTER_CLARABEL * noise)
            weights = rough if weights is None else weights
        return x - weights @ self._normals

    def _on_working_set(self, excess: Vector, noise: float) -> Vector | None:
        """The multipliers, if the working set is right or a few exchanges from it."""
        for _ in range(MOST_EXCHANGES):
            rows, weights = self._working, np.zeros(len(excess))
            weights[rows] = np.linalg.lstsq(self._gram[np.ix_(rows, rows)], excess[rows], None)[0]
            left = excess - self._gram @ weights
            if weights.min() >= -noise and left.max() <= noise and np.all(left[rows] >= -noise):
                return weights
            self._working = (weights > 0) | (left > noise)
        return None

    def _interior_point(self, excess: Vector) -> Vector:
        import clarabel

        size, settings = len(excess), clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = EXACT
        solution = clarabel.DefaultSolver(
            sparse.csc_matrix(np.triu(self._gram)),
            -np.maximum(excess, -FAR_AWAY),
            -sparse.identity(size, format="csc"),
            np.zeros(size),
            [clarabel.NonnegativeConeT(size)],
            settings,
        ).solve()
        if "DualInfeasible" in str(solution.status):
            raise FuncviError(EMPTY)
        if "Solved" not in str(solution.status):
            raise InnerSolveFailed(
                f"Clarabel ended with {solution.status} in a projection. The polyhedron may be "
                "empty, or nearly so."
            )
        return np.array(solution.x)

    def active(self, x: Vector) -> Mask:
        """One flag for each row."""
        return self._excess(x) >= -TOUCHING * self.space.norm(x)

    def multiplier(self, x: Vector, force: Vector) -> Vector:
        return self.representative(force, np.full(len(x), self.active(x).any()))
