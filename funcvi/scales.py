"""Estimates of an operator's size, from which default steps take their units."""

from collections.abc import Callable

import numpy as np

from funcvi.errors import NotFinite
from funcvi.parallel import Vector
from funcvi.spaces import ROUGH, Space

POWER_STEPS = 10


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
        if self._space.ranks.max(np.abs(change)) <= 1e-9 * self._value_size:
            return None
        return change / self.length

    def _dual_norm(self, g: Vector) -> float:
        return float(np.sqrt(abs(self._space.ranks.dot(g, self._space.riesz(g, rtol=ROUGH)))))

    def settle(self) -> "Secants":
        """Move the length towards that of a step, until the slope no longer depends on it."""
        push, start, previous = self._dual_norm(self._value), self.length, 0.0
        for attempt in range(8):
            try:
                change = self.change(self.direction)
            except NotFinite:  # outside the operator's domain
                self.length, self.direction = self.length / 30, -self.direction
                continue
            if change is None:
                if attempt >= 4:
                    break
                self.length, self.direction = self.length * 1e5, -self.direction
                continue
            self.slope = self._dual_norm(change)
            wanted = max(self._extent, push / self.slope) or self.length
            if 0.5 < previous / self.slope < 2 or 0.1 < wanted / self.length < 10:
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


def printed_unit(size: float, spread: float) -> float:
    """1 for a `size` within a factor `spread` of 1, else `size`.

    Two of the papers' formulas add quantities of different units. This keeps them as printed on
    problems of ordinary scale, and lets them work on all others.
    """
    return 1.0 if size == 0 or 1 / spread <= size <= spread else size
