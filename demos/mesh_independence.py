"""The metric decides: one method on one problem, in H¹, in L² and on raw coefficients."""

import funcvi as fv

studies = {}
for label, metric, levels in [("H¹", "h1", 6), ("L²", "l2", 3), ("coefficients", "euclidean", 4)]:
    studies[label] = fv.studies.refine(
        "advection-obstacle",
        "inertial-reflected-gradient",
        n=8,
        levels=levels,
        metric=metric,
        rtol=1e-6,
        max_iter=50_000,
    )
    print(f"{label}: {studies[label].message}")
fv.plots.refinement(studies, "out/mesh_independence.png")
