"""Run by test_mpi.py, first on one rank. Prints errors, for data that depend on the partition."""

import json
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from fem_problems import laplace, mixed_space, square, wall
from ufl import dx, inner

import funcvi as fv
from funcvi.fem.regions import region_of
from funcvi.gallery.shorthand import integrate, l2_norm

warnings.simplefilter("ignore")
comm, errors, folder = MPI.COMM_WORLD, {}, Path(sys.argv[1])


def ramp(domain, shape):
    x = ufl.SpatialCoordinate(domain)
    return ufl.as_vector([1 + i + x[0] for i in range(shape[0])]) if shape else 1 + x[0] + 2 * x[1]


def reload(label, domain, element):
    V = fem.functionspace(domain, element)
    space, u, v = fv.L2(V), fem.Function(V), ufl.TestFunction(V)
    exact = ramp(domain, u.ufl_shape)
    result = fv.solve(fv.Problem(space, fv.WeakForm(inner(u - exact, v) * dx, u)))
    result.save(folder / f"{label}-{comm.size}.npz")
    for path in comm.bcast(list(folder.glob(f"{label}-*.npz"))):
        errors[path.stem] = l2_norm(space.function(fv.load_solution(path)) - exact, dx)


flat, solid = square(4), mesh.create_unit_cube(comm, 2, 2, 2)
flux = basix.ufl.element("RT", "triangle", 2)
reload("mixed", flat, basix.ufl.mixed_element([basix.ufl.element("DG", "triangle", 1), flux]))
reload("bernstein", flat, fv.bernstein(flat, 3, (2,)).ufl_element())
reload("curl", solid, ("N1curl", 2))
half = mesh.create_submesh(flat, 2, mesh.locate_entities(flat, 2, lambda x: x[0] < 0.51))[0]
reload("half", half, ("P", 3))
skin = mesh.locate_entities_boundary(solid, 2, lambda x: x[2] < 1e-9)
try:  # DOLFINx lists a facet's vertices in an order that follows the ranks
    reload("skin", mesh.create_submesh(solid, 2, skin)[0], ("P", 1))
except fv.FuncviError as error:
    assert comm.size > 1 and "submesh of facets" in str(error)

# A membrane that hangs on a wire inside a mesh without ghosts, which carries the whole load.
bare = square(6, ghost_mode=mesh.GhostMode.none)
lines = mesh.locate_entities(bare, 1, lambda x: np.isclose(x[0], 0.5) | np.isclose(x[1], 0.5))
wire = region_of(bare, 1, lines)
V = fem.functionspace(bare, ("P", 1))
u, v = fem.Function(V), ufl.TestFunction(V)
operator = fv.WeakForm(laplace(u, v) + 8 * v * dx, u)
result = fv.solve(fv.Problem(fv.H1(V), operator, fv.Box(0, region=wire)))
errors["wire"] = integrate(wire.integral(result.space.function(result.multiplier))) - 8

V = fem.functionspace(flat, ("P", 2))
y, g, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
operator = fv.WeakForm(laplace(y, v) + (y + 8) * v * dx, y)
box = fv.Box(0) & fv.Box(upper=1, region=lambda x: x[0] < 1e-9)
errors["degree 2"] = np.abs(fv.solve(fv.Problem(fv.H1(V), operator, box)).multiplier - 8).max()

J = (y - ramp(flat, ())) ** 2 * dx + 0.1 * (g - ramp(flat, ())) ** 2 * ufl.ds
gradient = fv.ReducedGradient(J, laplace(y, v), y, g, [fem.dirichletbc(g, wall(V))])
result = fv.solve(fv.Problem(fv.L2(V, region=lambda x: x[0] > -1), gradient), rtol=1e-9)
errors["control"] = l2_norm(gradient.state(result.x) - ramp(flat, ()), dx)

W = mixed_space(4)
w, space = fem.Function(W), fv.L2(fem.functionspace(W.mesh, ("P", 1, (2,))))
w.sub(0).interpolate(lambda x: [1 + x[0], 2 + x[0]])
errors["part"] = l2_norm(space.function(w.sub(0)) - ramp(W.mesh, (2,)), dx)

waiting = petsc.assemble_matrix(fem.form(ufl.TrialFunction(V) * v * dx))
result = fv.solve(fv.Problem(fv.L2(V), fv.Affine(waiting, -fv.L2(V).weights())))
errors["unassembled"] = np.abs(result.x - 1).max()

worst = {label: comm.allreduce(abs(float(error)), MPI.MAX) for label, error in errors.items()}
if comm.rank == 0:
    print(json.dumps(worst))
