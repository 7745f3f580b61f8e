"""Checks of what the user gives, with messages that name the argument."""

import os
from collections.abc import Callable
from contextlib import suppress
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from funcvi.errors import FuncviError

# A solve's vectors, with a margin; its matrices come on top.
BYTES_PER_UNKNOWN = 400
INDEX_LIMIT = 2**31


def check_range(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """`value`, if it is a number in the interval whose brackets are `ends`."""
    if isinstance(value, Real):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return number
    interval = f"{ends[0]}{low:.4g}, {high:.4g}{ends[1]}"
    shown = f"a {type(value).__name__}" if hasattr(value, "ufl_shape") else repr(value)
    raise FuncviError(f"{name} must be a number in {interval}, but it is {shown}.")


def present_value(value: Any) -> Any:
    """The number that a scalar `Constant` now holds; anything else as it is."""
    held = getattr(value, "value", value)
    return held[()] if isinstance(held, np.ndarray) and not held.shape else value


def number_reader(name: str, value: Any, *interval: Any) -> Callable[[], float]:
    """Gives a number, or a `Constant` as it then stands. It is checked now, and at each reading."""

    def read() -> float:
        return check_range(name, present_value(value), *interval)

    read()
    return read


def is_number(value: Any) -> bool:
    return isinstance(value, Real)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise FuncviError(f"{name} must be a whole number, at least {least}, but it is {value!r}.")
    return int(value)


def check_callable(name: str, value: Any) -> None:
    if not callable(value):
        raise FuncviError(f"{name} must be a function, but it is a {type(value).__name__}.")


def real_array(name: str, value: Any) -> np.ndarray:
    """A float64 copy of `value`."""
    try:
        if value is not None and not np.iscomplexobj(value):
            return np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        pass
    raise FuncviError(
        f"{name} must be a real number or an array of them, but it is a {type(value).__name__}."
    )


def machine_memory() -> float:
    """In bytes: the physical memory, or the container's limit if that is less."""
    memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, float(Path(limit).read_text()))
    return memory


def check_size(unknowns: float, entries: float, memory: float) -> None:
    """Refuse a problem that needs these matrix entries and bytes on one machine."""
    needs = f"About {unknowns:.3g} unknowns would need {memory / 1e9:.3g} GB"
    if max(unknowns, entries) >= INDEX_LIMIT:
        raise FuncviError(
            f"{needs} and {entries:.3g} matrix entries, beyond the 32-bit indices of PETSc and "
            "of the multigrid solver. Choose a smaller size, or more MPI ranks."
        )
    if memory > machine_memory():
        raise FuncviError(
            f"{needs} of memory, but this machine has {machine_memory() / 1e9:.3g} GB. "
            "Choose a smaller size."
        )
