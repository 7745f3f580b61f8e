"""Adaptive studies beside uniform refinement, and beside one solve on their own last mesh."""

import sys
import tempfile

import numpy as np
from measure import timed

import funcvi as fv

# The first mesh's cells a side, and the most unknowns.
RUNS = {"l-shape": (8, 120_000), "obstacle": (16, 120_000), "signorini": (12, 130_000)}
RUNS |= {"signorini-3d": (4, 40_000)}


def span(values: list[float], style: str) -> str:
    return f"{min(values):{style}} to {max(values):{style}}" if values else ""


def cost_row(name: str, n: int, most: int) -> tuple[list[str], fv.studies.Refinement]:
    def without_figures(mesh: object) -> fv.Problem:
        return fv.load_problem(name, mesh=mesh).problem

    study = fv.studies.refine(name, n=n, adaptive=True, max_dofs=most)
    first = fv.studies.refine(name, n=n, adaptive=True, levels=1).mesh.mesh
    options = {"mesh": first, "adaptive": True, "levels": len(study.levels)}
    again, whole = timed(lambda: fv.studies.refine(without_figures, **options))
    cold, alone = timed(lambda: fv.solve(without_figures(again.mesh.mesh)))
    with tempfile.TemporaryDirectory() as folder:
        again.save(folder)
        fv.solve(without_figures(f"{folder}/mesh.xdmf"))  # compiles for the file's kind of mesh
        from_file = timed(lambda: fv.solve(without_figures(f"{folder}/mesh.xdmf")))[1]
    cycles = [count for each in study.levels if (count := each["counts"]["v_cycles"])]
    exact = [each for each in study.levels if "h1_error" in each["values"]]
    shares = [each["estimated_error"] / each["values"]["h1_error"] for each in exact]
    row = [
        f"`{name}`",
        str(len(study.levels)),
        f"{study.levels[-1]['dofs']:,}",
        span(shares, ".2f"),
    ]
    row += [span(cycles, "d"), str(cold.counts["v_cycles"]), f"{whole:.1f} s"]
    return [*row, f"{whole / alone:.1f}", f"{whole / from_file:.1f}"], study


def saving(study: fv.studies.Refinement, error: float) -> float:
    """The unknowns with which the study reaches this error, between two of its levels."""
    errors, dofs = np.log([(r["values"]["h1_error"], r["dofs"]) for r in study.levels[::-1]]).T
    return float(np.exp(np.interp(np.log(error), errors, dofs)))


def width_at_edge(result: fv.Result) -> float:
    """Of the facet in which the contact of `signorini` ends on the right."""
    x, y = result.space.vector(lambda x: x[:2]).reshape(-1, 2).T
    last = x[result.active[1::2]].max()
    return float(x[(y > -1e-12) & (x > last)].min() - last)


def adaptive_tables(shrink: int) -> list[list[list[str]]]:
    costs = [["Problem", "Meshes", "Unknowns", "Estimate over error", "V-cycles", "Cold", "Time"]]
    costs[0] += ["Over the last solve", "Over that with reading"]
    studies = {}
    for name, (n, most) in RUNS.items():
        print(name, file=sys.stderr)
        row, studies[name] = cost_row(name, n, most // shrink**2)
        costs.append(row)
    gains = [["Measure", "Value", "Uniform unknowns", "Adaptive unknowns", "Ratio"]]
    for each in fv.studies.refine("l-shape", n=128 // shrink, levels=3).levels:
        error, dofs = each["values"]["h1_error"], each["dofs"]
        ours = saving(studies["l-shape"], error)
        figures = f"{error:.3f}", f"{dofs:,}", f"{ours:,.0f}", f"{dofs / ours:.0f}"
        gains.append(["H¹ error of `l-shape`", *figures])
    uniform = fv.solve(fv.load_problem("signorini", n=768 // shrink).problem)
    width, dofs = width_at_edge(uniform), uniform.space.dofs
    for levels in range(1, len(studies["signorini"].levels) + 1):
        result = fv.studies.refine("signorini", n=12, adaptive=True, levels=levels).result
        if width_at_edge(result) <= 1.1 * width:
            ours = result.space.dofs
            figures = f"{width:.4f}", f"{dofs:,}", f"{ours:,}", f"{dofs / ours:.0f}"
            gains.append(["cell at the edge of contact in `signorini`", *figures])
            break
    return [gains, costs]
