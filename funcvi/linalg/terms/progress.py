"""What the moves of the augmented Lagrangian's rounds say about the error that is left."""

import numpy as np

from funcvi.linalg.matrix import TINY
from funcvi.runtime.parallel import Vector

# The rates at which the moves are believed to shrink; the last before any is seen.
BEST_RATE, WORST_RATE, UNKNOWN_RATE = 0.3, 0.9, 0.97
IDLE_ROUNDS = 4


def error_after(moved: Vector, previous: Vector | None) -> Vector:
    if previous is None:
        return moved / (1 - UNKNOWN_RATE)
    rate = np.clip(moved / previous.clip(TINY), BEST_RATE, WORST_RATE)
    return moved * rate / (1 - rate)


class IdleWatch:
    def __init__(self) -> None:
        self._least, self._rounds = np.inf, 0

    def is_idle(self, error: float) -> bool:
        self._rounds = self._rounds + 1 if error > self._least / 2 else 0
        self._least = min(self._least, error)
        return self._rounds == IDLE_ROUNDS
