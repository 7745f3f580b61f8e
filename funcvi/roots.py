"""The scalar root behind every projection that has one multiplier."""

from collections.abc import Callable
from functools import cache

from funcvi.errors import InnerSolveFailed


def decreasing_root(f: Callable[[float], float], guess: float, rtol: float = 1e-14) -> float:
    """The t ≥ 0 with f(t) = 0, for f that does not increase; 0 if f(0) ≤ 0."""
    from scipy.optimize import brentq  # slow to import

    f = cache(f)
    if f(0.0) <= 0:
        return 0.0
    low, high = 0.0, guess
    for _ in range(60):
        if f(high) <= 0:
            return float(brentq(f, low, high, xtol=rtol * high, rtol=max(rtol, 1e-15), maxiter=200))
        low, high = high, 4 * high
    raise InnerSolveFailed("A projection found no multiplier: the sets it joins may not meet.")
