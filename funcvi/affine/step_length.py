"""How far to go along a direction, from a slope that rises with the length."""

from collections.abc import Callable

import numpy as np

LEVEL = 0.5  # the search ends where this share of the first slope is left
NEAREST_SHARE, FARTHEST_SHARE = 0.2, 0.8  # of its bracket, between which a trial lies
MOST_TRIALS = 60


def step_length(slope: Callable[[float], float]) -> float:
    """At most 1."""
    first = slope(0.0)
    if not first < 0 or (last := slope(1.0)) <= -LEVEL * first:
        return 1.0
    return level_point(slope, (0.0, first), (1.0, last), -LEVEL * first)


def level_point(
    slope: Callable[[float], float],
    low: tuple[float, float],
    high: tuple[float, float],
    flat: float,
) -> float:
    """The last length tried, between two that are given with their slopes."""
    for _ in range(MOST_TRIALS):
        share = float(np.clip(low[1] / (low[1] - high[1]), NEAREST_SHARE, FARTHEST_SHARE))
        length = low[0] + share * (high[0] - low[0])
        if abs(now := slope(length)) <= flat:
            break
        low, high = ((length, now), high) if now < 0 else (low, (length, now))
    return length
