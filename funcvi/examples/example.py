"""A problem with what the command line and the studies need to present it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from funcvi.problem.problem import Problem
from funcvi.runtime.parallel import Vector
from funcvi.solving.result import Result


@dataclass(frozen=True)
class Field:
    """A panel that shows a function or a UFL expression; a vector field by its length."""

    title: str
    values: Any
    outline: Any = None  # a field whose level 1/2 is drawn on top
    outline_label: str = "free boundary"


@dataclass(frozen=True)
class Curves:
    """A panel of lines, each a label with its x and y values."""

    title: str
    x_label: str
    lines: dict[str, tuple[Any, Any]]


@dataclass(frozen=True)
class Example:
    """A `Problem` with its defaults, figures and picture."""

    problem: Problem
    _: KW_ONLY
    x0: Any = None
    x1: Any = None
    exact: Any = None  # the solution, from whose interpolant the studies measure the error
    rtol: float | None = None  # the tightest default tolerance that makes sense for it
    values: Callable[[Result], dict[str, float]] | None = None  # keys ending in 'error' get orders
    picture: Callable[[Result], list[Field | Curves]] | None = None
    # For time stepping: takes a function that solves from x0, and returns the last result.
    march: Callable[[Callable[[Any], Result]], Result] | None = None

    def _exact_vector(self) -> Vector | None:
        return None if self.exact is None else self.problem.space.vector(self.exact, "exact")
