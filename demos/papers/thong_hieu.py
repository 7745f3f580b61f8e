"""Thong and Hieu, Figures 1 to 14: their measure D beside the true residual.

The paper has no stopping rule, and publishes only how many steps each method took in its plots.
Each runs here for that many, in the order that their costs suggest. A tiny D beside a large
residual is a short step, not a solution. The paper plots D against time, and this against steps.
"""

from contextlib import suppress
from itertools import islice
from math import log
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import funcvi as fv
from funcvi import methods

STEPS = {
    "1/√(n+1)": lambda n: (n + 1) ** -0.5,
    "1/(n+1)": lambda n: 1 / (n + 1),
    **{f"1/((n+1)log^{p})": lambda n, p=p: 1 / ((n + 1) * log(n + 1) ** p) for p in (1, 3, 5, 10)},
}
METHODS = {
    "ISEGM": methods.InertialSubgradientExtragradient,
    "ITEGM": methods.InertialTseng,
    "EGM": methods.Extragradient,
    "M-EGM": methods.Popov,
    "GM": methods.ProjectedGradient,
}
FIGURES = [
    ("harker-pang-shifted", 50, "1/√(n+1)", (644, 626, 311, 318, 605)),
    ("harker-pang-shifted", 100, "1/√(n+1)", (373, 378, 200, 201, 375)),
    ("harker-pang-shifted", 50, "1/(n+1)", (592, 588, 295, 288, 551)),
    ("harker-pang-shifted", 100, "1/(n+1)", (478, 488, 235, 246, 404)),
    ("harker-pang-shifted", 50, "1/((n+1)log^1)", (590, 604, 305, 299, 575)),
    ("harker-pang-shifted", 100, "1/((n+1)log^1)", (534, 535, 270, 273, 558)),
    ("harker-pang-shifted", 50, "1/((n+1)log^5)", (603, 543, 283, 311, 585)),
    ("harker-pang-shifted", 100, "1/((n+1)log^3)", (409, 356, 221, 158, 421)),
    ("harker-pang-shifted", 50, "1/((n+1)log^10)", (351, 382, 197, 193, 405)),
    ("harker-pang-shifted", 100, "1/((n+1)log^10)", (323, 326, 163, 163, 311)),
    ("planar-sine", 2, "1/(n+1)", (175, 183, 82, 94, 191)),
    ("planar-sine", 2, "1/√(n+1)", (205, 191, 91, 101, 205)),
    ("quartic-prox", 50, "1/(n+1)", (91, 90, 133, 86, 164)),
    ("quartic-prox", 50, "1/√(n+1)", (94, 93, 138, 98, 160)),
]


def measure(problem, name, step, count):
    """The paper's D at each step, and the natural residual after the last."""
    distances, before, residual = [], None, np.inf
    with np.errstate(over="ignore", invalid="ignore"), suppress(fv.FuncviError):  # an overflow
        for state in islice(fv.iterate(problem, METHODS[name](step), x0=1.0), count):
            distances.append(np.float64(state.estimate) ** 2)
            if name == "M-EGM" and before:
                distances[-1] = max(np.sum((x - before.y) ** 2) for x in (state.x, before.x))
            before = state
        residual = problem.residual(state.x)
    return distances, residual


measured = {}
picture, grid = plt.subplots(4, 4, figsize=(14, 11), layout="constrained")
for figure, (problem_name, m, step_name, counts) in enumerate(FIGURES, start=1):
    problem, axes = fv.load_problem(problem_name, n=m).problem, grid.flat[figure - 1]
    print(f"\nFigure {figure}: {problem_name}, m = {m}, τ = {step_name}")
    for name, count in zip(METHODS, counts, strict=True):
        D, residual = measure(problem, name, STEPS[step_name], count)
        measured[figure, name] = D[-1], residual
        print(
            f"  {name:6} published steps {count:4}   D = {D[-1]:8.1e}   residual = {residual:8.1e}"
        )
        axes.semilogy(range(1, len(D) + 1), np.clip(D, 1e-31, 1e11), label=name)
    axes.set(title=f"{figure}: m = {m}, τ = {step_name}", xlabel="iteration n", ylim=(1e-30, 1e10))
for axes in grid.flat[len(FIGURES) :]:
    axes.remove()
picture.legend(*grid[0, 0].get_legend_handles_labels(), loc="lower right", frameon=False)
picture.suptitle(
    "Figures 1 to 14: the paper's measure D. A curve that leaves the top has blown up."
)
Path("out").mkdir(exist_ok=True)
picture.savefig("out/thong_hieu.png", dpi=80)
