"""Counts and memory on many ranks. Counts are true however few cores the ranks share.

As a script under mpiexec, `ranks.py counts PROBLEM N` or `ranks.py memory N` prints one JSON line.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from cProfile import Profile
from typing import Any

RANKS = 1, 2, 4, 8, 16
SIZES = {"obstacle": 512, "advection-obstacle": 256, "minimal-surface": 256, "signorini": 256}
SIZES |= {"signorini-3d": 24}
# Ranks that wait must let the others have the cores.
YIELDING = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OMPI_MCA_mpi_yield_when_idle": "1"}


def counts(name: str, n: str) -> dict[str, Any]:
    from mpi4py import MPI

    from petsc4py import PETSc

    import funcvi as fv

    problem, world, profile = fv.load_problem(name, n=int(n)).problem, MPI.COMM_WORLD, Profile()
    result, multigrid = (
        profile.runcall(fv.solve, problem),
        problem._memory.solver("funcvi_newton_").last("linear solver").multigrid,
    )
    calls = {getattr(each.code, "co_name", ""): each.callcount for each in profile.getstats()}
    cycle, levels = multigrid.linear_cycle, multigrid._levels.hierarchy.levels
    cycle(result.x)
    PETSc.Log.begin()
    with (event := PETSc.Log.Event("one V-cycle")):
        cycle(result.x)
    index_map = problem.space.V.dofmap.index_map
    return {
        "v_cycles": result.counts["v_cycles"],
        "reductions": calls["_reduced"] + calls.get("_agree", 0),
        # PETSc's log adds those that are sent and those that are received.
        "messages": world.gather(event.getPerfInfo()["numMessages"] / 2),
        "neighbours": world.gather(len(set(index_map.owners.tolist()))),
        "holders": [world.allreduce(int(level.size > 0)) for level in levels],
    }


def memory(n: str) -> dict[str, Any]:
    from mpi4py import MPI

    from funcvi.cli import main

    world = MPI.COMM_WORLD
    with tempfile.TemporaryDirectory() as own, redirect_stdout(sys.stderr):
        assert main(["solve", "obstacle", "--n", n, "--out", world.bcast(own)]) == 0
    return {"bytes": world.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)}


def launched(ranks: int, *arguments: Any) -> dict[str, Any]:
    print(*arguments, f"on {ranks} rank(s)", file=sys.stderr)
    command = ["mpiexec", "-n", str(ranks), sys.executable, __file__, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | YIELDING, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout.splitlines()[-1])


def rank_tables(shrink: int) -> list[list[list[str]]]:
    found = {
        name: [launched(ranks, "counts", name, n // shrink) for ranks in RANKS]
        for name, n in SIZES.items()
    }
    cycles = [["V-cycles", "n", *(f"{ranks} rank{'s' * (ranks > 1)}" for ranks in RANKS)]]
    for name, runs in found.items():
        cycles.append([f"`{name}`", str(SIZES[name]), *(str(run["v_cycles"]) for run in runs)])
    traffic = [["Ranks", "Ranks that hold each level", "Most neighbours", "Messages, mean"]]
    traffic[0] += ["Messages, most", "Reductions in the solve"]
    for ranks, run in zip(RANKS[1:], found["obstacle"][1:], strict=True):
        row = [str(ranks), ", ".join(map(str, run["holders"])), str(max(run["neighbours"]))]
        sent = sum(run["messages"]) / ranks, max(run["messages"])
        traffic.append([*row, *(f"{each:.0f}" for each in sent), str(run["reductions"])])
    first, *others = launched(4, "memory", 1024 // shrink)["bytes"]
    peaks = [f"{first / 1e9:.2f} GB", f"{min(others) / 1e9:.2f} GB", f"{first / min(others):.2f}"]
    return [cycles, traffic, [["Peak memory on rank 0", "Least of the others", "Ratio"], peaks]]


if __name__ == "__main__":
    figures = {"counts": counts, "memory": memory}[sys.argv[1]](*sys.argv[2:])
    if None not in figures.values():  # only rank 0 has what was gathered
        print(json.dumps(figures))
