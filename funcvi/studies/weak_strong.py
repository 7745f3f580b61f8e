"""The norm of the error beside its pairings, on problems whose only solution is 0.

Each run differs from the one before it in one thing. The anchor is the start: one at the solution
would bring the norm down even if A were 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from funcvi import methods
from funcvi.errors import look_up
from funcvi.examples.example import Example
from funcvi.examples.loading import load_problem
from funcvi.methods.base import Method
from funcvi.runtime.checks import check_count
from funcvi.runtime.parallel import Vector
from funcvi.solving.driver import iterate
from funcvi.spaces.base import Space

MODES = 4


def _fading(n: int) -> float:
    return (n + 1) ** -0.6


def _tseng_runs(x0: Any) -> dict[str, Method]:
    anchored = {"theta": 0, "anchor": x0, "adaptive": False}
    return {
        "fading steps, no anchor": methods.Tseng(_fading),
        "fixed steps, no anchor": methods.Tseng(0.5),
        "fixed steps, anchored at x₀": methods.ViscosityTseng(0.5, **anchored),
        "fading steps, anchored at x₀": methods.ViscosityTseng(_fading, **anchored),
    }


def _reflected_runs(x0: Any) -> dict[str, Method]:
    return {
        "the method of 2023, no anchor": methods.InertialReflectedGradient(),
        "Maingé's, no anchor": methods.ViscosityReflectedGradient(alpha=0),
        "Maingé's, anchored at x₀": methods.ViscosityReflectedGradient(anchor=x0),
    }


RUNS = {"hundal": _reflected_runs, "rotation": _tseng_runs, "rotation-obstacle": _tseng_runs}


@dataclass(frozen=True)
class Trace:
    """One run on one mesh. Its `remark` tells it from the other runs."""

    method: str
    cells: int
    steps: list[int] = field(default_factory=list)
    norms: list[float] = field(default_factory=list)
    pairings: list[float] = field(default_factory=list)  # the largest with cos(jπt), j < 4
    snapshots: dict[int, np.ndarray] = field(default_factory=dict)  # rows t and x₁(t)
    touching: list[float] = field(default_factory=list)  # the share of (0, 1) on the floor
    problem: str = "rotation"
    floor: float = -np.inf
    remark: str = ""
    coefficients: list[Vector] = field(default_factory=list)  # of x₁, in 1 and √2 cos(jπt), j < 4


def graph_of(space: Space, t: Vector, values: Vector) -> np.ndarray:
    table = np.concatenate(space.ranks.gather(np.array([t, values])), axis=1)
    return table[:, np.argsort(table[0])]


def weak_against_strong(
    cells: Iterable[int] = (16, 64, 1024), steps: int = 10_000, *, problem: str = "rotation"
) -> list[Trace]:
    """A trace for each mesh and run, on `hundal`, `rotation` or `rotation-obstacle`."""
    problem, steps = look_up("problem for this study", problem, RUNS), check_count("steps", steps)
    traces = []
    for count in cells:
        example = load_problem(problem, n=count)
        for remark, method in RUNS[problem](example.x0).items():
            trace = Trace(method.name, count, problem=problem, remark=remark)
            traces.append(_traced(trace, example, method, steps))
    return traces


def _traced(blank: Trace, example: Example, method: Method, steps: int) -> Trace:
    space, terms = example.problem.space, example.problem.oracle().problem.terms
    lower = np.full(space.size, -np.inf) if terms is None else terms.bounds[0]
    trace, width = replace(blank, floor=space.ranks.max(lower)), space.dofs // blank.cells
    t = space.vector(lambda x: x[[0] * width])
    parts = np.arange(space.size) % width == np.arange(width)[:, None]
    tests = [np.cos(j * np.pi * t) * part for part in parts for j in range(MODES)]
    decades = {10**k for k in range(1, len(str(steps)))}
    recorded = decades | set(np.geomspace(1, steps, 150).round().astype(int).tolist())
    for state in islice(iterate(example.problem, method, x0=example.x0), steps):
        if state.iteration in recorded:
            pairings = np.array([space.inner(state.x, test) for test in tests])
            trace.steps.append(state.iteration)
            trace.norms.append(space.norm(state.x))
            trace.pairings.append(float(np.abs(pairings).max()))
            trace.coefficients.append(pairings[:MODES] * np.where(np.arange(MODES), 2**0.5, 1))
            assert state.y is not None  # the projected point
            trace.touching.append(space.ranks.sum(np.sum(state.y <= lower)) / trace.cells)
        if state.iteration in decades:
            trace.snapshots[state.iteration] = graph_of(space, t[::width], state.x[::width])
    return trace
