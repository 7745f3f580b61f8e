"""Control of an obstacle problem, with SciPy's L-BFGS-B and funcvi's derivative.

A membrane y ≥ 0 carries the load f + u. The control u, between 0.01 and 0.03, is to bring y near f
at the least cost: the example 5.2 of Hintermüller and Kopacka.

Such a problem is not convex, since y depends on u through an inequality. L-BFGS-B finds a local
minimum, and may stall if that lies where the contact set is about to change.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.optimize import Bounds, minimize
from ufl import dx, grad, inner

import funcvi as fv


def optimise(n, picture=None):
    square = mesh.create_unit_square(MPI.COMM_SELF, n, n)  # SciPy's optimiser is serial
    V, U = fem.functionspace(square, ("P", 1)), fem.functionspace(square, ("DG", 0))
    y, v, u, f = fem.Function(V), ufl.TestFunction(V), fem.Function(U), fem.Function(V)
    f.interpolate(lambda x: 0.25 - abs(x[0] * x[1] - 0.5))
    edge = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    bc = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, edge), V)
    F = inner(grad(y), grad(v)) * dx - (f + u) * v * dx
    problem = fv.Problem(fv.H1(V, [bc]), fv.WeakForm(F, y), fv.Box(lower=0))
    J = ((y - f) ** 2 / 2 + 0.005 * u**2) * dx
    cost = fem.form(J)

    # SciPy knows only the dot product. In z = √(cell area)·u, that is the inner product of L², and
    # so its steps do not depend on the mesh.
    roots = np.sqrt(fem.assemble_vector(fem.form(ufl.TestFunction(U) * dx)).array)

    def cost_and_gradient(z):
        u.x.array[:] = z / roots
        result = fv.solve(problem, into=y)
        return fem.assemble_scalar(cost), fv.derivative(problem, result, J, u) / roots

    bounds, options = Bounds(0.01 * roots, 0.03 * roots), {"ftol": 1e-13, "gtol": 0}
    run = minimize(
        cost_and_gradient, 0.02 * roots, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )

    if picture:
        u.x.array[:] = run.x / roots
        best = fv.solve(problem, into=y)
        fv.plots.solution(best, picture, [fv.Field("membrane", y), fv.Field("control", u)])
    return run


runs = {32: optimise(32), 64: optimise(64), 128: optimise(128, "out/obstacle_control.png")}
for n, run in runs.items():
    print(f"n = {n:3}: J = {run.fun:.7f} after {run.nfev} solves")
