"""Terms as the interior-point method sees them: a slack s and a multiplier y inside a cone.

Newton's model of s∘y = target is, for each row, Δλ = (Δz + e)/compliance. Here z is the term's
value and λ its force. A cone has one row along its `axis`, and the others across it.
"""

from collections.abc import Callable

import numpy as np

from funcvi.affine.maps import Values, dots
from funcvi.linalg.matrix import EPSILON, TINY
from funcvi.runtime.parallel import Vector


class Barrier:
    """This base is the equation z = 0, which has no slack. `z` is the value at the zero step."""

    axis: Values | None = None
    degree, share = 0.0, 1.0  # this rank's number of products s·y, and its share of each

    def __init__(self, z: Values) -> None:
        self.z = z

    def start(self, mu: float, give: Vector) -> None:
        """With s∘y = μ. A force of 1 moves a point by about `give`."""
        self._force = np.zeros(self.z.shape)

    @property
    def force(self) -> Values:
        return self._force

    def linearise(self) -> Values:
        """The rows' compliance."""
        return np.zeros(self.z.shape)

    def aim(self, change: Values, target: float) -> Values:
        """e, where z has had this `change`. The last `follow` gives the second-order term."""
        return _miss(self.z, change, 0.0)

    def follow(self, rows: Values) -> float:
        """Take in Δλ, and return the inverse of the longest step that stays in the cones."""
        self._rise = rows
        return 0.0

    def gap(self, length: float) -> float:
        """s·y after a step of this length."""
        return 0.0

    def advance(self, length: float) -> None:
        self._force = self._force + length * self._rise

    def joined(self, rows: Values) -> Values:
        """From the rows' numbers to the components of z."""
        return rows

    def witness(self) -> tuple[Values, Vector]:
        """Δλ where the constraint could exert it, and at each point the greatest Δλ·z in the set."""
        return self._rise, np.zeros(self.z.shape[1])


class HalfLine(Barrier):
    """sign·z ≤ 0."""

    def __init__(self, z: Values, sign: float) -> None:
        self.z, self._sign, self.degree = z, sign, z.size

    def start(self, mu: float, give: Vector) -> None:
        self._s = np.maximum(-self._sign * self.z, np.sqrt(mu * give))
        self._y = mu / self._s

    @property
    def force(self) -> Values:
        return self._sign * self._y

    def linearise(self) -> Values:
        self._ds = self._dy = 0 * self._s
        return np.minimum(self._s, self._y / np.sqrt(TINY)) / self._y

    def aim(self, change: Values, target: float) -> Values:
        self._aim = (target - self._ds * self._dy) / self._y - self._s
        self._miss = _miss(self.z, change, -self._sign * self._s)
        return self._miss + self._sign * self._aim

    def follow(self, rows: Values) -> float:
        self._dy = self._sign * rows
        self._ds = self._aim - self._s * (self._dy / self._y)
        return float(-np.minimum(self._ds / self._s, self._dy / self._y).min(initial=0.0))

    def gap(self, length: float) -> float:
        return float(np.vdot(self._s + length * self._ds, self._y + length * self._dy))

    def advance(self, length: float) -> None:
        self._s, self._y = self._s + length * self._ds, self._y + length * self._dy

    def witness(self) -> tuple[Values, Vector]:
        return self._sign * self._dy.clip(0), np.zeros(self.z.size)


class Cone(Barrier):
    """|u| ≤ radius, with the normal v there: u = z and v = λ for a disc, and the reverse for a norm.

    (radius, u) and (v₀, −v) lie in a Lorentz cone. Each is kept as its vector and its determinant,
    such as radius² − |u|², which near the boundary would be lost in rounding. With the coordinates
    head ± along, the scaling of Nesterov and Todd is diagonal.
    """

    axis: Values

    def __init__(
        self, z: Values, radius: Vector, is_norm: bool, dot: Callable[..., Vector] = dots, copies: int = 1
    ) -> None:
        """`copies` is the number of ranks that share one cone."""
        self.z, self._radius, self._is_norm, self._dot = z, radius, is_norm, dot
        self.degree, self.share = len(radius) / copies, 1 / copies

    def start(self, mu: float, give: Vector) -> None:
        radius, size = self._radius, np.sqrt(self._dot(self.z, self.z))
        if self._is_norm:
            head = mu / radius / 2 + np.hypot(mu / radius / 2, size)
            self._u, self._det_u = radius / head * self.z, mu * radius / head
        else:
            room = np.minimum(np.maximum(radius - size, np.sqrt(mu * give)), radius)
            self._u = self.z * np.minimum((radius - room) / size.clip(TINY), 1.0)
            self._det_u = room * (2 * radius - room)
        self._v, self._det_v = mu / self._det_u * self._u, mu**2 / self._det_u

    @property
    def force(self) -> Values:
        return self._u if self._is_norm else self._v

    def split(self, values: Values) -> Values:
        along = self._dot(self.axis, values)
        return np.vstack([along, values - along * self.axis])

    def joined(self, rows: Values) -> Values:
        return rows[0] * self.axis + rows[1:]

    def linearise(self) -> Values:
        axis = self._u / np.sqrt(self._det_u) + self._v / np.sqrt(self._det_v)
        self.axis = axis / np.sqrt(self._dot(axis, axis)).clip(TINY)
        head = np.sqrt(self._det_v + self._dot(self._v, self._v))
        u = self._on_light_cone(self._radius, self.split(self._u), self._det_u)
        v = self._on_light_cone(head, self.split(-self._v), self._det_v)
        across = np.sqrt(self._det_v / self._det_u)
        slopes = np.vstack([v[:2] / u[:2], np.broadcast_to(across, self.z.shape)])
        self._slope = np.vstack([slopes[:2].mean(axis=0), slopes[2:]])
        self._scale = np.sqrt(slopes)
        self._point, self._det = self._scale * u, np.sqrt(self._det_u) * np.sqrt(self._det_v)
        self._du = self._dv = 0 * u
        return self._slope if self._is_norm else 1 / self._slope

    def _on_light_cone(self, head: Vector, rows: Values, det: Vector) -> Values:
        large = head + np.abs(rows[0])
        small = (det + self._dot(rows[1:], rows[1:])) / large
        return np.vstack([np.where(rows[0] > 0, [large, small], [small, large]), rows[1:]])

    def _inner(self, a: Values, b: Values) -> Vector:
        return (a[0] * b[0] + a[1] * b[1]) / 2 + self._dot(a[2:], b[2:])

    def _lorentz(self, a: Values, b: Values) -> Vector:
        return (a[0] * b[1] + a[1] * b[0]) / 2 - self._dot(a[2:], b[2:])

    def aim(self, change: Values, target: float) -> Values:
        point, a, b = self._point, self._du, self._dv
        ends = target - a[:2] * b[:2] - self._dot(a[2:], b[2:])
        wanted = np.vstack([ends, -a[:2].mean(axis=0) * b[2:] - b[:2].mean(axis=0) * a[2:]])
        # The quotient q with point∘q = wanted, in the cone's Jordan algebra.
        head = self._lorentz(point, wanted) / self._det
        across = (wanted[2:] - head * point[2:]) / point[:2].mean(axis=0)
        ends = (ends - self._dot(point[2:], across)) / point[:2]
        self._sum = np.vstack([ends, across]) - point  # of the scaled changes of both points
        free = self._scale * self._sum
        self._offset = np.vstack([(free[1] - free[0]) / 2, -free[2:]])  # Δv = slope·Δu + offset
        if self._is_norm:
            return self.split(_miss(self.z, change, self._v)) - self._offset
        return self.split(_miss(self.z, change, self._u)) + self._offset / self._slope

    def follow(self, rows: Values) -> float:
        du = rows if self._is_norm else (rows - self._offset) / self._slope
        self._rises = du, (self._slope * du + self._offset if self._is_norm else rows)
        self._du = self._scale * np.vstack([du[0], -du[0], du[1:]])
        self._dv = self._sum - self._du
        self._rates = [self._eigenvalues(each) for each in (self._du, self._dv)]
        return float(-np.min(self._rates, initial=0.0))

    def _eigenvalues(self, change: Values) -> Values:
        """The r with det(point + t·change) = det(point)·(1 + tr₁)(1 + tr₂)."""
        mean = self._lorentz(self._point, change) / self._det
        rest = change - mean * self._point
        spread = np.sqrt(np.abs(self._lorentz(rest, rest)) / self._det)
        return np.array([mean - spread, mean + spread])

    def gap(self, length: float) -> float:
        ahead = self._point + length * self._du, self._point + length * self._dv
        return self.share * float(self._inner(*ahead).sum())

    def advance(self, length: float) -> None:
        du, dv = (length * self.joined(each) for each in self._rises)
        of_u, of_v = (np.prod(1 + length * each, axis=0) for each in self._rates)
        u, self._det_u = self._u + du, of_u * self._det_u
        self._u = u * (self._radius / np.sqrt(self._det_u + self._dot(u, u)))  # against drift
        self._v, self._det_v = self._v + dv, of_v * self._det_v

    def witness(self) -> tuple[Values, Vector]:
        rise = self.joined(self._rises[1]) * (not self._is_norm)
        return rise, self._radius * np.sqrt(self._dot(rise, rise))


def _miss(z: Values, change: Values, inside: Values | float) -> Values:
    """z + change − inside, or 0 if that is rounding."""
    miss = z - inside + change
    return miss * (np.abs(miss) > 2 * EPSILON * (np.abs(z) + np.abs(change)))
