"""The scalar root behind a projection that has one multiplier."""

from collections.abc import Callable
from functools import cache

from funcvi.errors import InnerSolveFailed

# The bracket grows by this factor, so often.
WIDENING, MOST_WIDENINGS = 4, 60
TIGHTEST_RTOL = 1e-15  # that SciPy's brentq takes
MOST_BRENT_STEPS = 200


def decreasing_root(
    f: Callable[[float], float], guess: float, rtol: float = 1e-14, enough: float = 0.0
) -> float:
    """The t ≥ 0 with f(t) = 0, for f that does not increase; 0 if f(0) ≤ 0.

    If f has fallen to `enough` and still keeps its sign further on, that t will do.
    """
    from scipy.optimize import brentq  # slow to import

    f = cache(f)
    if f(0.0) <= 0:
        return 0.0
    low, high = 0.0, guess
    for _ in range(MOST_WIDENINGS):
        if f(high) <= 0:
            accuracy = {"xtol": rtol * high, "rtol": max(rtol, TIGHTEST_RTOL)}
            return float(brentq(f, low, high, maxiter=MOST_BRENT_STEPS, **accuracy))
        if f(low) <= enough:
            return high
        low, high = high, WIDENING * high
    raise InnerSolveFailed("A projection found no multiplier: the sets it joins may not meet.")
