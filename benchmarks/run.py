"""funcvi beside its peers, in one run: ./run python benchmarks/run.py [CASE ...]

Prints the tables of docs/performance.md, or their rows for the named cases.
Each figure is the best of up to four runs.
"""

import argparse
import json
import os
import platform
import selectors
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
MILLION = "obstacle-million"
SIZES = {MILLION: 1024, "obstacle": 512, "unstructured": 512, "oscillating": 512, "3d": 64}
SIZES |= {"advection-obstacle": 512, "minimal-surface": 512}
APPLICATIONS = {"time-loop": 24, "staggered-loop": 33, "time-loop-large": 99}
APPLICATIONS |= {"staggered-loop-large": 99, "stokes-wall": 32, "mixed-obstacle": 48}
APPLICATIONS |= {"advection-3d": 24, "advection-dg": 64, "beam": 8, "beam-large": 32}
CONIC = {"torsion": (62, 122, 245), "friction": (44, 86, 172), "cavity": (16, 34, 64)}
STIFF = {"rubber": 96, "stokes-2d": 96, "stokes-3d": 10, "plate": 64, "plastic": 96}
POINTWISE = ["disc-contact", "friction", "bingham-primal", "torsion-disc", "state-control"]
POINTWISE += ["three-phases"]
POINTWISE_SIZES = 16, 32, 64, 128, 256
PEERS = {"direct": "SNES, direct", "gamg": "SNES, GAMG", "sequenced": "SNES, sequenced"}
BARE_SCRIPT = """
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 32, 32), ("P", 1))
a = ufl.inner(ufl.grad(ufl.TrialFunction(V)), ufl.grad(ufl.TestFunction(V))) * ufl.dx
fem.assemble_matrix(fem.form(a))
"""

type Figures = dict[str, Any]


class Bench:
    def __init__(self, folder: str, cap: float) -> None:
        self.folder, self.cap = folder, cap

    def measure(self, case: str, n: int, solver: str, ranks: int = 1, cap: float = 0) -> Figures:
        """The best repeat; if the first outlasts the cap, just the cap."""
        launcher, cap = ["mpiexec", "-n", str(ranks)] * (ranks > 1), cap or self.cap
        command = [
            *launcher,
            sys.executable,
            str(HERE / "measure.py"),
            case,
            str(n),
            solver,
            self.folder,
        ]
        print(f"{case}, n = {n}, {solver}, {ranks} rank(s)", file=sys.stderr)
        runs: list[Figures] = []
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, bufsize=0, start_new_session=True
        ) as child:
            ready = selectors.DefaultSelector()
            ready.register(child.stdout, selectors.EVENT_READ)
            limit = None  # setting the case up is off the clock
            while ready.select(limit):
                if not (line := child.stdout.readline()):
                    break
                if line.startswith(b"{"):
                    runs.append(json.loads(line))
                    limit = cap if solver in PEERS else None
            else:
                os.killpg(child.pid, signal.SIGKILL)
                if len(runs) == 1:
                    return {"seconds": cap, "capped": True}
        if len(runs) < 2:
            raise RuntimeError(f"{solver} failed on {case}.")
        # Later repeats also hold the reference solution, so memory is that of the first.
        return min(runs[1:], key=lambda run: run["seconds"]) | {"bytes": runs[1].get("bytes")}


def process_seconds(command: list[str]) -> float:
    # DOLFINx is installed with its bytecode, so funcvi may keep its own too.
    times, environment = [], os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    for _ in range(6):
        began = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
        times.append(time.perf_counter() - began)
    return min(times)


def ratio(peer: Figures, ours: Figures) -> str:
    if peer.get("error", 0) > 1e-8:
        return "failed"
    return f"{'> ' * peer.get('capped', False)}{peer['seconds'] / ours['seconds']:.1f}"


def print_table(rows: list[list[str]]) -> None:
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print(f"| {' | '.join(row)} |")
    print(flush=True)


def case_row(
    bench: Bench, case: str, n: int, caps: dict[str, float]
) -> tuple[list[str], dict[str, Figures]]:
    found = {"funcvi": bench.measure(case, n, "funcvi")}
    found |= {
        peer: bench.measure(case, n, peer, cap=caps.get(peer, 0)) for peer in [*PEERS, "linear"]
    }
    ours, unknowns = found["funcvi"], (n + 1) ** (3 if case == "3d" else 2)
    work = f"{ours['multigrid_cycles']} / {ours['v_cycles']}"
    row = [case, f"{unknowns:,}", f"{ours['seconds']:.2f} s", work, f"{ours['error']:.0e}"]
    return row + [ratio(found[peer], ours) for peer in [*PEERS, "linear"]], found


def print_cases(bench: Bench, names: list[str], shrink: int) -> dict[str, dict[str, Figures]]:
    heads = ["Case", "Unknowns", "funcvi", "Cycles / V-cycles", "Error"]
    rows, found = [[*heads, *PEERS.values(), "Linear solve"]], {}
    caps = {MILLION: {"sequenced": 4 * bench.cap}, "obstacle": {"direct": 7 * bench.cap}}
    for name in names:
        case = "obstacle" if name == MILLION else name
        row, found[name] = case_row(bench, case, SIZES[name] // shrink, caps.get(name, {}))
        rows.append(row)
    print_table(rows)
    return found


def print_applications(names: list[str], shrink: int) -> None:
    import applications
    import races

    rows = [["Application", "Unknowns", "funcvi", "V-cycles"]]
    rows[0] += [f"SNES, {each}" for each in races.SETTINGS]
    for name in names:
        print(name, file=sys.stderr)
        case = applications.build(name.removesuffix("-large"), APPLICATIONS[name] // shrink)
        seconds = races.race(case)
        ours = seconds["funcvi"]
        ratios = [f"{seconds[p] / ours:.2f}" if p in seconds else "failed" for p in races.SETTINGS]
        cycles = "" if case.advance else str(races.v_cycles(case))
        rows.append([name, f"{len(case.u.x.array):,}", f"{1000 * ours:.1f} ms", cycles, *ratios])
    print_table(rows)


def print_stiff(names: list[str], shrink: int) -> None:
    import stiff

    rows = [["Case", "Unknowns", "funcvi", "V-cycles", "Factorisations"]]
    rows[0] += ["Over one direct solve"]
    for name in names:
        print(name, file=sys.stderr)
        case = stiff.BUILDERS[name](max(STIFF[name] // shrink, 2))
        seconds, direct, counts = stiff.race(case)
        row = [name, f"{len(case.u.x.array):,}", f"{seconds:.2f} s", str(counts["v_cycles"])]
        rows.append([*row, str(counts["factorizations"]), f"{seconds / direct:.1f}"])
    print_table(rows)


def print_conic(names: list[str], shrink: int) -> None:
    import conic

    rows = [["Case", "Unknowns", "funcvi", "Linear solves", "Error", "Clarabel", "Its iterations"]]
    rows[0] += ["Its error", "Clarabel's time over funcvi's"]
    for name, n in [(each, max(side // shrink, 4)) for each in names for side in CONIC[each]]:
        print(f"{name}, n = {n}", file=sys.stderr)
        case = conic.CASES[name](n)
        efforts = ours, peer = conic.race(case)
        row = [name, f"{len(case.u.x.array):,}"]
        for each in efforts:
            row += [f"{each.seconds:.2f} s", str(each.steps), f"{each.error:.0e}"]
        agree = max(ours.error, peer.error) <= conic.AGREEMENT
        rows.append([*row, f"{peer.seconds / ours.seconds:.1f}" if agree else "answers differ"])
    print_table(rows)


def print_pointwise(shrink: int) -> None:
    import funcvi as fv
    from funcvi.examples.loading import load_problem

    rows = [["Problem", *(f"n = {n // shrink}" for n in POINTWISE_SIZES)]]
    for name in POINTWISE:
        print(name, file=sys.stderr)
        problems = (load_problem(name, n=n // shrink).problem for n in POINTWISE_SIZES)
        counts = [fv.solve(each).counts for each in problems]
        keys = "linear_solves", "v_cycles", "factorizations"
        rows.append([f"`{name}`", *(" / ".join(str(each[key]) for key in keys) for each in counts)])
    print_table(rows)


def print_scaling(bench: Bench, found: dict[str, dict[str, Figures]], large: int) -> None:
    ours, tenth = (
        found[MILLION]["funcvi"],
        bench.measure("obstacle", round(large / 10**0.5), "funcvi"),
    )
    two = bench.measure("obstacle", large, "funcvi", ranks=2)
    projection = bench.measure("advection-obstacle", large // 2, "projection")
    again = bench.measure("oscillating", large // 2, "repeated")
    first = found["oscillating"]["funcvi"]["seconds"]
    start = process_seconds([sys.executable, "-m", "funcvi", "solve", "obstacle", "--n", "32"])
    bare = process_seconds([sys.executable, "-c", BARE_SCRIPT])
    print_table(
        [
            ["Measure", "Ratio"],
            ["time at ten times the unknowns", f"{ours['seconds'] / tenth['seconds']:.1f}"],
            [
                "peak memory at ten times the unknowns",
                f"{ours['bytes'] / tenth['bytes']:.1f} (to {ours['bytes'] / 1e9:.2f} GB)",
            ],
            ["speed of two ranks over one", f"{ours['seconds'] / two['seconds']:.2f}"],
            [
                "a warm H¹ projection over the linear solve",
                f"{projection['seconds'] / found['obstacle']['linear']['seconds']:.2f}",
            ],
            [
                "a repeated solve over the first",
                f"{again['seconds'] / first:.2f} ({again['hierarchies']} new hierarchies)",
            ],
            ["`funcvi solve obstacle --n 32` over a bare DOLFINx script", f"{start / bare:.2f}"],
        ]
    )


def main() -> None:
    known = [
        *SIZES,
        *APPLICATIONS,
        *STIFF,
        "warm",
        "coulomb",
        *CONIC,
        "pointwise",
        "nearest",
        "inner-work",
        "control",
    ]
    known += ["adaptive", "ranks"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(known)} (default all)")
    parser.add_argument("--cap", type=float, default=8, help="seconds that SNES gets (default 8)")
    parser.add_argument("--shrink", type=int, default=1, help="divide the cells a side by this")
    options = parser.parse_args()
    if unknown := sorted(set(options.cases) - set(known)):
        parser.error(f"there is no case {unknown[0]}. Choose from {', '.join(known)}.")
    names = options.cases or known
    os.environ["OMP_NUM_THREADS"] = "1"
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder, options.cap)
        if large := [name for name in names if name in SIZES]:
            found = print_cases(bench, large, options.shrink)
        if not options.cases:
            print_scaling(bench, found, SIZES[MILLION] // options.shrink)
    if "ranks" in names:
        from ranks import rank_tables

        for table in rank_tables(options.shrink):
            print_table(table)
    # Last, since these start MPI here, and children would then take themselves for ranks.
    if applications := [name for name in names if name in APPLICATIONS]:
        print_applications(applications, options.shrink)
    if stiff := [name for name in names if name in STIFF]:
        print_stiff(stiff, options.shrink)
    if "warm" in names:
        from warm import warm_rows

        print_table(warm_rows(16))
    if "coulomb" in names:
        from friction import friction_rows

        print_table(friction_rows([max(n // options.shrink, 4) for n in (64, 128, 256)]))
    if conic := [name for name in names if name in CONIC]:
        print_conic(conic, options.shrink)
    if "pointwise" in names:
        print_pointwise(options.shrink)
    if "nearest" in names:
        from nearest import nearest_rows

        print_table(nearest_rows(options.shrink))
    if "adaptive" in names:
        from adaptive import adaptive_tables

        for table in adaptive_tables(options.shrink):
            print_table(table)
    if "inner-work" in names:
        from inner_work import print_inner_work

        print_inner_work(options.shrink)
    if "control" in names:
        from control import print_control

        print_control(options.shrink)


if __name__ == "__main__":
    main()
