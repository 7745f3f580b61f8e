"""Time stepping: a slab of ice melts from its warm end, one inequality a step (Stefan's problem).

The unknown is the time integral of the temperature, which is positive exactly in the water.
Build the problem once; every solve reads the present constants, coefficients and boundary values.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import funcvi as fv

domain = mesh.create_unit_interval(MPI.COMM_WORLD, 400)
V = fem.functionspace(domain, ("P", 1))
time, dt = fem.Constant(domain, 0.0), 0.0025
warm_end = fem.dirichletbc(time, fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0)), V)

u, before, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
latent_heat = 1.0
F = ((u - before) / dt * v + ufl.inner(ufl.grad(u), ufl.grad(v)) + latent_heat * v) * ufl.dx
problem = fv.Problem(fv.H1(V, [warm_end]), fv.WeakForm(F, u), fv.Box(lower=0.0))

for step in range(1, 101):
    time.value = step * dt
    result = fv.solve(problem)  # starts from the last answer
    before.x.array[:] = result.function.x.array

positions = problem.space.vector(lambda x: x[0])
front = domain.comm.allreduce(positions[result.active].min(initial=1.0), MPI.MIN)
print(f"At t = {float(time):g} the front is at {front:.4f}; Neumann's solution has 0.6201.")
fv.plots.solution(result, "out/time_stepping.png")
