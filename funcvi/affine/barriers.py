"""Terms as the interior-point method sees them: a slack s and a multiplier y inside a cone.

Newton's model of s∘y = target is, for each row, Δλ = (Δz + e)/compliance. Here z is the term's
value and λ its force. A cone has one row along its `axis`, and the others across it.
"""

import numpy as np

from funcvi.affine.maps import Values, dots
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.rounding import EPSILON, TINY

LIMP = TINY**-0.5  # the compliance of a row that exerts no force


class Barrier:
    """This base is the equation z = 0, which has no slack. `z` is the value at the zero step."""

    axis: Values | None = None
    has_slack = False
    dot = staticmethod(dots)

    def __init__(self, z: Values) -> None:
        self.z = z

    def start(self, mu: float, give: Vector, force: Values) -> None:
        """With s∘y = μ, near z and the `force`. A force of 1 moves a point by about `give`."""
        self._force = force

    @property
    def force(self) -> Values:
        return self._force

    def length(self, values: Values) -> Vector:
        return np.sqrt(np.abs(self.dot(values, values)))

    def room(self, change: Values) -> Vector:
        """How far z is from the kink after this `change`; negative beyond it."""
        return -self.length(self.z + change)

    def energy(self, give: Vector, force: Values) -> Vector:
        """That of z's violation, plus the work that the `force` could do on the room."""
        room = self.room(0 * self.z)
        return room.clip(max=0) ** 2 / give + room.clip(0) * self.length(force)

    def reserve(self) -> Vector:
        """How far the force is from letting go. At a solution, this or the room is 0."""
        return np.zeros(self.z.shape[1])

    def linearise(self) -> Values:
        """The rows' compliance."""
        return np.zeros(self.z.shape)

    def on_face(self, is_held: Mask) -> Values:
        """The same at a solution, where these points are on their kinks."""
        return LIMP * ~is_held + 0 * self.z

    def aim(self, change: Values, target: float) -> Values:
        """e, where z has had this `change`. The last `follow` gives the second-order term."""
        return misfit(self.z, change, 0.0)

    def follow(self, rows: Values) -> float:
        """Take in Δλ, and return the inverse of the longest step that stays in the cones."""
        self._rise = rows
        return 0.0

    def gaps(self, length: float) -> Vector:
        """s·y after a step of this length."""
        return np.zeros(self.z.shape[1])

    def advance(self, length: float) -> None:
        self._force = self._force + length * self._rise

    def joined(self, rows: Values) -> Values:
        """From the rows' numbers to the components of z."""
        return rows

    def witness(self, rows: Values) -> tuple[Values, Vector]:
        """Δλ where the constraint could exert it, and the greatest Δλ·z in the set."""
        return rows, np.zeros(self.z.shape[1])


class HalfLine(Barrier):
    """sign·z ≤ 0."""

    has_slack = True

    def __init__(self, z: Values, sign: float) -> None:
        self.z, self._sign = z, sign

    def start(self, mu: float, give: Vector, force: Values) -> None:
        self._s = smooth_ramp(-self._sign * (self.z + give * force), mu * give)
        self._y = mu / self._s

    @property
    def force(self) -> Values:
        return self._sign * self._y

    def room(self, change: Values) -> Vector:
        return -self._sign * (self.z + change)[0]

    def reserve(self) -> Vector:
        return self._y[0]

    def linearise(self) -> Values:
        self._ds = self._dy = 0 * self._s
        return np.minimum(self._s / self._y, LIMP)

    def aim(self, change: Values, target: float) -> Values:
        self._aim = (target - self._ds * self._dy) / self._y - self._s
        return misfit(self.z, change, -self._sign * self._s) + self._sign * self._aim

    def follow(self, rows: Values) -> float:
        self._dy = self._sign * rows
        self._ds = self._aim - self._s * (self._dy / self._y)
        return float(-np.minimum(self._ds / self._s, self._dy / self._y).min(initial=0.0))

    def gaps(self, length: float) -> Vector:
        return ((self._s + length * self._ds) * (self._y + length * self._dy))[0]

    def advance(self, length: float) -> None:
        self._s, self._y = self._s + length * self._ds, self._y + length * self._dy

    def witness(self, rows: Values) -> tuple[Values, Vector]:
        return rows * (self._sign * rows > 0), np.zeros(self.z.size)


def misfit(z: Values, change: Values, inside: Values | float) -> Values:
    """z + change − inside, or 0 if that is rounding."""
    left = z - inside + change
    return left * (np.abs(left) > 2 * EPSILON * (np.abs(z) + np.abs(change)))


def smooth_ramp(t: Values, product: Vector) -> Values:
    """The s > 0 with s − product/s = t."""
    larger = (np.abs(t) + np.sqrt(t * t + 4 * product)) / 2
    return np.where(t > 0, larger, product / larger)
