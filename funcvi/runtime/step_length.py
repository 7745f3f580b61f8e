"""The line search: how far to go along a direction, from a slope that rises with the length.

For a gradient that is near the least energy on the line, found without ever needing the energy.
"""

from collections.abc import Callable

import numpy as np

# Slopes are −1 at the start. A point is good enough between these two.
TOO_SHORT, TOO_LONG = -0.5, 0.3
NARROW, WIDE = 1.1, 4  # ratios of a bracket's ends: settled, and to be split by its logarithm
NEAREST_SHARE, FARTHEST_SHARE = 0.1, 0.7  # of its bracket, between which a trial lies
MOST_TRIALS = 60


def step_length(slope: Callable[[float], float]) -> float:
    """At most 1, and 0 if none is found. The slope may be infinite where the step is too long."""
    (low, below), (high, above) = (0.0, -1.0), (1.0, slope(1.0))
    if above <= TOO_LONG:
        return high
    for _ in range(MOST_TRIALS):
        share = float(np.clip(below / (below - above), NEAREST_SHARE, FARTHEST_SHARE))
        length = low + share * (high - low)
        if low and high > WIDE * low:
            length = np.sqrt(low * high)
        elif not low and min(share, high) <= NEAREST_SHARE:  # too long by any power of ten
            length = high * min(share, np.sqrt(high))
        if TOO_SHORT <= (now := slope(length)) <= TOO_LONG:
            return length
        low, below, high, above = (
            (length, now, high, above) if now < 0 else (low, below, length, now)
        )
        if high < NARROW * low:
            break
    return low
