"""A term as a pair of points in second-order cones, with the scaling of Nesterov and Todd.

The slack is s = h + Gz, and the force is −Gᵀλ. A bound's cone has one dimension. For a
weighted norm the slack's first entry is free, and the multiplier's is the weight.
"""

import numpy as np

from funcvi.affine.maps import Values, dots, lengths
from funcvi.linalg.matrix import TINY
from funcvi.runtime.parallel import Indices, Vector


class Cones:
    """One for each of the `points`. On the central path, s·λ is the same share of all `shares`."""

    def __init__(
        self, points: Indices, h: Vector, G: np.ndarray, slack: Vector, shares: Vector
    ) -> None:
        self.points, self.shares, self._G = points, shares, G
        self._h, self.s, self.multiplier = np.zeros((3, len(G), len(points)))
        self._h[0], self.s[0], self.multiplier[0] = h, slack, shares / slack

    @property
    def force(self) -> Values:
        return -self._G.T @ self.multiplier

    def gap(self, length: float = 0.0) -> float:
        if not length:
            return float(np.vdot(self.s, self.multiplier))
        return float(np.vdot(self.s + length * self._ds, self.multiplier + length * self._dl))

    def linearise(self, z: Values) -> np.ndarray:
        """The force's derivative in z."""
        s, multiplier = self.s, self.multiplier
        size, dual_size = _size(s), _size(multiplier)
        axis = s / size + _mirrored(multiplier) / dual_size
        self._axis = axis / np.sqrt(2 + 2 * dots(s, multiplier) / (size * dual_size))
        self._stiffness = dual_size / size
        self._scaled = self._unscaled(s)
        self._miss = self._h + self._G @ z[:, self.points] - s
        self._ds = 0 * s
        return self._blocks()

    def _blocks(self) -> np.ndarray:
        image = self._G.T @ _mirrored(self._axis)
        plain = -self._G.T @ _mirrored(self._G)
        return self._stiffness * (2 * image[:, None] * image + plain[:, :, None])

    def _unscaled(self, v: Values) -> Values:
        """W⁻¹v, for the scaling with Wλ = W⁻¹s."""
        head, tail = self._axis[0], self._axis[1:]
        along = dots(tail, v[1:])
        rest = v[1:] + (along / (1 + head) - v[0]) * tail
        return np.sqrt(self._stiffness) * np.vstack([head * v[0] - along, rest])

    def aim_at(self, share: float) -> Values:
        """The model's force at z, for this point of the path and the last step's curvature."""
        ds = self._unscaled(self._ds)
        wanted = -_product(ds, -self._scaled - ds)
        wanted[0] += share * self.shares
        self._target = self._unscaled(_quotient(wanted, self._scaled)) - self.multiplier
        return -self._G.T @ (self.multiplier + self._changes(self._miss)[1])

    def _changes(self, ds: Values) -> tuple[Values, Values]:
        return ds, self._target - self._unscaled(self._unscaled(ds))

    def follow(self, change: Values) -> float:
        """Returns how far the cones allow this change of z to go."""
        self._ds, self._dl = self._changes(self._miss + self._G @ change[:, self.points])
        return min(_reach(self.s, self._ds), _reach(self.multiplier, self._dl))

    def advance(self, length: float) -> None:
        self.s, self.multiplier = self.s + length * self._ds, self.multiplier + length * self._dl


class NormCones(Cones):
    def _blocks(self) -> np.ndarray:
        head, tail = self._axis[0], self._axis[1:]
        bend = 2 * tail[:, None] * tail / (2 * head**2 - 1)
        return self._stiffness * (np.eye(len(tail))[:, :, None] - bend)

    def _changes(self, ds: Values) -> tuple[Values, Values]:
        head, tail, ds = self._axis[0], self._axis[1:], ds.copy()
        target = self._target[0] / self._stiffness + 2 * head * dots(tail, ds[1:])
        ds[0] = target / (2 * head**2 - 1)
        dl = super()._changes(ds)[1]
        dl[0] = 0.0
        return ds, dl


def _mirrored(v: np.ndarray) -> np.ndarray:
    return np.concatenate([v[:1], -v[1:]])


def _size(v: Values) -> Vector:
    tail = lengths(v[1:])
    return np.sqrt((v[0] - tail) * (v[0] + tail))


def _product(a: Values, b: Values) -> Values:
    return np.vstack([dots(a, b), a[0] * b[1:] + b[0] * a[1:]])


def _quotient(product: Values, a: Values) -> Values:
    head = dots(_mirrored(a), product) / _size(a) ** 2
    return np.vstack([head, (product[1:] - head * a[1:]) / a[0]])


def _reach(v: Values, change: Values) -> float:
    """Seen from the frame in which `v` is the cone's axis."""
    size = _size(v)
    unit, change = v / size, change / size
    head = dots(_mirrored(unit), change)
    tail = change[1:] - (head + change[0]) / (unit[0] + 1) * unit[1:]
    return 1 / float((lengths(tail) - head).max(initial=TINY))
