"""Your own mesh, with boundaries by name. Run it as a script, or hand it to the command line:

funcvi refine demos/named_boundaries.py --mesh meshes/graded.msh --levels 3
"""

from pathlib import Path

from mpi4py import MPI  # noqa: F401  Import it before DOLFINx.

import ufl
from dolfinx import fem

import funcvi as fv


def problem(mesh, groups):
    """Heat enters on the right and leaves on the left, but the right side cannot pass 1."""
    V = fem.functionspace(mesh, ("P", 1))
    cold = fem.dirichletbc(0.0, groups["left"].dofs(V), V)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx - 3 * v * groups["right"].measure
    thermostat = fv.Box(upper=1.0, region=groups["right"])
    return fv.Problem(fv.H1(V, [cold]), fv.WeakForm(F, u), thermostat)


if __name__ == "__main__":
    groups = fv.read_mesh(Path(__file__).parents[1] / "meshes" / "graded.msh")
    print("The mesh has the groups", ", ".join(groups.groups))
    result = fv.solve(problem(groups.mesh, groups))
    # The solution is u = x, which conducts a flux of 1; the thermostat removes the other 2.
    removed = -result.multiplier[result.active].mean()
    print(f"The thermostat removes a flux of {removed:.6f} per unit length.")
    fv.plots.solution(result, "out/named_boundaries.png")
