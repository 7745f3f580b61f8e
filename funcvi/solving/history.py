"""The work and the time that a run has taken, step by step."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from funcvi.methods.base import State
from funcvi.solving.result import COUNTS


class History:
    def __init__(self, works: list[Counter[str]]) -> None:
        self.rows: list[dict[str, Any]] = []
        self._began, self._works = time.perf_counter(), [(now, Counter(now)) for now in works]
        self._values_for_checks = 0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def counts(self) -> dict[str, int]:
        return {name: self._count(name) for name in COUNTS}

    def _count(self, name: str) -> int:
        return int(sum(now[name] - earlier[name] for now, earlier in self._works))

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Operator values taken in this block are not the method's own."""
        before = self._count("operator_values")
        try:
            yield
        finally:
            self._values_for_checks += self._count("operator_values") - before

    @contextmanager
    def paused(self) -> Iterator[None]:
        """The work and the time in this block are no part of the run."""
        began, before = time.perf_counter(), [Counter(now) for now, _ in self._works]
        try:
            yield
        finally:
            self._began += time.perf_counter() - began
            for (now, earlier), then in zip(self._works, before, strict=True):
                earlier.update(now - then)

    def record(self, state: State) -> None:
        self.rows.append(
            {
                "iteration": state.iteration,
                "residual": state.residual,
                "estimate": state.estimate,
                "step": state.step,
                "operator_values": self._count("operator_values") - self._values_for_checks,
                "seconds": self.seconds,
            }
        )
