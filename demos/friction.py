"""Friction: a concrete block rests on a slope of rock. Part of its base slips, and part sticks.

A film of wet clay lies between them. It shears at a fixed stress, whatever the pressure, and that
is Tresca's law. Nothing but the slope holds the block, so there are no Dirichlet values. All is
per metre of depth, in plane strain.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dot

import funcvi as fv

length, height, slope = 4.0, 1.0, np.radians(20)  # m
young, poisson, strength = 30e9, 0.2, 9e3  # Pa
unit_weight = 2400 * 9.81  # N/m³

# Mesh the block upright, and tilt it so that it descends to the right.
block = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [length, height]], [128, 32])
downhill = np.array([np.cos(slope), -np.sin(slope)])
upwards = np.array([np.sin(slope), np.cos(slope)])
block.geometry.x[:, :2] = block.geometry.x[:, :2] @ [downhill, upwards]


def base(x):
    return np.isclose(upwards @ x[:2], 0)


V = fem.functionspace(block, ("P", 1, (2,)))
u, v, n = fem.Function(V), ufl.TestFunction(V), ufl.FacetNormal(block)
mu, lam = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
stress = 2 * mu * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(2)
F = (ufl.inner(stress, ufl.grad(v)) + unit_weight * v[1]) * ufl.dx

# The base may not move into the slope. Moving along it costs the strength times the distance.
contact = fv.Box(upper=0, of=lambda u: dot(u, n), region=base)
tresca = fv.Norm(strength, of=lambda u: u - dot(u, n) * n, region=base)
result = fv.solve(fv.Problem(fv.H1(V), fv.WeakForm(F, u), contact, nonsmooth=tresca))

# Each term reports the traction that it exerts, in pascals, and where it is active.
reaction = result.reactions["box"].multiplier
traction, sticks = result.reactions["norm"]
pressure, friction = -reaction, -dot(traction, ufl.as_vector(downhill))


def over_base(field):
    on_base = ufl.conditional(dot(n, ufl.as_vector(upwards)) < -0.5, field, 0)
    return block.comm.allreduce(fem.assemble_scalar(fem.form(on_base * ufl.ds)))


# Together they carry the weight: its cosine across the slope, and its sine along it.
weight = unit_weight * length * height
normal_force, friction_force, stuck = over_base(pressure), over_base(friction), over_base(sticks)
print(f"Normal force {normal_force:.0f} N/m; statics has {weight * np.cos(slope):.0f}.")
print(f"Friction {friction_force:.0f} N/m; statics has {weight * np.sin(slope):.0f}.")
print(f"{stuck:.2f} m of the base sticks; it needs a strength of {friction_force / length:.0f} Pa.")

# The reactions have the nodes of V. Gather those of the base, in order.
x = V.tabulate_dof_coordinates().T
pushes, pulls = -reaction.x.array / 1e3, -traction.x.array.reshape(-1, 2) @ downhill / 1e3
nodal = np.c_[downhill @ x[:2], pushes, pulls, sticks.x.array][base(x)]
s, p, t, held = np.unique(np.concatenate(block.comm.allgather(nodal)), axis=0).T
lines = {
    "pressure": (s, p),
    "friction, sticking": (s[held == 1], t[held == 1]),
    "friction, slipping": (s[held == 0], t[held == 0]),
}
panels = [
    fv.Field("displacement downhill, in µm", 1e6 * dot(result.function, ufl.as_vector(downhill))),
    fv.Curves("tractions on the base, in kPa", "distance downhill, in m", lines),
]
fv.plots.solution(result, "out/friction.png", panels)
