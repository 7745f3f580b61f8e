"""How large an error the caller's tolerances allow, field by field."""

from dataclasses import dataclass

import numpy as np

from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON, NOISE, ROUNDING
from funcvi.spaces.base import Space

# `converged` promises an error of at most PROMISE·rtol·size + atol. An estimate may use half.
PROMISE, SHARE = 10, 0.5


@dataclass(frozen=True)
class Limits:
    """At one point, a number for each field."""

    size: Vector  # to which errors are relative
    norm: Vector  # the same, offsets included
    rounding: Vector
    allowed: Vector  # the largest estimate that passes
    negligible: Vector  # an error that would pass even if it were several times too small
    promised: Vector  # what passes once rounding has ended all progress
    allowed_peak: Vector  # for a single coefficient


class Tolerances:
    """With `by_variation`, an offset and the start do not count towards a field's size."""

    def __init__(
        self, space: Space, x0: Vector, rtol: float, atol: float, by_variation: bool
    ) -> None:
        self._fields, self._rtol, self._atol = space.fields, rtol, atol
        self._by_variation = by_variation
        self.start = np.zeros(self._fields.count) if by_variation else self._fields.norms(x0)
        # A tolerance that no float could meet is not met by rounding either.
        self.trusts_rounding = rtol >= EPSILON / PROMISE

    def at(self, x: Vector) -> Limits:
        fields, rtol = self._fields, self._rtol
        size = norm = np.maximum(fields.norms(x), self.start)
        rounding = ROUNDING * fields.rough_norms(x) * self.trusts_rounding
        floor = SHARE * self._atol + rounding
        promised, unlimited = SHARE * PROMISE * rtol * norm + floor, np.full(fields.count, np.inf)
        if not self._by_variation:
            return Limits(size, norm, rounding, promised, promised / 5, promised, unlimited)
        ripple = fields.centred(x)
        size = np.minimum(fields.norms(ripple), norm)
        allowed = rtol * size + floor
        # A norm can be blind: on a tiny domain, that of H¹ hardly sees a constant.
        peak = PROMISE * rtol * fields.peaks(ripple) + NOISE * fields.peaks(x)
        return Limits(
            size, norm, rounding, allowed, allowed, promised, unlimited if self._atol else peak
        )
