"""The path of a solve: which solvers ran, and why one handed over to another.

Solvers only ever write to it, as to a log.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from funcvi.runtime.notices import LOGGER

_ENTRIES: ContextVar[dict[str, str] | None] = ContextVar("funcvi path", default=None)


@contextmanager
def recording() -> Iterator[dict[str, str]]:
    """The values of the dict are the block's entries, each once, in the order of first use."""
    entries: dict[str, str] = {}
    token = _ENTRIES.set(entries)
    try:
        yield entries
    finally:
        _ENTRIES.reset(token)


def ran(solver: str) -> None:
    entries = _ENTRIES.get()
    if entries is not None and solver not in entries:
        entries[solver] = solver
        LOGGER.debug(solver)


def handed_over(source: str, target: str, cause: str | Exception) -> None:
    """Of an exception, the first sentence is the cause. The log gets every repetition."""
    sentence = re.split(r"[.?]\s|\n", str(cause))[0].rstrip(".")
    entry = f"{source} -> {target}: " + re.sub(
        r"^[A-Z](?=[a-z ])", lambda m: m[0].lower(), sentence
    )
    LOGGER.debug(entry)
    if (entries := _ENTRIES.get()) is not None:
        entries.setdefault(re.sub(r"\d+", "", entry), entry)  # counts make no new cause


def include(path: list[str], owner: str) -> None:
    """The hand-overs of a solve that ran within this one, and that the log has already."""
    if (entries := _ENTRIES.get()) is not None:
        for entry in (f"{owner}, {each}" for each in path if " -> " in each):
            entries.setdefault(re.sub(r"\d+", "", entry), entry)
