"""Rigid motions that neither the matrix nor any term resists, so that no step may take them."""

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.layout import rigid_motions
from funcvi.linalg.matrix import EPSILON
from funcvi.linalg.terms.conditions import Unknowns
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.maps import PointMap
from funcvi.runtime.parallel import Vector

UNRESISTED = 1e-24  # the square of a motion's forces, over those that the diagonal would give
INDEPENDENT = 1e-12  # of the largest eigenvalue of the motions' Gram matrix
NET_LOAD = 1e3 * EPSILON  # of the forces that cancel in it; more is no rounding
NOT_HELD = (
    "Nothing holds the unknown against a part of its load, so the problem may have no solution. "
    "Look for a missing bound or boundary condition."
)


class Floating:
    """The `motions` are orthonormal under the gauge's stiffness."""

    def __init__(self, gauge: Gauge, maps: list[PointMap], unknowns: Unknowns) -> None:
        self._gauge, ranks, stiffness = gauge, gauge.ranks, gauge.stiffness
        motions = _candidates(unknowns, gauge)
        motions = _orthonormal(motions, ranks.sums(motions * stiffness @ motions.T))
        forces = np.array([gauge.matrix @ each * gauge.free / stiffness**0.5 for each in motions])
        for points in maps:
            give = np.tile(points.squares(1 / stiffness), points.width)
            weights = np.divide(1, np.sqrt(give), np.zeros(len(give)), where=give > 0)
            forces = np.hstack([forces, [points.matrix @ each * weights for each in motions]])
        mixtures = np.linalg.eigh(ranks.sums(forces @ forces.T))[1].T
        # The eigenvalues themselves are blurred by the rounding of the largest.
        is_free = ranks.sums(np.sum((mixtures @ forces) ** 2, axis=1)) <= UNRESISTED
        # Otherwise it is other motions along which a load must cancel.
        self.motions = mixtures[is_free & gauge.matrix.is_symmetric] @ motions

    def refuse_net_load(self, load: Vector, x: Vector) -> None:
        if len(self.motions):
            # A body that has run far away must not pass its load off as rounding.
            terms = np.abs(load) + self._gauge.matrix.magnitude(self.without_motion(x))
            gross = np.abs(self.motions) @ terms
            net, gross = self._gauge.ranks.sums(np.array([self.motions @ load, gross]))
            if np.any(np.abs(net) > NET_LOAD * gross):
                raise InnerSolveFailed(NOT_HELD)

    def without_net(self, load: Vector) -> Vector:
        if not len(self.motions):
            return load
        net = self._gauge.ranks.sums(self.motions @ load)
        return load - self._gauge.stiffness * (net @ self.motions)

    def without_motion(self, move: Vector) -> Vector:
        if not len(self.motions):
            return move
        parts = self._gauge.ranks.sums(self.motions @ (self._gauge.stiffness * move))
        return move - parts @ self.motions


def _candidates(unknowns: Unknowns, gauge: Gauge) -> np.ndarray:
    """A row for the constant in each component, and for a body's rotations."""
    layout, ranks = unknowns.layout, gauge.ranks
    if layout.places is None:
        count = int(ranks.max(unknowns.kinds.astype(float))) + 1
        return (unknowns.kinds == np.arange(max(count, 1))[:, None]) * gauge.has_energy * 1.0
    places = layout.places()
    centre = ranks.sums(places.sum(axis=0)) / ranks.sum(len(places))
    motions = rigid_motions(places - centre, layout.dim)
    if layout.frames is not None:
        motions = layout.frames.transpose(0, 2, 1) @ motions
    return motions.reshape(-1, motions.shape[2]).T * gauge.has_energy


def _orthonormal(rows: np.ndarray, gram: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    values, mixtures = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = values > INDEPENDENT * values.max()
    return (mixtures[:, kept] / np.sqrt(values[kept]) / sizes[:, None]).T @ rows
