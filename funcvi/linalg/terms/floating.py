"""Motions that neither the matrix nor any term resists, so that no step may take them.

They are sought among a body's rigid motions and the constants, such as that of a pressure.
"""

from functools import cached_property

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.layout import rigid_motions
from funcvi.linalg.matrix import EPSILON
from funcvi.linalg.routes import transposed
from funcvi.linalg.terms.conditions import Unknowns
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.maps import PointMap
from funcvi.runtime.parallel import Mask, Vector

UNRESISTED = 1e-28  # the square of a motion's forces, over those that the diagonal would give
INDEPENDENT = 1e-12  # of the largest eigenvalue of the motions' Gram matrix
# Shares of the terms that cancel, beyond which a net load is no rounding. A flux, which loads a
# pressure, often comes from another solve.
NET_LOAD, NET_FLUX = 1e3 * EPSILON, 1e-9
NOT_HELD = (
    "Nothing holds the unknown against a part of its load, so the problem has no solution. "
    "Look for a missing bound or boundary condition, or for Dirichlet values with a net flux."
)


class NotHeld(InnerSolveFailed):
    """The linear problem has no solution, whatever its rounding."""


class Floating:
    """The `motions` are orthonormal under the gauge's stiffness."""

    def __init__(self, gauge: Gauge, maps: list[PointMap], unknowns: Unknowns) -> None:
        self._gauge, matrix, weights = gauge, gauge.matrix, gauge.free / gauge.stiffness**0.5
        self.motions = _candidates(unknowns, gauge)
        self._keep_unresisted([matrix @ each * weights for each in self.motions])
        if len(self.motions) and not matrix.is_symmetric:  # a load must cancel along the same
            back = transposed(matrix)
            self._keep_unresisted([back @ each * weights for each in self.motions])
        for points in maps if len(self.motions) else []:
            give = np.tile(points.squares(1 / gauge.stiffness), points.width)
            weights = np.divide(1, np.sqrt(give), np.zeros(len(give)), where=give > 0)
            self._keep_unresisted([points.matrix @ each * weights for each in self.motions])

    def _keep_unresisted(self, forces: list[Vector]) -> None:
        if forces:
            rows, sums = np.array(forces), self._gauge.ranks.sums
            mixtures = np.linalg.eigh(sums(rows @ rows.T))[1].T
            # The eigenvalues themselves are blurred by the rounding of the largest.
            is_free = sums(np.sum((mixtures @ rows) ** 2, axis=1)) <= UNRESISTED
            self.motions = mixtures[is_free] @ self.motions

    @cached_property
    def pins(self) -> Mask:
        """One unknown for each motion. To hold these makes the systems regular."""
        stiffness, ranks = self._gauge.stiffness, self._gauge.ranks
        pins, left = np.zeros(len(stiffness), bool), self.motions * np.sqrt(stiffness)
        for _ in self.motions:
            sizes = np.sum(left**2, axis=0)
            is_mine = ranks.rank_of_max([sizes.max(initial=0.0)])[0] == ranks.rank
            chosen = [int(sizes.argmax())] if is_mine else []
            pins[chosen] = True
            mixture = ranks.sums(left[:, chosen].sum(axis=1))
            left = left - np.outer(mixture, mixture @ left) / (mixture @ mixture)
        return pins

    def refuse_net_load(self, load: Vector, x: Vector) -> None:
        if not len(self.motions):
            return
        gauge, sizes = self._gauge, np.abs(self.motions)
        net = np.abs(gauge.ranks.sums(self.motions @ load))
        shares = np.where(gauge.has_energy, NET_LOAD, NET_FLUX)
        # A body that has run far away must not pass its load off as rounding.
        for point, failure in (x, NotHeld), (self.without_motion(x), InnerSolveFailed):
            noise = shares * (np.abs(load) + gauge.matrix.magnitude(point))
            if np.any(net > gauge.ranks.sums(sizes @ noise)):
                raise failure(NOT_HELD)

    def true_net(self, load: Vector) -> Vector:
        """The part of a load that drives the motions, unless it is only rounding."""
        try:
            self.refuse_net_load(load, np.zeros(len(load)))
        except NotHeld:
            return load - self.without_net(load)
        return np.zeros(len(load))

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
    layout, ranks = unknowns.layout, gauge.ranks
    if layout.places is None:
        count = int(ranks.max(unknowns.kinds.astype(float))) + 1
        rows = (unknowns.kinds == np.arange(max(count, 1))[:, None]).astype(float)
    else:
        places = layout.places()
        centre = ranks.sums(places.sum(axis=0)) / ranks.sum(len(places))
        motions = rigid_motions(places - centre, layout.dim)
        if layout.frames is not None:
            motions = layout.frames.transpose(0, 2, 1) @ motions
        rows = motions.reshape(-1, motions.shape[2]).T * gauge.free
    gram = ranks.sums(rows * gauge.stiffness @ rows.T)
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    values, mixtures = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = values > INDEPENDENT * values.max()
    return (mixtures[:, kept] / np.sqrt(values[kept]) / sizes[:, None]).T @ rows
