"""The counts of a study's levels, and whether they stay flat."""

from itertools import pairwise
from statistics import median

from funcvi.runtime.rounding import EXACT
from funcvi.studies.outcome import Record

# Counts are flat if the largest is within this factor, or this many steps, of the smallest.
FLAT_FACTOR, FLAT_STEPS = 1.25, 3
NEAR_THE_PEAK = 0.8  # growing counts end at this share of their largest, or above
STEEPER = 1.1  # a rise of the Lipschitz estimate that its sampling does not explain
SLIGHT = 1.05  # counts within this factor on the three finest meshes have settled
FAR = 0.1  # a relative error at which a run has not solved the problem
FURTHER = 2  # a rise of the solver's error that spoils a comparison of counts


def as_level(record: Record) -> Record:
    counts, steps = record["counts"], max(record["iterations"], 1)
    return record | {
        "orders": {},
        "all_v_cycles_per_step": counts["v_cycles"] / steps,
        # Without the linear solves, which can turn from direct to multigrid at another size.
        "v_cycles_per_step": counts["bounded_v_cycles"] / steps,
    }


def is_flat(counts: list[float]) -> bool:
    return max(counts) <= max(FLAT_FACTOR * min(counts), min(counts) + FLAT_STEPS)


def uniform_verdict(records: list[Record], needs_lipschitz: bool) -> tuple[str, str]:
    """`needs_lipschitz` says whether the method's steps shrink as that constant grows."""
    verdict, message = _trend(records)
    if verdict != "growing" and needs_lipschitz:
        message += _steepening(records)
    if verdict != "inconclusive":
        message += _inner_work(records)
    return verdict, message + _unknown_errors(records)


def _trend(records: list[Record]) -> tuple[str, str]:
    counts, span, listed = [r["iterations"] for r in records], _span(records), _listed(records)
    failures = {record["status"] for record in records if not record["finished"]}
    ends_high = counts[-1] > FLAT_FACTOR * counts[0] and counts[-1] >= NEAR_THE_PEAK * max(counts)
    has_grown = ends_high and not is_flat(counts)
    if any(a["dofs"] >= b["dofs"] for a, b in pairwise(records)):
        sizes = ", ".join(f"{record['dofs']:,}" for record in records)
        return "inconclusive", (
            f"No verdict: the unknowns do not grow ({sizes}). Build the problem on the mesh that "
            "it is given, or write it as problem(n)."
        )
    if any(record["starts_solved"] for record in records):
        return "inconclusive", (
            f"No verdict: the start already solves the problem, so the counts ({listed}) test "
            "nothing. Give the Example another x0."
        )
    rises = [b / max(a, 1) for a, b in pairwise(counts[-3:])]
    has_settled = len(counts) > 3 and not failures and max(counts[-3:]) <= SLIGHT * min(counts[-3:])
    # Running out of iterations on the finer meshes alone is itself evidence of growth.
    if has_grown and not has_settled and records[0]["finished"] and failures <= {"max_iter"}:
        return "growing", f"Not mesh independent: the counts grow {span} ({listed})."
    if failures:
        goal = "met the rule" if records[0]["stop"] else "converged"
        return "inconclusive", f"No verdict: not every level {goal} ({listed})."
    if _is_blind(records[0]["stop"]) and (errors := _worsening(records)):
        return "inconclusive", (
            f"No verdict: the counts do not grow ({listed}), but on finer meshes the rule stops "
            f"further from the solution ({errors}). Leave stop out."
        )
    if _is_blind(records[0]["stop"]) and (worst := max(r["error"] or 0 for r in records)) > FAR:
        return "inconclusive", (
            f"No verdict: the rule stops at a relative error of {worst:.1e}, so the counts "
            f"({listed}) test little. Tighten it, or leave stop out."
        )
    if len(rises) == 2 and min(rises) > SLIGHT and counts[-1] - counts[-2] > FLAT_STEPS:
        return "inconclusive", f"No verdict: the counts are still rising ({listed}). Add levels."
    if is_flat(counts):
        return "flat", f"Mesh independent: the counts stay flat {span} ({listed})."
    if has_grown:
        span = _span(records[-3:])
        return "flat", f"Mesh independent: after a rise, the counts stay flat {span} ({listed})."
    return "varying", f"The counts vary, but do not grow, {span} ({listed})."


def _is_blind(stop: str | None) -> bool:
    return stop is not None and not stop.startswith("error:")


def _worsening(records: list[Record]) -> str:
    """The errors, if they rise. A step that shrinks with the mesh can meet a rule anywhere."""
    errors = [record["values"].get("error", record["error"]) for record in records]
    if None in errors or errors[-1] <= FURTHER * errors[0] + EXACT or errors != sorted(errors):
        return ""
    return ", ".join(f"{each:.1e}" for each in errors)


def _steepening(records: list[Record]) -> str:
    *coarser, last = slopes = [record["lipschitz"] for record in records]
    if not coarser or None in slopes or last <= STEEPER * max(coarser):
        return ""
    return (
        f" But the Lipschitz estimate grows ({', '.join(f'{each:.3g}' for each in slopes)}), so "
        "expect the counts to grow on finer meshes. The operator may need another metric."
    )


def _unknown_errors(records: list[Record]) -> str:
    sizes = [f"{r['dofs']:,}" for r in records if r["finished"] and r["error"] is None]
    if not sizes:
        return ""
    return (
        f" With {', '.join(sizes)} unknowns the solver's error is unknown, so those runs may have "
        "ended far from the solution."
    )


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
    return ", ".join(
        f"{'>' * (not r.get('finished', r['converged']))}{r['iterations']}" for r in records
    )
