"""What may be called converged, empty or without a solution, and where the operator is needed."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import lagrange, laplace, wall
from scipy.optimize import linprog
from ufl import dx, grad

import funcvi as fv
from funcvi.affine.problem import Multipliers, Solution
from funcvi.affine.table import Algorithm
from funcvi.errors import EmptySet
from funcvi.gallery.shorthand import integrate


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


def heated_bar(length, cost):
    """Silicon, with its ends at 300 K. The heat may raise its middle by 125 K."""
    bar = mesh.create_interval(MPI.COMM_WORLD, 30, [0, length])
    V, U = fem.functionspace(bar, ("P", 1)), fem.functionspace(bar, ("DG", 0))
    y, u, v = fem.Function(V), fem.Function(U), ufl.TestFunction(V)
    ends = fem.dirichletbc(300.0, wall(V), V)
    F = (150 * y.dx(0) * v.dx(0) - u * v) * dx
    J = ((y - 350) ** 2 + fem.Constant(bar, cost) * u**2) * dx if cost else -y * dx
    return fv.L2(U), fv.ReducedGradient(J, F, y, u, [ends]), fv.Box(0, 1.5e5 / length**2)


@pytest.mark.parametrize("length", [1.0, 1e-3, 1e-5])
def test_a_control_without_a_cost_in_any_units(length):
    space, gradient, heat = heated_bar(length, 0)
    allowed = heat & fv.Box(upper=330, of=gradient.state)
    result = fv.solve(fv.Problem(space, gradient, allowed))
    # The scaled temperature is S·u, with a cell's heat shared by its two nodes.
    K = 30 * (2 * np.eye(29) - np.eye(29, k=1) - np.eye(29, k=-1))
    S = np.linalg.solve(K, np.eye(29, 30) + np.eye(29, 30, k=1)) / 60
    best = linprog(-S.sum(axis=0) / 30, S, np.full(29, 30), bounds=(0, 1e3))
    assert gradient.objective(result.x) / length == pytest.approx(best.fun - 300, abs=1e-5)


def test_verdicts_through_a_state():
    space, gradient, heat = heated_bar(1.0, 0)
    warm = fv.Box(lower=290, of=gradient.state)
    assert fv.solve(fv.Problem(space, gradient, warm), check=False).status == "diverged"
    space, gradient, heat = heated_bar(1.0, 1e-11)
    hot = fv.Box(lower=lambda x: np.where(abs(x[0] - 0.5) < 0.01, 550, 0), of=gradient.state)
    with pytest.raises(EmptySet):
        fv.solve(fv.Problem(space, gradient, heat & hot))


def test_least_variation_between_two_walls():
    V = lagrange(6)
    u, v = fem.Function(V), ufl.TestFunction(V)
    bcs = [
        fem.dirichletbc(1e-3 * y, wall(V, lambda x, y=y: np.isclose(x[1], y)), V) for y in (0, 1)
    ]
    nothing = fv.WeakForm(fem.Constant(V.mesh, 0.0) * v * dx, u)
    found = fv.solve(fv.Problem(fv.H1(V, bcs), nothing, nonsmooth=fv.Norm(2.5e8, of=grad))).function
    assert integrate(ufl.sqrt(grad(found) ** 2) * dx) == pytest.approx(1e-3, abs=1e-10)


@pytest.mark.parametrize("gap", [1e-3, 1e-6])
def test_an_iterate_that_has_run_away_does_not_pass_by_its_size(gap):
    """The optimality system of: least 1e6·x, with x ≥ 2·gap and x ≤ gap."""
    operator = fv.Affine([[0, -1, 1], [1, 0, 0], [-1, 0, 0]], [1e6, -2 * gap, gap])
    problem = fv.Problem(fv.Euclidean(3), operator, fv.Box(0))
    assert fv.solve(problem, check=False).status == "diverged"


@pytest.mark.parametrize("method", [None, "tseng", "tikhonov"])
def test_a_load_that_only_a_users_set_holds_has_a_solution(method):
    problem = fv.Problem(
        fv.Euclidean(2),
        fv.Affine(np.diag([1, 0]), [-0.5, 1]),
        fv.Projection(lambda x: x.clip(0, 1)),
    )
    assert np.abs(fv.solve(problem, method, x0=0.7).x - [0.5, 0]).max() < 1e-5
