"""An operator's slope, from its values alone."""

from collections.abc import Callable

import numpy as np

from funcvi.errors import NotFinite
from funcvi.runtime.parallel import Vector
from funcvi.spaces.base import ROUGH, Space

POWER_STEPS = 10
LOST_IN_ROUNDING = 1e-9  # a change of the functional, relative to its value
ATTEMPTS, ATTEMPTS_WITHOUT_CHANGE = 8, 4
RETREAT, LEAP = 30, 1e5  # of the length: from where the operator is undefined, or shows no change
# The length has settled within these factors: of the last slope, or of the length that is wanted.
SAME_SLOPE, SAME_LENGTH = 2, 10


class Secants:
    """Differences of an operator about the point `base`, over a length that suits its units.

    `slope` is ‖A(base + d) − A(base)‖/‖d‖ for the space's smooth probe d.
    """

    def __init__(self, space: Space, functional: Callable[[Vector], Vector], base: Vector) -> None:
        self._space, self._functional, self._base = space, functional, base
        self._value = functional(base)
        self._value_size = space.ranks.max(np.abs(self._value))
        probe, self._extent = space.probe(), space.norm(base)
        self.length, self.slope = self._extent or 1.0, 0.0
        self.direction = probe / (space.norm(probe) or 1.0)

    def change(self, direction: Vector) -> Vector | None:
        """The functional's change per length along a unit direction; None if lost in rounding."""
        change = self._functional(self._base + self.length * direction) - self._value
        if self._space.ranks.max(np.abs(change)) <= LOST_IN_ROUNDING * self._value_size:
            return None
        return change / self.length

    def _dual_norm(self, g: Vector) -> float:
        return float(np.sqrt(abs(self._space.ranks.dot(g, self._space.riesz(g, rtol=ROUGH)))))

    def settle(self) -> "Secants":
        """Move the length towards that of a step, until the slope no longer depends on it."""
        push, start, previous = self._dual_norm(self._value), self.length, 0.0
        for attempt in range(ATTEMPTS):
            try:
                change = self.change(self.direction)
            except NotFinite:  # outside the operator's domain
                self.length, self.direction = self.length / RETREAT, -self.direction
                continue
            if change is None:
                if attempt >= ATTEMPTS_WITHOUT_CHANGE:
                    break
                self.length, self.direction = self.length * LEAP, -self.direction
                continue
            self.slope = self._dual_norm(change)
            wanted = max(self._extent, push / self.slope) or self.length
            if _within(SAME_SLOPE, previous / self.slope) or _within(
                SAME_LENGTH, wanted / self.length
            ):
                break
            previous, self.length = self.slope, np.sqrt(wanted * self.length)
        if not self.slope:  # a constant operator: let one step be as long as the start
            self.length, self.slope = start, push / start or 1.0
        return self

    def steepest_slope(self) -> float:
        """A lower estimate of the Lipschitz constant, by power iteration."""
        direction, steepest = self.direction, self.slope
        for _ in range(POWER_STEPS):
            try:
                change = self.change(direction)
            except NotFinite:
                break
            image = self._space.riesz(change) if change is not None else None
            if image is None or not (slope := self._space.norm(image)):
                break
            direction, steepest = image / slope, max(steepest, slope)
        return steepest


def _within(factor: float, ratio: float) -> bool:
    return 1 / factor < ratio < factor
