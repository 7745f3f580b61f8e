"""In H¹ a constant has hardly any norm on a small domain, and none with Dirichlet values."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import membrane

import funcvi as fv
from funcvi.gallery.shorthand import integrate


def nearest_to(target, side, n, shape=()):
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [side, side]], [n, n])
    V = fem.functionspace(domain, ("P", 1, shape))
    u, data = fem.Function(V), fem.Function(V)
    data.x.array[:] = target(V.tabulate_dof_coordinates().T / side)
    return fv.H1(V), fv.WeakForm(ufl.inner(u - data, ufl.TestFunction(V)) * ufl.dx, u)


@pytest.mark.parametrize("side", [1e-5, 1e-7])
def test_a_mass_is_conserved(side):
    allowed = fv.Box(0, 1) & fv.Hyperplane(1.0, 0.4 * side**2)
    result = fv.solve(fv.Problem(*nearest_to(lambda x: 2 * x[0], side, 30), allowed))
    assert abs(integrate(result.function * ufl.dx) / side**2 - 0.4) < 1e-12


def test_the_projection_onto_phases():
    problem = fv.Problem(*nearest_to(lambda x: 0.0, 0.01, 30, (3,)), fv.PointwiseSimplex())
    assert np.abs(problem.project(0.0) - 1 / 3).max() < 1e-8


@pytest.mark.parametrize("plane", [fv.Hyperplane, fv.HalfSpace])
def test_a_normal_that_is_only_rounding_is_refused(plane):
    parts = membrane(7)
    with pytest.raises(fv.FuncviError, match="normal is zero.*mass=1"):
        fv.solve(fv.Problem(parts.space, parts.problem.operator, plane(0.3, 1.0)))


def test_a_riesz_map_where_rounding_drowns_the_mass():
    space, operator = nearest_to(lambda x: 2 * x[0], 1e-9, 3)
    x = fv.solve(fv.Problem(space, operator, fv.Box(lower=0)), "tikhonov").x
    assert np.abs(x - space.vector(lambda x: 2e9 * x[0])).max() < 1e-4
