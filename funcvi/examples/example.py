"""A problem with what the command line and the studies need to present it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

from funcvi.problem.problem import Problem
from funcvi.runtime.parallel import Vector
from funcvi.solving.result import Result


@dataclass(frozen=True)
class Field:
    """A panel of a picture that shows a field on a mesh.

    Args:
        title: The title of the panel.
        values: A DOLFINx function or a UFL expression. A vector field is shown by its length.
        outline: Another field, whose level 1/2 is drawn on top. If it exceeds 1/2 only along a
            line, as under contact on a boundary, those nodes are marked instead.
        outline_label: The name of that line in the legend.

    Example:
        >>> result = fv.solve(fv.load_problem("obstacle", n=8).problem)
        >>> figure = fv.plots.solution(result, panels=[fv.Field("height", result.function)])
        >>> figure.axes[0].get_title()
        'height'
    """

    title: str
    values: Any
    outline: Any = None
    outline_label: str = "free boundary"


@dataclass(frozen=True)
class Curves:
    """A panel of a picture that shows lines.

    Args:
        title: The title of the panel.
        x_label: The label of the horizontal axis.
        lines: A dict `{label: (x, y)}` with the values of each line.

    Example:
        >>> result = fv.solve(fv.Problem(fv.Euclidean(2), fv.Affine(np.eye(2), -1)))
        >>> panel = fv.Curves("prices", "market", {"answer": ([1, 2], result.x)})
        >>> fv.plots.solution(result, panels=[panel]).axes[0].get_xlabel()
        'market'
    """

    title: str
    x_label: str
    lines: dict[str, tuple[Any, Any]]


@dataclass(frozen=True)
class Example:
    """A problem with the defaults, figures and picture that the command line and studies use.

    The arguments are kept as attributes of the same names. `solve` takes the `problem` alone.

    Args:
        problem: A `Problem`.
        x0: The start.
        x1: The second start, for methods that need two.
        exact: The solution, in any form that `Space.vector` takes. Studies measure the error from
            its interpolant.
        rtol: The tightest default tolerance that makes sense for the problem.
        values: Maps a `Result` to a dict of figures by name. A refinement study gives an order of
            convergence for each name that ends in `error`.
        picture: Maps a `Result` to a list of panels, each a `Field` or a `Curves`.
        march: Steps in time. `march(solve)` calls `solve(x0)` for each step, and returns the last
            result.

    Example:
        >>> problem = fv.Problem(fv.Euclidean(2), fv.Affine(np.eye(2), [-1, 2]), fv.Box(lower=0))
        >>> example = fv.Example(problem, exact=[1, 0], values=lambda r: {"total": r.x.sum()})
        >>> fv.studies.compare(example, "newton").runs[0]["values"]
        {'error': 0.0, 'total': 1.0}
    """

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
