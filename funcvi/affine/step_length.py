"""How far to go along a direction, from a slope that rises with the length."""

from collections.abc import Callable

import numpy as np

LEVEL = 0.5  # the search ends where this share of the first slope is left
NEAREST_SHARE, FARTHEST_SHARE = 0.2, 0.8  # of its bracket, between which a trial lies
MOST_TRIALS = 60


def step_length(slope: Callable[[float], float], first: float) -> float:
    """At most 1, and the last that was tried. `first` is the slope at 0."""
    low, high = (0.0, first), (length := 1.0, slope(1.0))
    for _ in range(MOST_TRIALS if first < 0 and high[1] > -LEVEL * first else 0):
        share = float(np.clip(low[1] / (low[1] - high[1]), NEAREST_SHARE, FARTHEST_SHARE))
        length = low[0] + share * (high[0] - low[0])
        if abs(now := slope(length)) <= -LEVEL * first:
            break
        low, high = ((length, now), high) if now < 0 else (low, (length, now))
    return length
