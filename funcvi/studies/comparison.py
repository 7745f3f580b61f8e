"""Several methods on one problem."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from funcvi.examples.loading import Family
from funcvi.methods.registry import PAPERS, build, choose, objection_to
from funcvi.runtime.checks import check_callable
from funcvi.runtime.tables import Table, Tabulated
from funcvi.solving.run import Callback
from funcvi.studies.entrants import by_label, labelled_methods, two_starts
from funcvi.studies.fairness import Anchors, notes_on
from funcvi.studies.outcome import Record, Settings, watch
from funcvi.studies.stops import Stop
from funcvi.studies.tables import comparison_table


@dataclass(frozen=True, repr=False)
class Comparison(Tabulated):
    runs: list[Record]
    # For each run, `Result.history` with the residual, the move and the error of every iterate.
    histories: list[list[dict[str, Any]]]

    @property
    def notes(self) -> list[str]:
        """Sentences that say where the runs differ in more than their method and their start."""
        return notes_on(self.runs)

    def _table(self) -> Table:
        return comparison_table(self.runs, self.notes)


def compare(
    problem: Any,
    methods: Any = None,
    *,
    starts: Any = None,
    stop: Any = None,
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
    """Run each method from each start. Both may be lists, or dicts by label.

    `problem` is a `Problem`, an `Example`, or what `load_problem` takes. The methods are by default
    the fastest, `anderson` and the papers' algorithms, where they apply. A start is a point, or a
    tuple (x0, x1). `stop` takes the place of funcvi's own rule: "step:1e-4", "error:1e-3",
    "residual:1e-6", or a function of the last two states. Ctrl-C ends with the runs so far.
    """
    family = Family(problem, n, mesh, degree, metric, grading, seed)
    settings = Settings(None, rtol, max_iter, callback, stop=Stop.of(stop))
    return compare_family(family, methods, settings, starts)


def compare_family(
    family: Family, methods: Any, settings: Settings, starts: Any = None
) -> Comparison:
    if settings.callback is not None:
        check_callable("callback", settings.callback)
    with family.running():
        H = family.build().problem.oracle()
    if methods is None:
        others = [each for each in ("anderson", *PAPERS) if not objection_to(build(each), H)]
        methods = list(dict.fromkeys([choose(None, H).name, *others]))
    entrants = labelled_methods(methods, settings)
    for entrant in entrants.values():
        choose(entrant.chosen(), H)  # refuses a wrong one before any runs
    pairs: dict[Any, Any] = {None: None}
    if starts is not None:
        pairs = {k: two_starts(v, H.space, k) for k, v in by_label(starts, "starts").items()}
    comparison, anchors = Comparison([], []), Anchors()
    for start, label in product(pairs, entrants):
        example = family.build()  # anew, so that no method starts from another's answer
        if start is not None:
            example = replace(family.with_start(example, pairs[start][0]), x1=pairs[start][1])
        with family.running():
            record, result, run = watch(family.name, example, entrants[label], is_traced=True)
            comparison.runs.append(
                record | {"label": label, "start": start} | anchors.of(run, result)
            )
        comparison.histories.append(run.rows)
        if result.status == "interrupted":
            break
    return comparison
