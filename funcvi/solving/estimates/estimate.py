"""What an attempt to estimate the error has found."""

from dataclasses import dataclass, replace

from funcvi.affine.problem import Solution
from funcvi.runtime.parallel import Vector


@dataclass(frozen=True)
class ErrorEstimate:
    correction: Vector | None = None  # from the point to the solution; None if that is unknown
    is_refuted: bool = False  # the point must not pass, whatever `correction` says
    is_settled: bool = True  # if not, `correction` is only a part of the way
    noise: Vector | None = None  # how far rounding moves the solution, by field, if measured
    solution: Solution | None = None  # of the inequality linearised at the point

    def unsettled(self) -> "ErrorEstimate":
        return replace(self, is_settled=False)


REFUTED = ErrorEstimate(is_refuted=True)
