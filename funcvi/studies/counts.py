"""The counts of a study's levels, and whether they stay flat."""

from statistics import median

from funcvi.examples.example import Example
from funcvi.solving.result import Result
from funcvi.studies.outcome import Record, record_of

# Counts are flat if the largest is within this factor, or this many steps, of the smallest.
FLAT_FACTOR, FLAT_STEPS = 1.25, 3
NEAR_THE_PEAK = 0.8  # growing counts end at this share of their largest, or above


def level_record(name: str, example: Example, result: Result) -> Record:
    steps = max(result.iterations, 1)
    return record_of(name, example, result) | {
        "orders": {},
        "all_v_cycles_per_step": result.counts["v_cycles"] / steps,
        # Without the linear solves, which can turn from direct to multigrid at another size.
        "v_cycles_per_step": result.counts["bounded_v_cycles"] / steps,
    }


def is_flat(counts: list[float]) -> bool:
    return max(counts) <= max(FLAT_FACTOR * min(counts), min(counts) + FLAT_STEPS)


def uniform_verdict(records: list[Record]) -> tuple[str, str]:
    counts = [record["iterations"] for record in records]
    span, listed = _span(records), _listed(records)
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


def adaptive_verdict(records: list[Record]) -> tuple[str, str]:
    """Each level starts from the last, so counts may fall, and only growth tells against them."""
    steps, listed = [record["iterations"] for record in records], _listed(records)
    if not all(record["converged"] for record in records):
        return "inconclusive", f"No verdict: not every level converged ({listed})."
    if len(records) < 2:
        return "inconclusive", "No verdict: it needs two meshes, besides one with a given start."
    cycles = [r["all_v_cycles_per_step"] for r in records if r["all_v_cycles_per_step"]]
    message = f"the counts {'grow' if _grows(steps) else 'stay flat'} {_span(records)} ({listed})."
    if len(cycles) > 1:
        trend, shown = "grow" if _grows(cycles) else "stay flat", (f"{c:.1f}" for c in cycles)
        message += f" The V-cycles per step {trend} ({', '.join(shown)})."
    if _grows(steps) or _grows(cycles):
        return "growing", f"Not mesh independent: {message}"
    return "flat", f"Mesh independent: {message}"


def _grows(counts: list[float]) -> bool:
    """Whether the finer half of the levels lies above all of the coarser half, on the whole."""
    half = len(counts) // 2
    if not half:
        return False
    coarse, fine = max(counts[:half]), median(counts[half:])
    return fine > coarse and not is_flat([coarse, fine])


def _span(records: list[Record]) -> str:
    return f"from {records[0]['dofs']:,} to {records[-1]['dofs']:,} unknowns"


def _listed(records: list[Record]) -> str:
    return ", ".join(f"{'>' * (not r['converged'])}{r['iterations']}" for r in records)
