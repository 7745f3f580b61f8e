"""Maingé's paper has no experiments. This shows its two claims: a line search, and a choice."""

from itertools import islice
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import funcvi as fv
from funcvi.methods import ViscosityReflectedGradient

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

# On the box, x + x³ has L = 76; near its solution 0 the slope is 1. The anchor is the start.
problem = fv.Problem(fv.Euclidean(10), fv.Operator(lambda x: x + x**3), fv.Box(-5, 5))
safe = 0.9 * (np.sqrt(2) - 1) / 76
contenders = {
    "line search": ViscosityReflectedGradient(step=safe, max_step=10),
    "fixed step, safe for L": ViscosityReflectedGradient(0.99 * safe, line_search=False),
    "fixed step, too long": ViscosityReflectedGradient(0.3, line_search=False),
}
errors = {}
for label, method in contenders.items():
    states = islice(fv.iterate(problem, method, x0=5.0), 5000)
    errors[label] = [np.linalg.norm(state.x) for state in states]
    left.loglog(range(1, 5001), errors[label], label=label)
    print(f"{label:24} error {errors[label][-1]:.1e} after 5,000 steps")
left.set(title="The step size, for x + x³", xlabel="iteration n", ylabel="‖xₙ − x*‖")
left.legend(frameon=False)

# Every x ≤ 0 in the unit ball solves this one, and the anchor picks the nearest.
problem = fv.load_problem("positive-part").problem
space, distances = problem.space, []
t = space.vector(lambda t: t[0])
for label, anchor in {"t − ½": t - 0.5, "3 cos 4t": 3 * np.cos(4 * t)}.items():
    predicted = problem.project(np.minimum(anchor, 0))
    result = fv.solve(problem, ViscosityReflectedGradient(anchor=anchor), x0=-t)
    distances.append(space.norm(result.x - predicted))
    print(f"anchor {label:9} ends {distances[-1]:.1e} from the solution nearest to it")
    [line] = right.plot(t, result.x, label=f"the limit for the anchor {label}")
    right.plot(t, anchor, ":", color=line.get_color())
right.set(title="The choice, on positive-part; anchors are dotted", xlabel="t")
right.legend(frameon=False)
Path("out").mkdir(exist_ok=True)
figure.savefig("out/mainge.png", dpi=100)
