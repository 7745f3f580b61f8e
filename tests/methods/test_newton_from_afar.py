"""The default call solves monotone problems from its default start, or says that it cannot."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import lagrange, laplace
from hard_problems import HARD, flat_surroundings, interpolated, two_bodies

import funcvi as fv


@pytest.mark.parametrize("n", [16, 40], ids=["direct", "multigrid"])
@pytest.mark.parametrize("name", HARD)
def test_hard_problems(name, n):
    case = HARD[name](n)
    result = fv.solve(case.problem, x0=case.x0)
    assert result.method == "newton" and result.iterations <= 40
    assert case.error_of(result.x) < 1e-7
    assert result.error < 1e-7 and result.residual <= result.tolerance


@pytest.mark.parametrize("name", ["8-Laplacian", "shallow ice", "steep growth", "unlike fields"])
@pytest.mark.parametrize("rtol, bound", [(1e-2, 1e-1), (1e-4, 1e-3)])
def test_a_loose_tolerance_still_holds(name, rtol, bound):
    case = HARD[name](16)
    assert case.error_of(fv.solve(case.problem, rtol=rtol).x) < bound


@pytest.mark.parametrize("start", [30.0, -30.0, 600.0])
def test_a_steep_function_from_far_away(start):
    operator = fv.Operator(lambda x: np.exp(x) - 2, True, jacobian=lambda x: np.diag(np.exp(x)))
    result = fv.solve(fv.Problem(fv.Euclidean(1), operator), x0=start)
    assert abs(result.x[0] - np.log(2)) < 1e-7


@pytest.mark.parametrize("distance", [1e3, 1e9])
def test_a_root_in_a_narrow_ramp_far_away(distance):
    def slope(x):
        return np.diag(1.0 * (np.abs(x - distance) < 1))

    operator = fv.Operator(lambda x: np.clip(x - distance, -1, 1), True, jacobian=slope)
    assert abs(fv.solve(fv.Problem(fv.Euclidean(1), operator)).x[0] - distance) < 1e-6


@pytest.mark.parametrize("n", [20, 50])
def test_a_bump_that_rounding_blurs(n):
    case = flat_surroundings(n)
    assert case.error_of(fv.solve(case.problem).x) < 1e-6


def test_a_bar_whose_free_end_is_flat_has_a_solution():
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 2000), ("P", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    F = (u.dx(0) ** 5 * v.dx(0) - ufl.conditional(x[0] < 0.5, 1, 0) * v) * ufl.dx
    wall = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    # In each cell, u′⁵ is the load to the right of its midpoint.
    nodes = np.linspace(0, 1, 2001)
    heights = np.cumsum([0, *np.maximum(0.5 - nodes[1:] + 1 / 4000, 0) ** 0.2]) / 2000
    exact = interpolated(V, lambda x: np.interp(x[0], nodes, heights)).x.array
    found = fv.solve(fv.Problem(fv.H1(V, [wall]), fv.WeakForm(F, u))).x
    assert np.abs(found - exact).max() < 1e-7


def lifted(reaction):
    def build(n):
        V = lagrange(n)
        u, v = fem.Function(V), ufl.TestFunction(V)
        F = laplace(u, v) + (reaction(u) - 2) * v * ufl.dx
        return fv.Problem(fv.H1(V), fv.WeakForm(F, u), fv.Box(lower=0))

    return build


NO_SOLUTION = {
    "nothing resists": lifted(lambda u: 0),
    "the resistance saturates": lifted(ufl.tanh),
    "one body is pulled off": lambda n: two_bodies(n, load=-1.0).problem,
}


@pytest.mark.parametrize("n", [16, 48])
@pytest.mark.parametrize("name", NO_SOLUTION)
def test_no_solution_ends_early(name, n):
    result = fv.solve(NO_SOLUTION[name](n), check=False)
    assert result.status == "diverged" and result.iterations <= 15
    assert "no solution" in result.message
