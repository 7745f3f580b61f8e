"""Finite-element set-ups that several tests share."""

from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


def square(n=8, **options):
    return mesh.create_unit_square(MPI.COMM_WORLD, n, n, **options)


def lagrange(n=8, degree=1, shape=None):
    return fem.functionspace(square(n), ("P", degree, shape) if shape else ("P", degree))


def mixed_space(n):
    """A vector and a number at each vertex."""
    parts = [basix.ufl.element("P", "triangle", 1, shape=shape) for shape in ((2,), None)]
    return fem.functionspace(square(n), basix.ufl.mixed_element(parts))


def wall(V, where=lambda x: np.full(x.shape[1], True)):
    """The unknowns of a space, or of a pair of them, on that part of the boundary."""
    domain = (V[0] if isinstance(V, tuple) else V).mesh
    dim = domain.topology.dim - 1
    return fem.locate_dofs_topological(V, dim, mesh.locate_entities_boundary(domain, dim, where))


def laplace(u, v):
    return ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx


def membrane(n=8, load=-8.0, stiffness=1.0, lower=-0.25, upper=None, boundary=None, V=None):
    """−stiffness·Δu = load between the bounds; the problem and its parts."""
    V = V or lagrange(n)
    u, v = fem.Function(V), ufl.TestFunction(V)
    k, f = fem.Constant(V.mesh, float(stiffness)), fem.Constant(V.mesh, float(load))
    F, bc = k * laplace(u, v) - f * v * ufl.dx, dirichlet(V, boundary)
    space = fv.H1(V, [bc])
    problem = fv.Problem(space, fv.WeakForm(F, u), fv.Box(lower, upper))
    return SimpleNamespace(problem=problem, space=space, V=V, u=u, v=v, F=F, k=k, f=f, bc=bc)


def assert_complementary(force, x, lower, upper, free, tolerance=1e-7):
    """The optimality conditions, checked on coefficients with no help from funcvi."""
    assert np.all((x >= lower) | ~free) and np.all((x <= upper) | ~free)
    noise = tolerance * np.abs(force).max()
    assert np.all(force[free & (x > lower)] <= noise)
    assert np.all(force[free & (x < upper)] >= -noise)


def assembled_force(F, u, x):
    u.x.array[:] = x
    return fem.assemble_vector(fem.form(F)).array


def solve_and_verify(F, u, bcs, box, most_cycles=25):
    problem = fv.Problem(fv.H1(u.function_space, bcs), fv.WeakForm(F, u), box)
    result = fv.solve(problem, rtol=1e-10)
    assert result.method == "newton" and result.active.any() and not result.active.all()
    assert result.counts["multigrid_cycles"] <= most_cycles
    force, free = assembled_force(F, u, result.x), problem.space.kinds >= 0
    assert_complementary(force, result.x, *problem.oracle().bounds, free)
    return result
