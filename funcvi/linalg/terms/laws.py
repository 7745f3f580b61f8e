"""What a term asks of the value z at each point, and the force with which it answers.

The force is a subgradient: it points the way in which the term grows. With a multiplier λ and a
penalty ρ, the trial force is s = λ + ρz. It splits into the force and ρ times a value that obeys
the law (Moreau). `stiffness` is the force's derivative in z.
"""

from dataclasses import dataclass

import numpy as np

from funcvi.linalg.matrix import TINY
from funcvi.linalg.terms.maps import Values
from funcvi.runtime.parallel import Mask, Vector

AT_YIELD = 1e-9  # a force this close to a term's weight is that of a point that slips


def dots(a: Values, b: Values) -> Vector:
    return np.einsum("ij,ij->j", a, b)


def lengths(values: Values) -> Vector:
    return np.sqrt(dots(values, values))


@dataclass(frozen=True)
class Interval:
    """lower ≤ z ≤ upper, for one number at each point."""

    lower: Vector
    upper: Vector

    def force(self, s: Values, rho: Vector) -> Values:
        return s - np.clip(s, rho * self.lower, rho * self.upper)

    def value(self, s: Values, rho: Vector) -> Values:
        return np.clip(s / rho, self.lower, self.upper)

    def holds(self, s: Values, rho: Vector) -> Mask:
        return (s[0] <= rho * self.lower) | (s[0] >= rho * self.upper)

    def stiffness(self, s: Values, rho: Vector, guess: Values) -> np.ndarray:
        return (rho * self.holds(s, rho))[None, None]

    def clearance(self, z: Values) -> Vector:
        """How far z is from where the law holds it; negative outside the set."""
        return np.minimum(z[0] - self.lower, self.upper - z[0])

    def is_held_by(self, force: Values) -> Mask:
        return force[0] != 0

    def support(self, force: Values) -> float:
        """The greatest work of the force within the set."""
        return float(force[0] @ np.select([force[0] > 0, force[0] < 0], [self.upper, self.lower]))


@dataclass(frozen=True)
class Disc:
    """|z| ≤ radius."""

    radius: Vector

    def force(self, s: Values, rho: Vector) -> Values:
        size = lengths(s)
        return s * (np.maximum(size - rho * self.radius, 0.0) / np.maximum(size, TINY))

    def value(self, s: Values, rho: Vector) -> Values:
        return s * np.minimum(1 / rho, self.radius / np.maximum(lengths(s), TINY))

    def holds(self, s: Values, rho: Vector) -> Mask:
        return lengths(s) >= rho * self.radius

    def stiffness(self, s: Values, rho: Vector, guess: Values) -> np.ndarray:
        size = np.maximum(lengths(s), TINY)
        normal, excess = s / size, size - rho * self.radius
        # Far outside, the penalty's own force would overstate the boundary's curvature.
        bend = np.clip(dots(guess, normal), 0.0, np.maximum(excess, 0.0)) / size
        bend[self.radius == 0] = 1.0
        return _blocks(rho * bend, rho * (1 - bend) * (excess >= 0) * normal, normal)

    def clearance(self, z: Values) -> Vector:
        return self.radius - lengths(z)

    def is_held_by(self, force: Values) -> Mask:
        return force.any(axis=0)

    def support(self, force: Values) -> float:
        return float(lengths(force) @ np.where(force.any(axis=0), self.radius, 0.0))


@dataclass(frozen=True)
class Length:
    """The term weight·|z|."""

    weight: Vector

    def force(self, s: Values, rho: Vector) -> Values:
        return s * np.minimum(1.0, self.weight / np.maximum(lengths(s), TINY))

    def value(self, s: Values, rho: Vector) -> Values:
        return (s - self.force(s, rho)) / rho

    def holds(self, s: Values, rho: Vector) -> Mask:
        return lengths(s) < self.weight

    def stiffness(self, s: Values, rho: Vector, guess: Values) -> np.ndarray:
        """With the force as an unknown of its own, which is `guess` (Chan, Golub and Mulet)."""
        size = np.maximum(lengths(s), TINY)
        slope = rho * np.minimum(1.0, self.weight / size)
        pull = guess / np.maximum(np.maximum(lengths(guess), self.weight), TINY)
        return _blocks(slope, -slope * (size >= self.weight) * pull, s / size)

    def clearance(self, z: Values) -> Vector:
        return np.where(self.weight > 0, lengths(z), np.inf)

    def is_held_by(self, force: Values) -> Mask:
        return force.any(axis=0) & (lengths(force) < (1 - AT_YIELD) * self.weight)


type Law = Interval | Disc | Length


def _blocks(diagonal: Vector, a: Values, b: Values) -> np.ndarray:
    """diagonal·I plus the symmetric part of abᵀ."""
    half = 0.5 * a[:, None] * b
    blocks = half + half.transpose(1, 0, 2)
    for component in range(len(a)):
        blocks[component, component] += diagonal
    return blocks
