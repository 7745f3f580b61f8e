"""One solve of an example, and its record."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from funcvi.errors import FuncviError, NotConverged, look_up
from funcvi.examples.example import Example
from funcvi.methods.registry import NAMES, build
from funcvi.methods.tuning import tuned
from funcvi.solving.driver import solve
from funcvi.solving.result import Result
from funcvi.solving.run import Callback

RECORD_VERSION = 1

type Record = dict[str, Any]


@dataclass(frozen=True)
class Settings:
    method: Any = None
    rtol: float | None = None
    max_iter: int | None = None
    callback: Callback | None = None
    parameters: dict[str, Any] | None = None  # of a method that is given by its name

    def chosen(self) -> Any:
        if not self.parameters:
            return self.method
        if self.method is None:
            raise FuncviError("--set changes the parameters of a method. Name one with --method.")
        return tuned(look_up("method", self.method, NAMES), self.parameters)


def solve_example(example: Example, settings: Settings) -> Result:
    """The result, converged or not. For time stepping, the last one, with the work of all."""
    method, rtol = settings.chosen(), settings.rtol
    if rtol is None and example.rtol is not None:
        rtol = max(example.rtol, 0.0 if method is None else build(method).default_rtol)
    totals: Counter[str] = Counter()
    seconds, iterations = 0.0, 0
    latest: list[Result] = []
    path: dict[str, None] = {}

    def solve_from(x0: Any) -> Result:
        nonlocal seconds, iterations
        try:
            result = solve(
                example.problem,
                method,
                x0=x0,
                x1=example.x1,
                rtol=rtol,
                max_iter=settings.max_iter,
                callback=settings.callback,
            )
        except NotConverged as error:
            result = error.result
        latest[:] = [result]
        totals.update(result.counts)
        path.update(dict.fromkeys(result.path))
        seconds, iterations = seconds + result.seconds, iterations + result.iterations
        if not result.converged:
            raise NotConverged(result)  # a march must not go on from a failed step
        return result

    try:
        last = example.march(solve_from) if example.march else solve_from(example.x0)
    except NotConverged as error:
        last = error.result
    except KeyboardInterrupt:  # between two time steps
        if not latest:
            raise
        last = replace(latest[0], status="interrupted", message="Interrupted between two solves.")
    # A preset keeps the name by which it was asked for.
    asked = settings.method
    name = look_up("method", asked, NAMES) if isinstance(asked, str) else last.method
    return replace(
        last,
        method=name,
        counts=dict(totals),
        seconds=seconds,
        iterations=iterations,
        path=list(path),
    )


def record_of(name: str, example: Example, result: Result) -> Record:
    values = (
        {key: float(value) for key, value in example.values(result).items()}
        if example.values
        else {}
    )
    if result.level is not None:
        values["level"] = result.level
    fields = [
        "converged",
        "status",
        "message",
        "iterations",
        "residual",
        "tolerance",
        "rtol",
        "error",
        "counts",
        "seconds",
        "path",
    ]
    return {
        "format_version": RECORD_VERSION,
        "problem": name,
        "method": result.method,
        "dofs": result.space.dofs,
        "ranks": result.space.ranks.size,
        **{field: getattr(result, field) for field in fields},
        "values": values,
    }
