"""Optimal control: write the objective and the state equation, and UFL derives the adjoint.

A bounded flux through the right side heats a semilinear plate towards a target.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import funcvi as fv

domain = mesh.create_unit_square(MPI.COMM_WORLD, 32, 32)
V = fem.functionspace(domain, ("P", 1))
right = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(x[0], 1))
tags = mesh.meshtags(domain, 1, np.sort(right), np.ones(len(right), np.int32))
ds = ufl.ds(1, domain=domain, subdomain_data=tags)

y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
target = ufl.SpatialCoordinate(domain)[1]
F = (ufl.inner(ufl.grad(y), ufl.grad(v)) + (y + y**3) * v) * ufl.dx - u * v * ds
J = (y - target) ** 2 / 2 * ufl.dx + 0.01 * u**2 / 2 * ds

gradient = fv.ReducedGradient(J, F, y, u)
space = fv.L2(V, region=(tags, 1))  # for a distributed control, just fv.L2(V)
problem = fv.Problem(space, gradient, fv.Box(0.0, 1.5))
result = fv.solve(problem)

uncontrolled, best = gradient.objective(0.0), gradient.objective(result.x)
print(result.message)
print(f"The objective falls from {uncontrolled:.5f} to {best:.5f}.")
panels = [fv.Field("state", gradient.state(result.x)), fv.Field("control", result.function)]
fv.plots.solution(result, "out/control.png", panels)
