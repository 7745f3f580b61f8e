"""Noticing that an iteration has stopped gaining."""

from math import inf


class Stagnation:
    """`idle` is the work since a quantity last fell below `gain` times its `record`."""

    def __init__(self, gain: float = 0.5) -> None:
        self._gain, self.record, self.idle = gain, inf, 0

    def note(self, value: float, work: int = 1) -> int:
        """Returns `idle`, which is 0 after a gain."""
        if value < self._gain * self.record:
            self.record, self.idle = value, 0
        else:
            self.idle += work
        return self.idle
