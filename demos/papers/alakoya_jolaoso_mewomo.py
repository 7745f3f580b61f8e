"""Alakoya, Jolaoso and Mewomo, Tables and Figures 1 to 4: steps until ‖xₙ₊₁ − xₙ‖ < ε‖x₂ − x₁‖.

The published counts do not follow from the published parameters. The paper gives no step for its
Algorithm 1.2; here it is 0.9/L where L = 1 is known, and funcvi's default elsewhere.
The paper's contraction x/5 pulls towards 0, which solves Problems 1 and 2.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import funcvi as fv
from funcvi.methods import ViscosityTseng

ALGORITHMS = "Algorithm 3.1", "Algorithm 1.1", "Algorithm 1.2"
TABLE_2_STARTS = [
    (lambda t: np.abs(t[0]) ** 0.6, lambda t: t[0] ** 3 + 5 * t[0] ** 2 - 1),
    (lambda t: np.exp(-5 * t[0]), lambda t: 5 * (2 * t[0] ** 2 - 1)),
    (lambda t: 5 * np.sin(2 * np.pi * t[0]), lambda t: 4 * np.cos(2 * t[0])),
]
KOJIMA_STARTS = [([1, 2, 0, 1], [1, 1, 1, 1]), ([2, 0, 0, 2], [1, 0, 1, 2])]


def moves_until_small(problem, method, x0, x1, epsilon):
    previous, moves = problem.space.vector(x1), []
    for state in fv.iterate(problem, method, x0=x0, x1=x1):
        moves.append(problem.space.norm(state.x - previous))
        previous = state.x
        if moves[-1] < epsilon * moves[0]:
            return np.array(moves) / moves[0]


measured = {}
figure, grid = plt.subplots(4, 3, figsize=(11, 11), layout="constrained")
panels = iter(grid.flat)


def report(label, problem, starts, epsilon, published, fixed_step=0.9):
    contenders = [
        ViscosityTseng(step=0.9),
        ViscosityTseng(step=0.9, theta=0),
        ViscosityTseng(step=fixed_step, adaptive=False),
    ]
    axes, measured[label] = next(panels), []
    for name, method, theirs in zip(ALGORITHMS, contenders, published, strict=True):
        moves = moves_until_small(problem, method, *starts, epsilon)
        measured[label].append(len(moves))
        [line] = axes.semilogy(range(1, len(moves) + 1), moves, label=name)
        axes.plot(theirs, epsilon, "o", color=line.get_color(), markeredgecolor="black")
    axes.set(title=label, xlabel="iteration n", ylabel="‖xₙ₊₁ − xₙ‖ / ‖x₂ − x₁‖")
    cells = [f"{ours} ({theirs})" for ours, theirs in zip(measured[label], published, strict=True)]
    print(f"{label:32}", *(f"{cell:>14}" for cell in cells))


print(f"{'measured (published)':32}", *(f"{name:>14}" for name in ALGORITHMS))
for m, published in {4: (23, 59, 29), 20: (22, 58, 29), 100: (24, 63, 31)}.items():
    example = fv.load_problem("antidiagonal", n=m)
    report(f"Problem 1, m = {m}", example.problem, (example.x0, example.x1), 1e-4, published)

problem = fv.load_problem("positive-part").problem
for case, published in enumerate([(7, 6, 11), (7, 7, 11), (8, 8, 11)]):
    report(f"Problem 2, case {case + 1}", problem, TABLE_2_STARTS[case], 1e-3, published)

problem = fv.load_problem("kojima-shindo").problem
for epsilon, table in {1e-3: [(15, 35, 18), (18, 36, 23)], 1e-6: [(31, 75, 41)] * 2}.items():
    for case, published in enumerate(table):
        label = f"Problem 3, case {case + 1}, ε = {epsilon:g}"
        report(label, problem, KOJIMA_STARTS[case], epsilon, published, fixed_step=None)

for axes in panels:
    axes.remove()
figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="lower right", frameon=False)
figure.suptitle("Figures 1 to 4. The dots are the published counts.")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/alakoya_jolaoso_mewomo.png", dpi=90)
