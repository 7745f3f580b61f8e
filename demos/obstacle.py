"""A membrane sags onto a flat floor: the smallest complete example."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import funcvi as fv

domain = mesh.create_unit_square(MPI.COMM_WORLD, 64, 64)
V = fem.functionspace(domain, ("P", 1))
ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1))
bc = fem.dirichletbc(0.0, ends, V)

u, v = fem.Function(V), ufl.TestFunction(V)
weight = fem.Constant(domain, 8.0)
F = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + weight * v * ufl.dx

problem = fv.Problem(fv.H1(V, [bc]), fv.WeakForm(F, u), fv.Box(lower=-0.25))
result = fv.solve(problem)
print(result.message)

# The floor carries the membrane between x = 1/4 and x = 3/4, and so half of its weight.
pressure = problem.space.function(result.multiplier)
carried = domain.comm.allreduce(fem.assemble_scalar(fem.form(pressure * ufl.dx)))
print(f"The floor carries {carried:.4f} of the weight {float(weight):g}.")
fv.plots.solution(result, "out/obstacle.png")
