"""The same solve on refined meshes."""

from dataclasses import dataclass
from math import log2
from typing import Any

from funcvi.examples.loading import Family
from funcvi.runtime.checks import check_count
from funcvi.solving.run import Callback
from funcvi.studies.outcome import Record, Settings, record_of, solve_example

# Counts are flat if the largest is within this factor, or this many steps, of the smallest.
FLAT_FACTOR, FLAT_STEPS = 1.25, 3
NEAR_THE_PEAK = 0.8  # growing counts end at this share of their largest, or above


@dataclass(frozen=True)
class Refinement:
    levels: list[Record]  # a solve's record, with 'orders' and the V-cycles per step
    verdict: str  # 'flat', 'growing', 'varying' or 'inconclusive'
    message: str


def refine(
    problem: Any,
    method: Any = None,
    *,
    levels: int = 4,
    n: int | None = None,
    mesh: Any = None,
    degree: int | None = None,
    metric: str | None = None,
    grading: float | None = None,
    seed: int | None = None,
    rtol: float | None = None,
    max_iter: int | None = None,
    callback: Callback | None = None,
) -> Refinement:
    """Solve on `levels` meshes, each twice as fine as the last; see `load_problem` for the rest.

    Ctrl-C ends the study with the levels so far.
    """
    family = Family(problem, n, mesh, degree, metric, grading, seed, starts_coarse=True)
    return refine_family(family, levels, Settings(method, rtol, max_iter, callback))


def refine_family(family: Family, levels: int, settings: Settings) -> Refinement:
    family.check_size(check_count("levels", levels, 2) - 1)
    records: list[Record] = []
    for level in range(levels):
        try:
            example = family.build(level)
        except KeyboardInterrupt:
            if not records:
                raise
            return Refinement(records, "inconclusive", "The study was interrupted.")
        with family.running():
            result = solve_example(example, settings)
            record = record_of(family.name, example, result)
        record["orders"] = _orders(records[-1], record) if records else {}
        steps = max(result.iterations, 1)
        record["all_v_cycles_per_step"] = result.counts["v_cycles"] / steps
        # Without the linear solves, which can turn from direct to multigrid at another size.
        record["v_cycles_per_step"] = result.counts["bounded_v_cycles"] / steps
        records.append(record)
        if result.status == "interrupted":
            break
    return Refinement(records, *_verdict(records))


def _orders(coarse: Record, fine: Record) -> dict[str, float]:
    if not (coarse["converged"] and fine["converged"]):
        return {}
    return {
        key: log2(coarse["values"][key] / error)
        for key, error in fine["values"].items()
        if key.endswith("error") and error > 0 and coarse["values"][key] > 0
    }


def is_flat(counts: list[float]) -> bool:
    return max(counts) <= max(FLAT_FACTOR * min(counts), min(counts) + FLAT_STEPS)


def _verdict(records: list[Record]) -> tuple[str, str]:
    counts = [record["iterations"] for record in records]
    span = f"from {records[0]['dofs']:,} to {records[-1]['dofs']:,} unknowns"
    listed = ", ".join(f"{'>' * (not r['converged'])}{r['iterations']}" for r in records)
    failures = {record["status"] for record in records} - {"converged"}
    ends_high = counts[-1] > FLAT_FACTOR * counts[0] and counts[-1] >= NEAR_THE_PEAK * max(counts)
    has_grown = ends_high and not is_flat(counts)
    # Running out of iterations on the finer meshes alone is itself evidence of growth.
    if has_grown and records[0]["converged"] and failures <= {"max_iter"}:
        verdict, message = "growing", f"Not mesh independent: the counts grow {span} ({listed})."
    elif failures:
        return "inconclusive", f"No verdict: not every level converged ({listed})."
    elif is_flat(counts):
        verdict, message = "flat", f"Mesh independent: the counts stay flat {span} ({listed})."
    else:
        verdict, message = "varying", f"The counts vary, but do not grow, {span} ({listed})."
    return verdict, message + _inner_work(records)


def _inner_work(records: list[Record]) -> str:
    """A sentence on the levels that multigrid solves, if there are several."""
    used = [record for record in records if record["v_cycles_per_step"]]
    if len(used) < 2:
        return ""
    bounded, total = (
        ", ".join(f"{record[key]:.1f}" for record in used)
        for key in ("v_cycles_per_step", "all_v_cycles_per_step")
    )
    stays_flat = is_flat([record["v_cycles_per_step"] for record in used])
    trend = "stay flat" if stays_flat else "do not stay flat"
    rest = "" if total == bounded else f" With the linear solves they are {total}."
    return f" In solves with bounds, the V-cycles per step {trend} ({bounded}).{rest}"
