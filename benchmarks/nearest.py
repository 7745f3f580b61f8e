"""The time to come within 1e-3 of the solution nearest to an anchor, on `floating-membrane`.

`tikhonov` runs to its own verdict, at the rtol that promises this error. The papers' methods are
stopped, at no cost, the moment that their true error is that small.
"""

import sys
import time

import numpy as np
from measure import timed

import funcvi as fv

ERROR, N, REPEATS = 1e-3, 128, 3
PEERS = ["viscosity-tseng", "viscosity-reflected-gradient", "halpern-hyperplane"]
LONGEST = 1.5  # times the best peer so far


def fresh(n: int) -> fv.Example:
    return fv.load_problem("floating-membrane", n=n)


def peer_effort(name: str, anchor: float, n: int, exact: np.ndarray, cap: float) -> tuple:
    example, paused, reached = fresh(n), 0.0, []
    norm = example.problem.space.norm

    def watch(state: fv.methods.State) -> bool:
        nonlocal paused
        now = time.perf_counter()
        offers = [state.x] if state.y is None else [state.x, state.y]
        if min(norm(each - exact) for each in offers) <= ERROR * norm(exact):
            reached.append((now - began - paused, state.iteration))
        paused += time.perf_counter() - now
        return bool(reached) or now - began - paused > cap

    method, began = fv.methods.NAMES[name](anchor=anchor), time.perf_counter()
    fv.solve(example.problem, method, x0=example.x0, rtol=ERROR / 10, callback=watch, check=False)
    return (*reached[0], name) if reached else (np.inf, 0, name)


def nearest_row(anchor: float, n: int) -> list[str]:
    def ours(rtol: float) -> tuple[fv.Result, float]:
        example, method = fresh(n), fv.methods.Tikhonov(anchor)
        return timed(lambda: fv.solve(example.problem, method, x0=example.x0, rtol=rtol))

    exact = ours(1e-7)[0].x
    result, seconds = min((ours(ERROR / 10) for _ in range(REPEATS)), key=lambda run: run[1])
    best = (np.inf, 0, "")
    for name in PEERS:
        print(f"{name}, anchor {anchor}", file=sys.stderr)
        best = min(best, peer_effort(name, anchor, n, exact, LONGEST * best[0]))
    error = result.space.norm(result.x - exact) / result.space.norm(exact)
    row = [f"{anchor:g}", f"{len(exact):,}", f"{seconds:.2f} s", str(result.iterations)]
    peer = [f"`{best[2]}`", f"{best[0]:.1f} s", f"{best[1]:,}"]
    return [*row, f"{error:.0e}", *peer, f"{best[0] / seconds:.0f}"]


def nearest_rows(shrink: int) -> list[list[str]]:
    heads = ["Anchor", "Unknowns", "`tikhonov`", "Steps", "Error", "Best of the papers", "Its time"]
    rows = [nearest_row(anchor, N // shrink) for anchor in (0.0, 2.5)]
    return [[*heads, "Its steps", "Ratio"], *rows]
