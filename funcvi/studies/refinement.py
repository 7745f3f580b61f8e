"""The same solve on refined meshes."""

from math import log2
from typing import Any

from funcvi.errors import FuncviError
from funcvi.examples.loading import Family
from funcvi.solving.run import Callback
from funcvi.studies.counts import level_record, uniform_verdict
from funcvi.studies.goal import LEVELS, Goal, Refinement
from funcvi.studies.outcome import Record, Settings, solve_example


def refine(
    problem: Any,
    method: Any = None,
    *,
    levels: int = LEVELS,
    n: int | None = None,
    mesh: Any = None,
    degree: int | None = None,
    metric: str | None = None,
    grading: float | None = None,
    seed: int | None = None,
    rtol: float | None = None,
    max_iter: int | None = None,
    callback: Callback | None = None,
    adaptive: bool = False,
    target_error: float | None = None,
    max_dofs: int | None = None,
    x0: Any = None,
) -> Refinement:
    """Solve on `levels` meshes, each twice as fine as the last; see `load_problem` for the rest.

    An `adaptive` study refines only where the error is, and may start from `x0`. It ends after
    `levels` meshes, at `target_error` or before `max_dofs`; with none of these, after 8 meshes.
    Ctrl-C ends a study with the levels so far.
    """
    goal = Goal.of(levels, adaptive, target_error, max_dofs)
    family = Family(problem, n, mesh, degree, metric, grading, seed, starts_coarse=True)
    return refine_family(family, goal, Settings(method, rtol, max_iter, callback), x0)


def refine_family(family: Family, goal: Goal, settings: Settings, x0: Any = None) -> Refinement:
    if goal.is_adaptive:
        first = family.first_mesh()
        from funcvi.studies.adaptivity import adapt  # which needs DOLFINx

        return adapt(family, first, goal, settings, x0)
    if x0 is not None:
        raise FuncviError(
            "A uniform study starts every level cold, since it compares their counts. Leave the "
            "start out, or refine adaptively."
        )
    assert goal.levels is not None
    family.check_size(goal.levels - 1)
    records: list[Record] = []
    for level in range(goal.levels):
        try:
            example = family.build(level)
        except KeyboardInterrupt:
            if not records:
                raise
            return Refinement(records, "inconclusive", "The study was interrupted.")
        with family.running():
            result = solve_example(example, settings)
            record = level_record(family.name, example, result)
        record["orders"] = _orders(records[-1], record) if records else {}
        records.append(record)
        if result.status == "interrupted":
            break
    return Refinement(records, *uniform_verdict(records))


def _orders(coarse: Record, fine: Record) -> dict[str, float]:
    if not (coarse["converged"] and fine["converged"]):
        return {}
    return {
        key: log2(coarse["values"][key] / error)
        for key, error in fine["values"].items()
        if key.endswith("error") and error > 0 and coarse["values"][key] > 0
    }
