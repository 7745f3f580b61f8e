"""The two output streams, of which only rank 0 uses either."""

import logging
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from funcvi.methods import State
from funcvi.runtime.notices import LOGGER

SECONDS_BETWEEN_UPDATES = 0.1


class Console:
    def __init__(self, is_first: bool) -> None:
        self._is_first, self._is_terminal = is_first, is_first and sys.stderr.isatty()
        self._shown_at = 0.0

    def status(self, text: str) -> None:
        """A line that the next one overwrites; on a terminal only."""
        if self._is_terminal:
            print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)

    def progress(self, state: State) -> None:
        size = state.estimate if state.residual is None else state.residual
        if self._is_terminal and time.monotonic() - self._shown_at > SECONDS_BETWEEN_UPDATES:
            self._shown_at = time.monotonic()
            self.status(
                f"iteration {state.iteration}" + (f", residual about {size:.1e}" if size else "")
            )

    def say(self, text: str) -> None:
        self.status("")
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report a crash
        try:
            if self._is_first:
                print(text, flush=True)
        except BrokenPipeError:  # as in `funcvi list | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def complain(self, text: str) -> None:
        self.status("")
        if self._is_first:
            print(f"funcvi: {text}", file=sys.stderr, flush=True)

    @contextmanager
    def short_warnings(self) -> Iterator[None]:
        seen: set[str] = set()

        def show(message: Any, *details: Any) -> None:
            if str(message) not in seen:
                seen.add(str(message))
                self.complain(f"warning: {message}")

        def make_room(record: logging.LogRecord) -> bool:
            self.status("")
            return True

        LOGGER.addFilter(make_room)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = show  # type: ignore[assignment]
                yield
        finally:
            LOGGER.removeFilter(make_room)


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send whatever Python or C code prints to standard error instead."""
    sys.stdout.flush()
    original, python_stream = os.dup(1), sys.stdout
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    try:
        yield
    finally:
        sys.stdout = python_stream
        os.dup2(original, 1)
        os.close(original)
