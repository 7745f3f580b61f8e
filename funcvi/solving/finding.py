"""What an attempt to estimate the error has found."""

from dataclasses import dataclass, replace

from funcvi.runtime.parallel import Vector


@dataclass(frozen=True)
class Finding:
    move: Vector | None = None  # from the point to the solution; None if that is unknown
    is_refuted: bool = False  # the point must not pass, whatever `move` says
    is_settled: bool = True  # if not, `move` is only a part of the way
    noise: Vector | None = None  # how far rounding moves the solution, by field, if measured

    def unsettled(self) -> "Finding":
        return replace(self, is_settled=False)


REFUTED = Finding(is_refuted=True)
