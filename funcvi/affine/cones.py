"""Discs and norms as Lorentz cones, with the scaling of Nesterov and Todd.

Both pair a point u of the disc |u| ≤ radius with a normal v there, so that (radius, u) and (v₀, −v)
lie in the cone. Each of these is kept as its vector and its determinant, such as radius² − |u|²,
which near the boundary would be lost in rounding. In the coordinates head ± along, the scaling is
diagonal.
"""

import numpy as np

from funcvi.affine.barriers import LIMP, Barrier, misfit, smooth_ramp
from funcvi.affine.maps import Values
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.rounding import TINY


class Cone(Barrier):
    """Newton's model is Δv = slope·Δu + offset, in each row."""

    axis: Values
    has_slack = True

    def __init__(self, z: Values, radius: Vector) -> None:
        self.z, self._radius = z, radius

    def _centre(self, mu: float, give: Vector, target: Values) -> None:
        """With u + give·v near the `target`."""
        radius, size = self._radius, self.length(target)
        room = np.minimum(smooth_ramp(radius - size, mu * give / 2), radius)
        u, det = target * ((radius - room) / size.clip(TINY)), room * (2 * radius - room)
        self._u, self._det_u, self._v, self._det_v = u, det, mu / det * u, mu / det * mu

    def split(self, values: Values) -> Values:
        along = self.dot(self.axis, values)
        return np.vstack([along, values - along * self.axis])

    def joined(self, rows: Values) -> Values:
        return rows[0] * self.axis + rows[1:]

    def _find_slopes(self) -> None:
        axis = self._u / np.sqrt(self._det_u) + self._v / np.sqrt(self._det_v)
        self.axis = axis / self.length(axis).clip(TINY)
        head = np.sqrt(self._det_v + self.dot(self._v, self._v))
        u = self._on_light_cone(self._radius, self.split(self._u), self._det_u)
        v = self._on_light_cone(head, self.split(-self._v), self._det_v)
        across = np.sqrt(self._det_v) / np.sqrt(self._det_u)
        slopes = np.vstack([v[:2] / u[:2], np.broadcast_to(across, self.z.shape)])
        self._slope, self._scale = np.vstack([_head(slopes), slopes[2:]]), np.sqrt(slopes)
        self._point, self._det = self._scale * u, across * self._det_u
        self._du = self._dv = 0 * u

    def _on_light_cone(self, head: Vector, rows: Values, det: Vector) -> Values:
        large = head + np.abs(rows[0])
        small = (det + self.dot(rows[1:], rows[1:])) / large
        return np.vstack([np.where(rows[0] > 0, [large, small], [small, large]), rows[1:]])

    def _lorentz(self, a: Values, b: Values) -> Vector:
        return (a[0] * b[1] + a[1] * b[0]) / 2 - self.dot(a[2:], b[2:])

    def _find_offset(self, target: float) -> None:
        """The scaled changes solve point∘(point + Δu + Δv) = wanted, in the Jordan algebra."""
        point, a, b = self._point, self._du, self._dv
        ends = target - a[:2] * b[:2] - self.dot(a[2:], b[2:])
        wanted = np.vstack([ends, -_head(a) * b[2:] - _head(b) * a[2:]])
        across = (wanted[2:] - self._lorentz(point, wanted) / self._det * point[2:]) / _head(point)
        self._sum = np.vstack([(ends - self.dot(point[2:], across)) / point[:2], across]) - point
        free = self._scale * self._sum
        self._offset = np.vstack([(free[1] - free[0]) / 2, -free[2:]])

    def _follow(self, du: Values, dv: Values) -> float:
        self._rises, self._du = (du, dv), self._scale * np.vstack([du[0], -du[0], du[1:]])
        self._dv = self._sum - self._du
        self._rates = [self._eigenvalues(each) for each in (self._du, self._dv)]
        return float(-np.min(self._rates, initial=0.0))

    def _eigenvalues(self, change: Values) -> Values:
        """The r with det(point + t·change) = det(point)·(1 + tr₁)(1 + tr₂)."""
        mean = self._lorentz(self._point, change) / self._det
        rest = change - mean * self._point
        spread = np.sqrt(np.abs(self._lorentz(rest, rest)) / self._det)
        return np.array([mean - spread, mean + spread])

    def gaps(self, length: float) -> Vector:
        a, b = self._point + length * self._du, self._point + length * self._dv
        return _head(a[:2] * b[:2]) + self.dot(a[2:], b[2:])

    def advance(self, length: float) -> None:
        du, dv = (length * self.joined(each) for each in self._rises)
        of_u, of_v = (np.prod(1 + length * each, axis=0) for each in self._rates)
        u, self._det_u = self._u + du, of_u * self._det_u
        self._u = u * (self._radius / np.sqrt(self._det_u + self.dot(u, u)))  # against drift
        self._v, self._det_v = self._v + dv, of_v * self._det_v


class DiscCone(Cone):
    """|z| ≤ radius, where u is z and v is λ."""

    def start(self, mu: float, give: Vector, force: Values) -> None:
        self._centre(mu, give, self.z + give * force)

    @property
    def force(self) -> Values:
        return self._v

    def room(self, change: Values) -> Vector:
        return self._radius - self.length(self.z + change)

    def reserve(self) -> Vector:
        return self.length(self._v)

    def linearise(self) -> Values:
        self._find_slopes()
        return np.minimum(1 / self._slope, LIMP)

    def on_face(self, is_held: Mask) -> Values:
        across = np.where(is_held, self._radius / self.reserve(), LIMP)
        return np.vstack([LIMP * ~is_held, across + 0 * self.z])

    def aim(self, change: Values, target: float) -> Values:
        self._find_offset(target)
        return self.split(misfit(self.z, change, self._u)) + self._offset / self._slope

    def follow(self, rows: Values) -> float:
        return self._follow((rows - self._offset) / self._slope, rows)

    def witness(self, rows: Values) -> tuple[Values, Vector]:
        rise = self.joined(rows)
        return rise, self._radius * self.length(rise)


class NormCone(Cone):
    """radius·|z|, where u is λ and v is z."""

    def start(self, mu: float, give: Vector, force: Values) -> None:
        self._centre(mu, 1 / give, force + self.z / give)

    @property
    def force(self) -> Values:
        return self._u

    def energy(self, give: Vector, force: Values) -> Vector:
        return np.abs(self._radius * self.length(self.z) - self.dot(force, self.z))

    def room(self, change: Values) -> Vector:
        return np.copysign(self.length(self.z + change), self.dot(self._u, self.z + change))

    def reserve(self) -> Vector:
        return self._det_u / (self._radius + self.length(self._u))

    def linearise(self) -> Values:
        self._find_slopes()
        return np.minimum(self._slope, LIMP)

    def on_face(self, is_held: Mask) -> Values:
        across = self.length(self._v) / self._radius * ~is_held
        return np.vstack([LIMP * ~is_held, across + 0 * self.z])

    def aim(self, change: Values, target: float) -> Values:
        self._find_offset(target)
        return self.split(misfit(self.z, change, self._v)) - self._offset

    def follow(self, rows: Values) -> float:
        return self._follow(rows, self._slope * rows + self._offset)

    def witness(self, rows: Values) -> tuple[Values, Vector]:
        return 0 * self.z, 0 * self._radius


def _head(on_light_cone: Values) -> Vector:
    return (on_light_cone[0] + on_light_cone[1]) / 2
