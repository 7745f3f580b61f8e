"""Maingé's paper has no experiments. This shows its two claims: a line search, and a choice."""

import numpy as np

import funcvi as fv
from funcvi.methods import ViscosityReflectedGradient

# On the box, x + x³ has L = 76; near its solution 0 the slope is 1.
problem = fv.Problem(fv.Euclidean(10), fv.Operator(lambda x: x + x**3), fv.Box(-5, 5))
safe = 0.9 * (np.sqrt(2) - 1) / 76
contenders = {
    "line search": ViscosityReflectedGradient(step=safe, max_step=10, anchor=0.0),
    "fixed step, safe for L": ViscosityReflectedGradient(
        0.99 * safe, anchor=0.0, line_search=False
    ),
    "fixed step, too long": ViscosityReflectedGradient(0.3, anchor=0.0, line_search=False),
}
runs = {}
for label, method in contenders.items():
    result = runs[label] = fv.solve(problem, method, x0=5.0, rtol=1e-6, max_iter=5000, check=False)
    values = result.history[-1]["operator_values"]
    print(f"{label:24} {result.status:10} {result.iterations:5} steps, {values:5} operator values")

# Every x ≤ 0 in the unit ball solves this one, and the anchor picks the nearest.
problem = fv.load_problem("positive-part").problem
space, distances = problem.space, []
for label, anchor in {
    "t − ½": lambda t: t[0] - 0.5,
    "3 cos 4t": lambda t: 3 * np.cos(4 * t[0]),
}.items():
    predicted = problem.project(np.minimum(space.vector(anchor), 0))
    result = fv.solve(problem, ViscosityReflectedGradient(anchor=anchor), x0=lambda t: -t[0])
    distances.append(space.norm(result.x - predicted))
    print(f"anchor {label:9} ends {distances[-1]:.1e} from the solution nearest to it")
