"""Shehu, Li and Dong, Tables 1 and 2 and Figure 1: steps until ‖x‖ ≤ 0.05 on a random polyhedron.

The paper gives neither its random data nor their distribution, so there are two readings here:
entries in (0, 1), as from MATLAB's rand, and in (−2, 2), as in the other papers. Its start, "the
unit vector", is taken to be all ones. An argument gives the number of rows to run.
"""

import sys
from itertools import islice
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import funcvi as fv
from funcvi import methods

LIMIT = 30_000
READINGS = {"(0, 1)": (0, 1), "(−2, 2)": (-2, 2)}
NAMES = "Alg 3.3", "Kraikaew–Saejung", "Malitsky–Semenov", "Nadezhkina–Takahashi"
# By constraints k and dimension m: the paper's Alg 3.3, Alg 1, Alg 2 and Alg 3.
PUBLISHED = {
    (20, 10): (157, 401, 342, 771),
    (20, 20): (851, 1338, 949, 3959),
    (20, 30): (1148, 4764, 1584, 13432),
    (30, 20): (913, 926, 974, 5433),
    (30, 30): (1092, 2974, 1686, 8376),
    (30, 40): (1659, 7871, 1780, 9604),
}


def norms_until_small(problem, method):
    norms = []
    for state in islice(fv.iterate(problem, method, x0=1.0), LIMIT):
        norms.append(np.linalg.norm(state.x))
        if norms[-1] <= 0.05:
            break
    return norms


def runs(k, m, low, high):
    random = np.random.default_rng(0)
    B, S = random.uniform(low, high, (2, m, m))
    M = B @ B.T + np.triu(S, 1) - np.triu(S, 1).T + np.diag(random.uniform(0, high, m))
    polyhedron = fv.Polyhedron(random.uniform(low, high, (k, m)), random.uniform(0, high, k))
    problem, L = fv.Problem(fv.Euclidean(m), fv.Affine(M), polyhedron), np.linalg.norm(M, 2)
    contenders = [
        methods.HalpernHyperplane(safeguard=False, step=1),
        methods.HalpernSubgradientExtragradient(step=1 / (L + 8)),
        methods.HybridProjection(step=1 / (2 * L + 1), k=2 * L + 2, lipschitz=L),
        methods.HybridExtragradient(step=1 / (L + 2)),
    ]
    return [norms_until_small(problem, method) for method in contenders]


measured = {}
figure, panels = plt.subplots(1, 2, figsize=(10, 4), sharex=True, sharey=True, layout="constrained")
for (reading, ends), axes in zip(READINGS.items(), panels, strict=True):
    print(f"\nEntries in {reading}: measured (published)\n k   m", *(f"{n:>20}" for n in NAMES))
    for (k, m), published in islice(PUBLISHED.items(), int(sys.argv[1]) if sys.argv[1:] else None):
        found = runs(k, m, *ends)
        counts = measured[reading, k, m] = [len(norms) for norms in found]
        cells = [
            f"{'>' * (ours == LIMIT)}{ours} ({theirs})"
            for ours, theirs in zip(counts, published, strict=True)
        ]
        print(f"{k:2} {m:3}", *(f"{cell:>20}" for cell in cells))
        if (k, m) == (20, 20):
            for name, norms, theirs in zip(NAMES, found, published, strict=True):
                [line] = axes.loglog(range(1, len(norms) + 1), norms, label=name)
                axes.plot(theirs, 0.05, "o", color=line.get_color(), markeredgecolor="black")
    axes.set(title=f"entries in {reading}", xlabel="iteration n", ylabel="‖xₙ‖")
panels[0].legend(frameon=False)
figure.suptitle("Figure 1, with k = m = 20. The dots are the published counts.")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/shehu_li_dong.png", dpi=100)
