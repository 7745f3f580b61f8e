"""The V-cycles in a step of the papers' methods, beside the same methods with exact steps."""

from mpi4py import MPI  # noqa: F401

import funcvi as fv

PROBLEM, CELLS, WARM_UP_CELLS = "advection-obstacle", 256, 40
# The anchored methods converge like 1/n, and those with diminishing steps not much faster.
TOLERANCES = {
    "inertial-reflected-gradient": 1e-8,
    "viscosity-reflected-gradient": 1e-2,
    "tseng": 1e-8,
    "inertial-tseng": 1e-4,
    "viscosity-tseng": 2e-2,
    "inertial-subgradient-extragradient": 1e-4,
}
REFERENCE_RTOL = 1e-11
COLUMNS = ["Method", "rtol", "Steps", "exact", "V-cycles a step", "exact", "True error", "exact"]
COLUMNS += ["Exact time over inexact"]


def with_exact_steps(name: str) -> fv.methods.Method:
    """`solve` gives a subclass exact values, as it does any method of a user's."""
    built_in = type(fv.methods.NAMES[name]())
    return type(built_in.__name__, (built_in,), {})()


def fresh_solve(n: int, method: fv.methods.Method | str, rtol: float) -> fv.Result:
    """On a problem of its own, so that no run inherits another's levels or last answer."""
    return fv.solve(fv.load_problem(PROBLEM, n=n).problem, method, rtol=rtol)


def print_inner_work(shrink: int) -> None:
    n = CELLS // shrink
    fresh_solve(WARM_UP_CELLS, "tseng", 1e-2)  # loads the compiled smoothers
    reference = fresh_solve(n, "newton", REFERENCE_RTOL)
    norm = reference.space.norm
    print(f"`{PROBLEM}`, {reference.space.dofs:,} unknowns; the V-cycles are those of all work\n")
    print(f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}")
    for name, rtol in TOLERANCES.items():
        runs = inexact, exact = [fresh_solve(n, m, rtol) for m in (name, with_exact_steps(name))]
        cells = [f"`{name}`", f"{rtol:.0e}", *(str(run.iterations) for run in runs)]
        cells += [f"{run.counts['v_cycles'] / run.iterations:.1f}" for run in runs]
        cells += [f"{norm(run.x - reference.x) / norm(reference.x):.1e}" for run in runs]
        print(f"| {' | '.join(cells)} | {exact.seconds / inexact.seconds:.1f} |", flush=True)
    print()
