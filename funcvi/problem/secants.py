"""An operator's slope, from its values alone."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from funcvi.errors import NotFinite
from funcvi.runtime.parallel import Vector
from funcvi.spaces.base import ROUGH, Space

POWER_STEPS = 10
TALLEST = 2  # a secant's largest coefficient, over that of the smooth one
HUGE = 1e100  # the square of a larger value may overflow
LOST_IN_ROUNDING = 1e-9  # a change of the functional, relative to its value
ATTEMPTS, ATTEMPTS_WITHOUT_CHANGE = 30, 4
RETREAT, LEAP = 30, 1e5  # of the length: from where the operator is undefined, and at most
SHORTEST_RETREAT = 1e-3  # of the base; a change that has saturated even there is a jump
LOCAL_FACTORS = (1, 1e3, 1e6)
SAME_LENGTH = 2  # within this factor of the change that is wanted, the length has settled
LINEAR, SATURATED = 0.05, 0.3  # the distance of a power from 1, and a power, that count as such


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

    def change(self, direction: Vector, share: float = 1.0) -> Vector | None:
        """The functional's change per length along a unit direction; None if lost in rounding."""
        length = share * self.length
        change = self._functional(self._base + length * direction) - self._value
        if self._space.ranks.max(np.abs(change)) <= LOST_IN_ROUNDING * self._value_size:
            return None
        return change / length

    def _dual_norm(self, g: Vector) -> float:
        ranks = self._space.ranks
        unit = peak if HUGE < (peak := ranks.max(np.abs(g))) < np.inf else 1.0
        g = g / unit
        return unit * float(np.sqrt(abs(ranks.dot(g, self._space.riesz(g, rtol=ROUGH)))))

    @property
    def push(self) -> float:
        """The norm of the operator's value at the base."""
        return self._dual_norm(self._value)

    def local_slope(self, length: float) -> float:
        """On the steeper side, over this length or the least that shows a change; else 0."""
        ceiling = np.inf
        for factor in LOCAL_FACTORS:
            self.length, changes = factor * length, []
            for direction in (self.direction, -self.direction):
                with suppress(NotFinite):
                    changes.append(self.change(direction))
            if visible := [change for change in changes if change is not None]:
                steeper = max(visible, key=lambda change: self._space.ranks.max(np.abs(change)))
                return min(self._dual_norm(steeper), ceiling)
            # A longer secant may reach a steep place, which says nothing about this one.
            if changes:
                ceiling = LOST_IN_ROUNDING * self.push / self.length
        return 0.0

    def settle(self) -> "Secants":
        """Move the length to that of a step, over which the change balances the push."""
        push, start = self.push, self.length
        last, too_long, unchanged = None, np.inf, 0
        for _ in range(ATTEMPTS):
            try:
                change = self.change(self.direction)
                slope = 0.0 if change is None else self._dual_norm(change)
            except NotFinite:
                slope = np.inf
            if not np.isfinite(slope):  # outside the operator's domain
                too_long = self.length if last else too_long
                self.length, self.direction = self.length / RETREAT, -self.direction
                continue
            if not slope:
                if (unchanged := unchanged + 1) > ATTEMPTS_WITHOUT_CHANGE:
                    break
                self.length = min(self.length * LEAP, np.sqrt(self.length * too_long))
                self.direction = -self.direction
                continue
            # The change grows like length^power.
            power = 1 + np.log(slope / last[1]) / np.log(self.length / last[0]) if last else 1.0
            is_linear = last is not None and abs(power - 1) < LINEAR
            last, self.slope = (self.length, slope), slope
            if power < SATURATED:
                too_long = min(too_long, self.length)
                wanted = max(self.length / RETREAT, SHORTEST_RETREAT * self._extent)
            else:
                factor = (push / (slope * self.length)) ** (1 / power) if push else 1.0
                wanted = max(self._extent, self.length * np.clip(factor, 1 / LEAP, LEAP))
                wanted = min(wanted, too_long / RETREAT)
            if is_linear or _within(SAME_LENGTH ** (1 / max(power, 1)), wanted / self.length):
                break
            self.length = wanted
        if last is None:  # a constant operator: let one step be as long as the start
            self.length, self.slope = start, push / start or 1.0
        return self

    def steepest_slope(self, rtol: float) -> float:
        """A lower estimate of the Lipschitz constant, by power iteration with such Riesz solves."""
        direction, steepest = self.direction, self.slope
        height = TALLEST * self._space.ranks.max(np.abs(direction))
        for _ in range(POWER_STEPS):
            # In L² the directions become spikes, whose tips would leave the range of the iterates.
            peak = self._space.ranks.max(np.abs(direction))
            share = height / peak if self._space.has_mesh and peak > height else 1.0
            try:
                change = self.change(direction, share)
            except NotFinite:
                break
            image = self._space.riesz(change, rtol=rtol) if change is not None else None
            if image is None or not 0 < (slope := self._space.norm(image)) < np.inf:
                break
            direction, steepest = image / slope, max(steepest, slope)
        return steepest


def _within(factor: float, ratio: float) -> bool:
    return 1 / factor < ratio < factor
