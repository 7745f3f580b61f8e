"""Contact: a rigid ball is pressed into an elastic block. One component is bounded, on one face."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import funcvi as fv

block = fv.read_mesh(Path(__file__).parents[1] / "meshes" / "block.msh").refined()
V = fem.functionspace(block.mesh, ("P", 1, (3,)))
clamp = fem.dirichletbc(np.zeros(3), block["bottom"].dofs(V), V)

young, poisson, radius, depth = 200e9, 0.3, 2.0, 0.03
mu, lam = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
u, v = fem.Function(V), ufl.TestFunction(V)
stress = 2 * mu * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(3)
F = ufl.inner(stress, ufl.grad(v)) * ufl.dx


def ball(x):
    return (x[0] ** 2 + x[1] ** 2) / (2 * radius) - depth


gap = fv.Box(upper=ball, component=2, region=block["top"])
problem = fv.Problem(fv.H1(V, [clamp]), fv.WeakForm(F, u), gap)
result = fv.solve(problem)

# The multiplier is the traction on the face, in pascals.
pressure = -problem.space.function(result.multiplier)[2]
force = MPI.COMM_WORLD.allreduce(fem.assemble_scalar(fem.form(pressure * block["top"].measure)))
x = ufl.SpatialCoordinate(block.mesh)
moment = fem.assemble_scalar(fem.form(pressure * (x[0] ** 2 + x[1] ** 2) * block["top"].measure))
contact_radius = np.sqrt(2.5 * MPI.COMM_WORLD.allreduce(moment) / force)  # for Hertz's profile
hertz_radius = np.cbrt(3 * force * radius * (1 - poisson**2) / (4 * young))
print(
    f"Force {force:.3e} N, contact radius {contact_radius:.4f} m; Hertz has {hertz_radius:.4f} m."
)
panels = [fv.Field("vertical displacement", result.function[2]), fv.Field("pressure", pressure)]
fv.plots.solution(result, "out/contact.png", panels)
