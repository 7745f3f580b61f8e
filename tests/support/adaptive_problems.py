"""Problems of the mesh alone, with answers in closed form."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from ufl import div, dx, grad, inner

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet, integrate, l2_norm
from funcvi.mesh.labels import labelled
from funcvi.mesh.pieces import Piece, assembled
from funcvi.mesh.raw import Group, RawMesh
from funcvi.mesh.tagged import TaggedMesh

LENGTH = 2e-5


def sagging(mesh):
    """The unit mesh becomes 20 µm wide. A film between two walls lies on a floor in its middle."""
    mesh.geometry.x[:] *= LENGTH
    V = fem.functionspace(mesh, ("P", 1))
    u, v, t = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)[0] / LENGTH
    walls = dirichlet(V, where=lambda x: np.abs(x[0] / LENGTH - 0.5) > 0.5 - 1e-9)
    F = (inner(grad(u), grad(v)) + 8 / LENGTH**2 * v) * dx
    exact = 4 * ufl.max_value(abs(t - 0.5) - 0.2, 0) ** 2 - 0.36
    problem = fv.Problem(fv.H1(V, [walls]), fv.WeakForm(F, u), fv.Box(lower=-0.36))

    def values(result):
        return {"h1_error": l2_norm(grad(result.function - exact), dx(degree=4))}

    return fv.Example(problem, values=values)


def unlike_fields(mesh):
    """A pressure of 1e5 with a peak on the left, and a fraction of 1e-3 with one on the right."""
    P = basix.ufl.element("P", mesh.basix_cell(), 1)
    V, x = fem.functionspace(mesh, basix.ufl.mixed_element([P, P])), ufl.SpatialCoordinate(mesh)
    peaks = [ufl.exp(-60 * ((x[0] - at) ** 2 + (x[1] - 0.5) ** 2)) for at in (0.25, 0.75)]
    u, v, exact = (
        fem.Function(V),
        ufl.TestFunction(V),
        ufl.as_vector([1e5 * peaks[0], 1e-3 * peaks[1]]),
    )
    F = (inner(grad(u - exact), grad(v)) + inner(u - exact, v)) * dx(degree=4)

    def values(result):
        return {"fraction_error": l2_norm(grad((result.function - exact)[1]), dx(degree=4))}

    return fv.Example(fv.Problem(fv.H1(V), fv.WeakForm(F, u)), values=values)


def bent_strip(mesh, length=10):
    """Pure bending of a strip. Its error is mostly a smooth turn."""
    mesh.geometry.x[:, 0] *= length
    V = fem.functionspace(mesh, ("P", 1, (2,)))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)
    exact = ufl.as_vector([x[0] * (x[1] - 0.5), -(x[0] ** 2) / 2])
    F = inner(ufl.sym(grad(u - exact)), grad(v)) * dx
    space = fv.H1(V, [dirichlet(V, where=lambda x: x[0] < 1e-9)])

    def values(result):
        return {"h1_error": l2_norm(grad(result.function - exact), dx)}

    return fv.Example(fv.Problem(space, fv.WeakForm(F, u)), values=values)


def on_the_left_half(mesh):
    cells = dmesh.locate_entities(mesh, 2, lambda x: x[0] < 0.5 + 1e-9)
    half = dmesh.create_submesh(mesh, 2, cells)[0]
    V, x = fem.functionspace(half, ("P", 1)), ufl.SpatialCoordinate(half)
    u, v, exact = fem.Function(V), ufl.TestFunction(V), x[0] * (1 - 2 * x[0]) * x[1] * (1 - x[1])
    F = (inner(grad(u), grad(v)) + div(grad(exact)) * v) * dx

    def values(result):
        return {"h1_error": l2_norm(grad(result.function - exact), dx)}

    return fv.Example(fv.Problem(fv.H1(V, [dirichlet(V)]), fv.WeakForm(F, u)), values=values)


def marked_cube():
    """With groups of every dimension, which overlap, and of which two share a number."""
    cube = dmesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2)
    x, groups = cube.geometry.x, []

    def members(dim, marker):
        found = dmesh.locate_entities(cube, dim, marker)
        cube.topology.create_connectivity(dim, 3)
        return found if dim == 3 else dmesh.entities_to_geometry(cube, dim, found).astype(np.int64)

    for dim, number, name, marker in (
        (0, 5, "corner", lambda x: x.sum(axis=0) < 1e-9),
        (1, 4, "axis", lambda x: x[1] + x[2] < 1e-9),
        (2, 1, "floor", lambda x: x[2] < 1e-9),
        (2, 1, "near floor", lambda x: (x[2] < 1e-9) & (x[0] < 0.6)),
        (2, 2, "screen", lambda x: np.isclose(x[0], 0.5)),
        (3, 7, "lower", lambda x: x[2] < 0.6),
    ):
        groups.append(Group(dim, number, name, members(dim, marker)))
    cells = dmesh.entities_to_geometry(cube, 3, np.arange(48, dtype=np.int32)).astype(np.int64)
    named, marks = labelled(RawMesh("tetrahedron", x, cells, groups))
    piece = Piece("tetrahedron", x, cells, marks)
    return TaggedMesh(
        *assembled(piece.emptied() if MPI.COMM_WORLD.rank else piece, MPI.COMM_WORLD), named
    )


def spike(mesh, groups):
    """Held at the corner and along an edge, and loaded on the screen inside."""
    V = fem.functionspace(mesh, ("P", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = inner(grad(u), grad(v)) * dx - v("+") * groups["screen"].measure
    held = fem.dirichletbc(0.0, groups["near floor"].dofs(V), V)
    return fv.Problem(fv.H1(V, [held]), fv.WeakForm(F, u), fv.Box(upper=0.6))


def sizes_of_groups(cube):
    """The volume and the areas; and how many nodes of the axis and the corner are wrong."""
    V, one = fem.functionspace(cube.mesh, ("P", 1)), fem.Constant(cube.mesh, 1.0)
    x = V.tabulate_dof_coordinates()
    sizes = [
        integrate(one * cube[name].measure) for name in ("lower", "floor", "near floor", "screen")
    ]
    for name, on in ("axis", x[:, 1] + x[:, 2] < 1e-12), ("corner", x.sum(axis=1) < 1e-12):
        sizes.append(
            MPI.COMM_WORLD.allreduce(len(np.setxor1d(np.flatnonzero(on), cube[name].dofs(V))))
        )
    return sizes


SIZES_OF_GROUPS = [0.5, 1, 0.5, 1, 0, 0]
