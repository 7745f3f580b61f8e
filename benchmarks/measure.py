"""One solver on one case, in a process of its own: measure.py CASE N SOLVER FOLDER.

Prints a line of JSON for each repeat. FOLDER holds the reference solutions.
"""

import gc
import json
import resource
import sys
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cases
import numpy as np
import peers
from cases import Case

import funcvi as fv

ACCURACY = 1e-8
WARM_UP_SIZE = {"3d": 16}

type Figures = dict[str, Any]


def problem_of(case: Case) -> fv.Problem:
    space = fv.H1(case.u.function_space, [case.bc])
    return fv.Problem(space, fv.WeakForm(case.F, case.u), fv.Box(lower=case.lower))


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    gc.collect()
    MPI.COMM_WORLD.barrier()
    began = time.perf_counter()
    value = action()
    return value, MPI.COMM_WORLD.allreduce(time.perf_counter() - began, MPI.MAX)


def error_against(case: Case, reference: Path) -> Callable[[np.ndarray], float]:
    """The relative H¹ distance from a solution that is a hundred times more accurate."""
    space = fv.H1(case.u.function_space, [case.bc])
    if not reference.exists():
        fv.solve(problem_of(case), rtol=ACCURACY / 100).save(reference)
    exact = space.vector(fv.load_solution(reference))
    return lambda x: space.norm(x - exact) / space.norm(exact)


def with_funcvi(case: Case, reference: Path) -> Figures:
    result, seconds = timed(lambda: fv.solve(problem_of(case), rtol=ACCURACY))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    figures = {"seconds": seconds, "bytes": peak, "steps": result.iterations, **result.counts}
    x, result = result.x, None
    return figures | {"error": error_against(case, reference)(x)}


def repeated(case: Case) -> Figures:
    """The second solve, after the load has changed by a hundredth."""
    problem = problem_of(case)
    fv.solve(problem)
    case.load.value *= 1.01
    result, seconds = timed(lambda: fv.solve(problem))
    return {"seconds": seconds, **result.counts}


def projection(case: Case) -> Figures:
    """The mean over the first steps of one of the papers' methods, after the first projection."""
    times = []

    def clocked(H: Any, x0: np.ndarray, x1: np.ndarray) -> Any:
        project = H.P

        def P(x: np.ndarray, step: float) -> np.ndarray:
            y, seconds = timed(lambda: project(x, step))
            times.append(seconds)
            return y

        H.P = P
        yield from fv.methods.InertialReflectedGradient().steps(H, x0, x1)

    list(islice(fv.iterate(problem_of(case), clocked), 20))
    return {"seconds": float(np.mean(times[1:])), "projections": len(times)}


def with_snes(name: str, n: int, case: Case, solver: str, reference: Path) -> Callable[[], Figures]:
    error, coarser = error_against(case, reference), []
    while solver == "sequenced" and n % 2 == 0 and n > 8:
        n //= 2
        coarser.insert(0, cases.build(name, n))
    transfers = list(map(peers.prolongation, coarser, [*coarser[1:], case]))
    settings = peers.direct(case) if solver == "direct" else peers.krylov(case)

    def measure() -> Figures:
        referee = peers.Referee(error, ACCURACY)

        def solve() -> tuple[np.ndarray, int]:
            guess = None
            for level, prolong in zip(coarser, transfers, strict=True):
                guess = prolong(peers.snes_solve(level, settings, guess, None)[0])
            return peers.snes_solve(case, settings, guess, referee)

        (x, steps), seconds = timed(solve)
        return {"seconds": seconds - referee.seconds, "steps": steps, "error": error(x)}

    return measure


def prepare(name: str, n: int, solver: str, folder: Path) -> Callable[[], Figures]:
    case, reference = cases.build(name, n), folder / f"{name}-{n}.npz"
    if solver in ("direct", "gamg", "sequenced"):
        return with_snes(name, n, case, solver, reference)
    return {
        "funcvi": lambda: with_funcvi(case, reference),
        "repeated": lambda: repeated(case),
        "projection": lambda: projection(case),
        "linear": lambda: dict(
            zip(
                ("steps", "seconds"), timed(lambda: peers.linear_solve(case, ACCURACY)), strict=True
            )
        ),
    }[solver]


def main(name: str, n: str, solver: str, folder: str) -> None:
    prepare(name, WARM_UP_SIZE.get(name, 64), solver, Path(folder))()  # loads the compiled code
    measure = prepare(name, int(n), solver, Path(folder))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"ready": True}), flush=True)
    for _ in range(4):
        figures = measure()
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(figures), flush=True)
        if figures["seconds"] > 6:
            break


if __name__ == "__main__":
    main(*sys.argv[1:])
