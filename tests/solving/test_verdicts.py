"""What may be called converged, empty or without a solution, and where the operator is needed."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import lagrange, laplace, wall
from ufl import dx, grad

import funcvi as fv
from funcvi.affine.problem import Multipliers, Solution
from funcvi.affine.table import Algorithm


def interval(cells):
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, cells), ("P", 1))
    left = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    return V, fem.Function(V), ufl.TestFunction(V), left


@pytest.mark.parametrize("share, status", [(0.999, "converged"), (1.001, "diverged")])
def test_a_plastic_bar_near_its_limit_load(share, status):
    """The cell at the wall carries the whole load, but for that of half a cell."""
    V, u, v, left = interval(50)
    load = fem.Constant(V.mesh, share * 2.5e8 / 0.99) * v * dx
    problem = fv.Problem(fv.H1(V, [left]), fv.WeakForm(-load, u), nonsmooth=fv.Norm(2.5e8, of=grad))
    result = fv.solve(problem, check=False)
    assert result.status == status and result.counts["linear_solves"] <= 100
    assert not result.x.any() and "boundary condition" not in result.message


def test_a_free_motion_is_named():
    V = lagrange(4)
    u, v = fem.Function(V), ufl.TestFunction(V)
    with pytest.raises(fv.NotConverged, match="no solution.*missing boundary condition"):
        fv.solve(fv.Problem(fv.H1(V), fv.WeakForm(laplace(u, v) - v * dx, u)))


@pytest.mark.parametrize("method", ["newton", "anderson", "tikhonov"])
def test_a_rotation_is_not_taken_for_an_endless_push(method):
    M = np.array([[0.0, 1], [-1, 0]])
    operator = fv.Operator(lambda x: M @ x - [1, 0], dual=True, jacobian=lambda x: M)
    x = fv.solve(fv.Problem(fv.Euclidean(2), operator), method, x0=[0, -1e-3], rtol=1e-6).x
    assert np.abs(x - [0, 1]).max() < 1e-5


def test_a_solver_that_ignores_the_set_is_found_out(monkeypatch):
    def unconstrained(workspace, problem, tolerance, guess):
        none = Multipliers(0 * problem.g, 0 * problem.g, [], spheres=(0.0,))
        return Solution(problem, -problem.g, lambda load, rtol: load, lambda: none)

    careless = Algorithm("careless", lambda workspace, problem: True, unconstrained)
    monkeypatch.setattr("funcvi.affine.table.TABLE", [careless])
    allowed = fv.Ball(1) & fv.Box(lower=-5)
    problem = fv.Problem(fv.Euclidean(2), fv.Affine(np.eye(2), [-3, -4]), allowed)
    result = fv.solve(problem, max_iter=3, check=False)
    assert not result.converged and "outside the set" in " ".join(result.path)


@pytest.mark.parametrize(
    "zero", [lambda v: 0 * v * dx(v.ufl_function_space().mesh), lambda v: ufl.ZeroBaseForm((v,))]
)
def test_a_form_that_is_zero(zero):
    V = lagrange(4)
    u, v = fem.Function(V), ufl.TestFunction(V)
    space = fv.H1(V, [fem.dirichletbc(0.0, wall(V), V)])
    heap = fv.Box(lower=lambda x: 0.2 - np.hypot(x[0] - 0.5, x[1] - 0.5), upper=1.0)
    result = fv.solve(fv.Problem(space, fv.WeakForm(zero(v), u), heap), x0=0.0)
    assert result.x.max() == pytest.approx(0.2, abs=1e-12) and np.count_nonzero(result.x) == 1


@pytest.mark.parametrize("method", ["newton", "anderson", "tseng"])
def test_an_operator_that_raises_outside_the_set(method):
    def logarithms(x):
        return np.array([math.log(x[0] - 9) - 2, math.log(x[1] - 9) + 2])

    operator = fv.Operator(logarithms, dual=True, jacobian=lambda x: np.diag(1 / (x - 9)))
    problem = fv.Problem(fv.Euclidean(2), operator, fv.Box(10, 100))
    x = fv.solve(problem, method, x0=50.0, rtol=1e-8).x
    assert np.abs(x - [9 + math.e**2, 10]).max() < 1e-5


def test_an_error_inside_the_set_is_the_users():
    operator = fv.Operator(lambda x: np.array([math.log(-1.0)]))
    with pytest.raises(ValueError, match="math domain"):
        fv.solve(fv.Problem(fv.Euclidean(1), operator, fv.Box(1, 2)))


@pytest.mark.parametrize("factor, way", [(1.0, "the Jacobian"), (1.001, "finite differences")])
def test_only_a_confirmed_jacobian_estimates_the_error(factor, way):
    cube = fv.Operator(
        lambda x: x**3 - [8, 27], True, jacobian=lambda x: np.diag(3 * factor * x**2)
    )
    result = fv.solve(fv.Problem(fv.Euclidean(2), cube), x0=1.0)
    assert np.abs(result.x - [2, 3]).max() < 1e-7
    assert [each for each in result.path if "estimate by" in each] == [f"error estimate by {way}"]


def test_a_bound_on_the_slope_along_an_interval():
    V, u, v, left = interval(10)
    operator = fv.WeakForm(laplace(u, v) - 100 * v * dx, u)
    result = fv.solve(fv.Problem(fv.H1(V, [left]), operator, fv.Box(upper=1, of=lambda u: u.dx(0))))
    assert np.abs(result.x - V.tabulate_dof_coordinates()[:, 0]).max() < 1e-7
