"""Several methods on one problem."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from funcvi.errors import FuncviError, look_up
from funcvi.examples.example import Example
from funcvi.examples.loading import Family
from funcvi.methods.base import State
from funcvi.methods.registry import NAMES, PAPERS, build, choose, objection_to
from funcvi.methods.tuning import shared_out
from funcvi.runtime.checks import check_callable
from funcvi.solving.result import Result
from funcvi.solving.run import Callback
from funcvi.studies.fairness import Anchors, notes_on
from funcvi.studies.outcome import Record, Settings, record_of, solve_example


@dataclass(frozen=True)
class Comparison:
    runs: list[Record]
    histories: list[list[dict[str, Any]]]  # `Result.history` of each run

    @property
    def notes(self) -> list[str]:
        """Sentences that say if the runs differ in tolerance or anchor."""
        return notes_on(self.runs)


def compare(
    problem: Any,
    methods: Iterable[Any] | None = None,
    *,
    n: int | None = None,
    mesh: Any = None,
    degree: int | None = None,
    metric: str | None = None,
    grading: float | None = None,
    seed: int | None = None,
    rtol: float | None = None,
    max_iter: int | None = None,
    callback: Callback | None = None,
) -> Comparison:
    """By default: the fastest method, `anderson` and the papers' algorithms, where they apply.

    Ctrl-C ends the study with the runs so far.
    """
    family = Family(problem, n, mesh, degree, metric, grading, seed)
    return compare_family(family, methods, Settings(None, rtol, max_iter, callback))


def compare_family(family: Family, methods: Iterable[Any] | None, settings: Settings) -> Comparison:
    if settings.callback is not None:
        check_callable("callback", settings.callback)
    with family.running():
        H = family.build().problem.oracle()
    if methods is None:
        others = [each for each in ("anderson", *PAPERS) if not objection_to(build(each), H)]
        methods = list(dict.fromkeys([choose(None, H).name, *others]))
    methods = [methods] if isinstance(methods, str) else list(methods)
    if not methods:
        raise FuncviError("There are no methods to compare. Name at least one.")
    runs = [replace(settings, method=each) for each in methods]
    if settings.parameters:
        shares = shared_out([look_up("method", m, NAMES) for m in methods], settings.parameters)
        runs = [replace(run, parameters=own) for run, own in zip(runs, shares, strict=True)]
    for run in runs:
        choose(run.chosen(), H)  # refuses a wrong one before any runs
    comparison, anchors = Comparison([], []), Anchors()
    for run in runs:
        example = family.build()  # anew, so that no method starts from another's answer
        with family.running():
            result, x0, last = _watched(example, run)
            record = record_of(family.name, example, result) | anchors.of(last, x0, result)
        comparison.runs.append(record)
        comparison.histories.append(result.history)
        if result.status == "interrupted":
            break
    return comparison


def _watched(example: Example, settings: Settings) -> tuple[Result, Any, State | None]:
    """The result, with the start and the last state of its last solve."""
    starts, states, march = [example.x0], list[State | None]([None]), example.march

    def watch(state: State) -> Any:
        states[0] = state
        return settings.callback and settings.callback(state)

    def noting(solve_from: Callable[[Any], Result], x0: Any) -> Result:
        starts[0] = None if x0 is None else example.problem.space.start(x0, "x0")
        return solve_from(x0)

    if march is not None:
        example = replace(example, march=lambda solve_from: march(partial(noting, solve_from)))
    return solve_example(example, replace(settings, callback=watch)), starts[0], states[0]
