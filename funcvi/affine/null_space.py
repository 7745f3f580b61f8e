"""Modes z with Mz = Mᵀz = 0 and Λz = 0. No step may take them, and no load may drive them.

They are sought among a body's rigid motions and the constants, such as that of a pressure.
"""

from copy import copy
from functools import cached_property

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.maps import PointMap
from funcvi.affine.terms import Unknowns
from funcvi.errors import NoSolution
from funcvi.linalg.layout import rigid_motions
from funcvi.linalg.routes import transposed
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.rounding import EPSILON, EXACT

UNRESISTED = 1e-28  # the square of a motion's forces, over those that the diagonal would give
# Shares of the terms that cancel, beyond which a net load is no rounding. A flux, which loads a
# pressure, often comes from another solve.
NET_LOAD, NET_FLUX = 1e3 * EPSILON, 1e-9
FREE_MOTION = (
    "The problem has no solution: nothing resists a rigid motion or a constant, and the load "
    "drives it. Look for a missing boundary condition, or for a net flux into an incompressible "
    "body."
)


class NullSpace:
    """The `modes` are orthonormal under the norm's stiffness."""

    def __init__(self, norm: EnergyNorm, unknowns: Unknowns) -> None:
        self._norm, matrix, weights = norm, norm.matrix, norm.free / norm.stiffness**0.5
        self.modes = _candidates(unknowns, norm)
        self._extent = np.abs(self.modes).sum(axis=0)  # rounding mixes a little of each into a mode
        self._keep_unresisted([matrix @ each * weights for each in self.modes])
        if len(self.modes) and not matrix.is_symmetric:  # a load must cancel along the same
            back = transposed(matrix)
            self._keep_unresisted([back @ each * weights for each in self.modes])

    def unseen_by(self, maps: list[PointMap]) -> "NullSpace":
        """The part that is in the null space of these maps too."""
        part = copy(self)
        for points in maps if len(self.modes) else []:
            give = np.tile(points.squares(1 / self._norm.stiffness), points.width)
            weights = np.divide(1, np.sqrt(give), np.zeros(len(give)), where=give > 0)
            part._keep_unresisted([points.matrix @ each * weights for each in part.modes])
        return part

    def _keep_unresisted(self, forces: list[Vector]) -> None:
        if forces:
            rows, sums = np.array(forces), self._norm.ranks.sums
            mixtures = np.linalg.eigh(sums(rows @ rows.T))[1].T
            # The eigenvalues themselves are lost in the rounding of the largest.
            is_free = sums(np.sum((mixtures @ rows) ** 2, axis=1)) <= UNRESISTED
            self.modes = mixtures[is_free] @ self.modes

    @cached_property
    def pins(self) -> Mask:
        """One unknown for each motion. To hold these makes the systems regular."""
        stiffness, ranks = self._norm.stiffness, self._norm.ranks
        pins, left = np.zeros(len(stiffness), bool), self.modes * np.sqrt(stiffness)
        for _ in self.modes:
            sizes = np.sum(left**2, axis=0)
            is_mine = ranks.rank_of_max([sizes.max(initial=0.0)])[0] == ranks.rank
            chosen = [int(sizes.argmax())] if is_mine else []
            pins[chosen] = True
            mixture = ranks.sums(left[:, chosen].sum(axis=1))
            left = left - np.outer(mixture, mixture @ left) / (mixture @ mixture)
        return pins

    def refuse_net_load(self, load: Vector, x: Vector) -> None:
        """A body that has run far away must not pass its load off as rounding."""
        norm, x = self._norm, self.without_modes(x)
        net = norm.ranks.sums(self.modes @ load)
        noise = np.where(norm.has_energy, NET_LOAD, NET_FLUX) * (
            np.abs(load) + norm.matrix.magnitude(x)
        )
        if np.any(np.abs(net) > norm.ranks.dot(self._extent, noise)):
            raise NoSolution(net @ self.modes, FREE_MOTION)

    def true_net(self, load: Vector) -> Vector:
        """The part of a load that drives the modes, unless it is only rounding."""
        try:
            self.refuse_net_load(load, np.zeros(len(load)))
        except NoSolution:
            return load - self.without_net(load)
        return np.zeros(len(load))

    def without_net(self, load: Vector) -> Vector:
        if not len(self.modes):
            return load
        net = self._norm.ranks.sums(self.modes @ load)
        return load - self._norm.stiffness * (net @ self.modes)

    def without_modes(self, step: Vector) -> Vector:
        if not len(self.modes):
            return step
        parts = self._norm.ranks.sums(self.modes @ (self._norm.stiffness * step))
        return step - parts @ self.modes


def _candidates(unknowns: Unknowns, norm: EnergyNorm) -> np.ndarray:
    layout, ranks = unknowns.layout, norm.ranks
    if layout.places is None:
        count = int(ranks.max(unknowns.kinds.astype(float))) + 1
        rows = (unknowns.kinds == np.arange(max(count, 1))[:, None]).astype(float)
    else:
        places = layout.places()
        centre = ranks.sums(places.sum(axis=0)) / ranks.sum(len(places))
        modes = rigid_motions(places - centre, layout.dim)
        if layout.frames is not None:
            modes = layout.frames.transpose(0, 2, 1) @ modes
        rows = modes.reshape(-1, modes.shape[2]).T * norm.free
    gram = ranks.sums(rows * norm.stiffness @ rows.T)
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    values, mixtures = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = values > EXACT * values.max()
    return (mixtures[:, kept] / np.sqrt(values[kept]) / sizes[:, None]).T @ rows
