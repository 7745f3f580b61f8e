"""The two things that strong convergence gives: a norm that vanishes, and a choice of solution."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np

from funcvi import methods
from funcvi.errors import look_up
from funcvi.examples.loading import load_problem
from funcvi.runtime.checks import check_count
from funcvi.runtime.parallel import Vector
from funcvi.solving.driver import iterate, solve
from funcvi.spaces.base import Space


def _fading(n: int) -> float:
    return (n + 1) ** -0.6


# For each problem: a method that converges only weakly, one that happens to do better, and an
# anchored one.
ROTATION_METHODS = {
    "rotation": [
        methods.InertialTseng(step=_fading),
        methods.Extragradient(step=0.5),
        methods.ViscosityExtragradient(step=0.5),
    ],
    "rotation-obstacle": [
        methods.Tseng(step=_fading),
        methods.Extragradient(step=0.5),
        methods.ViscosityTseng(step=0.5),
    ],
}
REMARKS = "fading steps, no anchor", "a fixed step, no anchor", "a fixed step, anchored"
STARTS = {
    "sin 3πt": lambda t: np.sin(3 * np.pi * t[0]),
    "−t": lambda t: -t[0],
    "cos 5t − ½": lambda t: np.cos(5 * t[0]) - 0.5,
}


@dataclass(frozen=True)
class Trace:
    """One method on one mesh of `rotation` or `rotation-obstacle`, whose only solution is 0."""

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


@dataclass(frozen=True)
class Limit:
    """Where one method ends on `positive-part`, from one start."""

    method: str
    start: str
    graph: np.ndarray  # rows t and x(t)
    distance: float  # from the solution nearest the anchor


@dataclass(frozen=True)
class Choice:
    anchor: np.ndarray
    predicted: np.ndarray
    limits: list[Limit]


def graph_of(space: Space, t: Vector, values: Vector) -> np.ndarray:
    table = np.concatenate(space.ranks.gather(np.array([t, values])), axis=1)
    return table[:, np.argsort(table[0])]


def weak_against_strong(
    cells: Iterable[int] = (16, 64, 1024), steps: int = 10_000, *, problem: str = "rotation"
) -> list[Trace]:
    """The norm of the error beside its pairings with fixed test functions."""
    problem = look_up("problem for this study", problem, ROTATION_METHODS)
    decades = {10**k for k in range(1, len(str(check_count("steps", steps))))}
    recorded = decades | set(np.geomspace(1, steps, 150).round().astype(int).tolist())
    traces = []
    for count in cells:
        example = load_problem(problem, n=count)
        space, lower = example.problem.space, example.problem.oracle().bounds[0]
        t, floor = space.vector(lambda x: x[[0, 0]]), space.ranks.max(lower)
        is_first = np.arange(space.size) % 2 == 0
        tests = [np.cos(j * np.pi * t) * side for j in range(4) for side in (is_first, ~is_first)]
        for method, remark in zip(ROTATION_METHODS[problem], REMARKS, strict=True):
            trace = Trace(method.name, count, problem=problem, floor=floor, remark=remark)
            traces.append(trace)
            for state in islice(iterate(example.problem, method, x0=example.x0), steps):
                if state.iteration in recorded:
                    trace.steps.append(state.iteration)
                    trace.norms.append(space.norm(state.x))
                    trace.pairings.append(max(abs(space.inner(state.x, test)) for test in tests))
                    assert state.y is not None  # the projected point
                    trace.touching.append(space.ranks.sum(np.sum(state.y <= lower)) / count)
                if state.iteration in decades:
                    trace.snapshots[state.iteration] = graph_of(space, t[::2], state.x[::2])
    return traces


def choice_of_solution(n: int = 256) -> Choice:
    """On `positive-part`, only anchored methods end at one solution from every start."""
    problem = load_problem("positive-part", n=n).problem
    space = problem.space
    t = space.vector(lambda x: x[0])
    anchor = 1.5 * np.sin(2 * np.pi * t)
    predicted = problem.project(np.minimum(anchor, 0))
    contenders: list[Any] = [
        methods.Extragradient(),
        methods.InertialReflectedGradient(),
        methods.ViscosityTseng(anchor=anchor),
        methods.ViscosityReflectedGradient(anchor=anchor),
    ]
    limits = []
    for method in contenders:
        for name, start in STARTS.items():
            x = solve(problem, method, x0=start).x
            limits.append(
                Limit(method.name, name, graph_of(space, t, x), space.norm(x - predicted))
            )
    return Choice(graph_of(space, t, anchor), graph_of(space, t, predicted), limits)
