"""Shehu, Li and Dong, Tables 1 and 2: steps until ‖x‖ ≤ 0.05 on a random polyhedron.

The paper gives neither its random data nor their distribution, so the counts cannot agree exactly.
An argument gives the number of rows to run.
"""

import sys
from itertools import islice

import numpy as np

import funcvi as fv
from funcvi import methods

LIMIT = 14_000
# By constraints k and dimension m: the paper's Alg 3.3, Alg 1, Alg 2 and Alg 3.
PUBLISHED = {
    (20, 10): (157, 401, 342, 771),
    (20, 20): (851, 1338, 949, 3959),
    (20, 30): (1148, 4764, 1584, 13432),
    (30, 20): (913, 926, 974, 5433),
    (30, 30): (1092, 2974, 1686, 8376),
    (30, 40): (1659, 7871, 1780, 9604),
}


def steps_needed(problem, method):
    states = islice(fv.iterate(problem, method, x0=1.0), LIMIT)
    return next((state.iteration for state in states if np.linalg.norm(state.x) <= 0.05), None)


measured = {}
print("measured (published)")
print(
    " k   m",
    *(
        f"{name:>18}"
        for name in ("Alg 3.3", "Kraikaew–Saejung", "Malitsky–Semenov", "Nadezhkina–Tak.")
    ),
)
for (k, m), published in islice(PUBLISHED.items(), int(sys.argv[1]) if sys.argv[1:] else None):
    random = np.random.default_rng(0)
    B, S = random.uniform(-2, 2, (2, m, m))
    M = B @ B.T + np.triu(S, 1) - np.triu(S, 1).T + np.diag(random.uniform(0, 2, m))
    polyhedron = fv.Polyhedron(random.uniform(-2, 2, (k, m)), random.uniform(0, 2, k))
    problem, L = fv.Problem(fv.Euclidean(m), fv.Affine(M), polyhedron), np.linalg.norm(M, 2)
    contenders = [
        methods.HalpernHyperplane(safeguard=False, step=1),
        methods.HalpernSubgradientExtragradient(step=1 / (L + 8)),
        methods.HybridProjection(step=1 / (2 * L + 1), k=2 * L + 2, lipschitz=L),
        methods.HybridExtragradient(step=1 / (L + 2)),
    ]
    measured[k, m] = [steps_needed(problem, method) for method in contenders]
    cells = [
        f"{ours or f'>{LIMIT}'} ({theirs})"
        for ours, theirs in zip(measured[k, m], published, strict=True)
    ]
    print(f"{k:2} {m:3}", *(f"{cell:>18}" for cell in cells))
