"""Where methods end on `positive-part`, which has many solutions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from funcvi import methods
from funcvi.examples.loading import load_problem
from funcvi.methods.projection.extragradient import STEP_FRACTION
from funcvi.solving.driver import solve
from funcvi.studies.traces import graph_of

STARTS = {
    "sin 3πt": lambda t: np.sin(3 * np.pi * t[0]),
    "−t": lambda t: -t[0],
    "cos 5t − ½": lambda t: np.cos(5 * t[0]) - 0.5,
}


@dataclass(frozen=True)
class Limit:
    """Where one method ends on `positive-part`, from one start."""

    method: str
    start: str
    graph: np.ndarray = field(repr=False)  # rows t and x(t)
    distance: float  # from the solution nearest the anchor


@dataclass(frozen=True)
class Choice:
    anchor: np.ndarray = field(repr=False)
    predicted: np.ndarray = field(repr=False)
    limits: list[Limit]


def choice_of_solution(n: int = 256) -> Choice:
    """On `positive-part`, only anchored methods end at one solution from every start."""
    problem = load_problem("positive-part", n=n).problem
    space = problem.space
    t = space.vector(lambda x: x[0])
    anchor = 1.5 * np.sin(2 * np.pi * t)
    predicted = problem.project(np.minimum(anchor, 0))
    contenders: list[Any] = [
        methods.Tseng(),
        methods.ViscosityReflectedGradient(alpha=0),
        methods.ViscosityTseng(mu=STEP_FRACTION, theta=0, anchor=anchor),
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
