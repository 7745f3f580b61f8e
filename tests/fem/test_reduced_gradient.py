from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import lagrange, laplace
from scipy.optimize import minimize_scalar

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet

STATE_EQUATIONS = {
    "linear": lambda y, u, v: laplace(y, v) - u * v * ufl.dx,
    "not symmetric": lambda y, u, v: laplace(y, v) + (5 * y.dx(0) - u) * v * ufl.dx,
    "semilinear": lambda y, u, v: laplace(y, v) + (y**3 - 30 * u) * v * ufl.dx,
    "quasilinear": lambda y, u, v: (
        ((1 + y**2) * ufl.inner(ufl.grad(y), ufl.grad(v)) - 9 * u * v) * ufl.dx
    ),
    "bilinear": lambda y, u, v: laplace(y, v) + (u**2 * y - 1) * v * ufl.dx,
    "boundary": lambda y, u, v: laplace(y, v) + y**3 * v * ufl.dx - u * v * ufl.ds,
}


def setting(name, n=6):
    V = lagrange(n)
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    J = (y - 1) ** 4 * ufl.dx + y * u * ufl.ds
    bc = dirichlet(V, lambda x: x[1], where=lambda x: x[0] < 1e-9)
    gradient = fv.ReducedGradient(J, STATE_EQUATIONS[name](y, u, v), y, u, [bc])
    region = (lambda x: np.full(x.shape[1], True)) if name == "boundary" else None
    return gradient, fv.Problem(fv.L2(V, region=region), gradient)


@pytest.mark.parametrize("name", STATE_EQUATIONS)
def test_taylor_remainders_have_order_two(name):
    gradient, problem = setting(name)
    space = problem.space
    u, h = (
        space.direction(space.vector(f)) for f in (lambda x: 1 + x[0], lambda x: np.cos(3 * x[1]))
    )
    slope, value = space.inner(problem.oracle().A(u), h), gradient.objective(u)
    steps = 0.02 / 2 ** np.arange(4)
    remainders = [abs(gradient.objective(u + t * h) - value - t * slope) for t in steps]
    assert np.polyfit(np.log(steps), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.05)


def dirichlet_control():
    V = lagrange(6)
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    bcs = [fem.dirichletbc(u, dirichlet(V).dof_indices()[0])]
    F = laplace(y, v) + (y**3 + y.dx(0)) * v * ufl.dx
    gradient = fv.ReducedGradient((y - 1) ** 4 * ufl.dx + y * u * ufl.ds, F, y, u, bcs)
    return fv.Problem(fv.L2(V, region=lambda x: x[0] > -1), gradient)


@pytest.mark.parametrize("name", ["quasilinear", "bilinear", "Dirichlet"])
def test_the_jacobians_action_matches_differences_and_costs_two_solves(name):
    problem = dirichlet_control() if name == "Dirichlet" else setting(name)[1]
    space, operator = problem.space, problem.oracle().problem.operator
    u, h = (space.pin(space.vector(f)) for f in (lambda x: 1 + x[0], lambda x: np.cos(3 * x[1])))
    action = operator.action_at(u)
    difference = (operator.functional(u + 1e-4 * h) - operator.functional(u - 1e-4 * h)) / 2e-4
    assert np.abs(action.product(h) - difference).max() < 1e-6 * np.abs(difference).max()
    before = space.work.copy()
    action.product(u)
    assert space.work - before == {"pde_solves": 2}


def test_a_linear_state_equation_is_factored_once():
    problem = fv.load_problem("control", n=16).problem
    first, second = fv.solve(problem).counts, fv.solve(problem).counts
    assert (first["factorizations"], second["factorizations"]) == (1, 0)
    work = problem.space.work.copy()
    problem.oracle().A(problem.space.origin)
    assert (problem.space.work - work)["pde_solves"] == 2


def test_a_changed_constant_in_the_state_equation_takes_effect():
    V = lagrange(4)
    y, u, v, k = fem.Function(V), fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, 1.0)
    F = laplace(y, v) + (k * y - u) * v * ufl.dx
    problem = fv.Problem(fv.L2(V), fv.ReducedGradient(((y - 1) ** 2 + u**2) * ufl.dx, F, y, u))
    for k.value in (1.0, 3.0):
        np.testing.assert_allclose(fv.solve(problem).x, k.value / (1 + k.value**2), atol=1e-7)


def test_a_state_equation_without_a_solution_is_not_ignored():
    V = lagrange(4)
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    for F in (
        laplace(y, v) - (1 + u) * v * ufl.dx,
        laplace(y, v) + (ufl.exp(y) + 1 + u**2) * v * ufl.dx,
    ):
        problem = fv.Problem(fv.L2(V), fv.ReducedGradient(y**2 * ufl.dx, F, y, u))
        assert fv.solve(problem, check=False).status == "inner_solve_failed"


def test_the_game_is_monotone_and_no_ones_gradient():
    problem = fv.load_problem("nash", n=6).problem
    H, (a, b) = problem.oracle(), np.eye(2)[:, np.arange(problem.space.size) % 2]
    rest = H.A(0 * a)
    assert H.inner(H.A(a) - rest, b) == pytest.approx(4 * H.inner(H.A(b) - rest, a))
    assert fv.diagnose(problem).monotonicity > 0.008


def test_a_nonlinear_state_starts_from_the_given_values_and_can_return_to_zero():
    V = lagrange(4)
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    y.x.array[:] = 1  # at 0 the Jacobian of the first is singular
    for term, control, state in [(y**3, 8.0, 2), (y**3 + y, 0.0, 0)]:
        gradient = fv.ReducedGradient(y * ufl.dx, laplace(y, v) + (term - u) * v * ufl.dx, y, u)
        np.testing.assert_allclose(gradient.state(control).x.array, state, atol=1e-11)


def test_a_state_returns_to_zero_through_a_term_that_rounding_flattens():
    V = lagrange(16)
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    F = laplace(y, v) + (ufl.exp(20 * y) - 1 - u) * v * ufl.dx(degree=2)
    gradient = fv.ReducedGradient(y * ufl.dx, F, y, u, [dirichlet(V)])
    assert gradient.state(1.0).x.array.max() > 0.01
    assert np.abs(gradient.state(0.0).x.array).max() < 1e-15


def test_a_state_is_found_from_a_start_where_its_jacobian_vanishes():
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 200), ("P", 1))
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    F = (y.dx(0) ** 3 * v.dx(0) - u * v) * ufl.dx
    state = fv.ReducedGradient(y**2 * ufl.dx, F, y, u, [dirichlet(V)]).state(8.0)
    x = V.tabulate_dof_coordinates()[:, 0]
    assert np.abs(state.x.array - 1.5 * (0.5 ** (4 / 3) - abs(x - 0.5) ** (4 / 3))).max() < 1e-4


def test_the_gradient_is_that_of_the_objective_under_a_coarse_default_quadrature():
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 3), ("P", 1))
    y, u, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    F = (ufl.exp(3 * y) * y.dx(0) * v.dx(0) - u * v) * ufl.dx
    gradient = fv.ReducedGradient(ufl.sin(4 * y) * ufl.dx, F, y, u, [dirichlet(V)])
    space, at = fv.L2(V), np.full(4, 90.0)
    slope = space.inner(fv.Problem(space, gradient).oracle().A(at), np.ones(4))
    secant = (gradient.objective(at + 1e-3) - gradient.objective(at - 1e-3)) / 2e-3
    assert abs(slope / secant - 1) < 1e-7


def test_no_state_is_sought_for_a_control_outside_the_set():
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 12), ("P", 1))
    T, g, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    T.x.array[:] = 300.0
    left = dirichlet(V, where=lambda x: x[0] < 1e-9).dof_indices()[0]
    F = (4.5e4 / T * T.dx(0) * v.dx(0) + 1e2 * (T - 300) * v) * ufl.dx(degree=6)
    gradient = fv.ReducedGradient((T - 700) ** 2 * ufl.dx, F, T, g, [fem.dirichletbc(g, left)])
    space = fv.L2(V, region=lambda x: x[0] < 1e-9)
    found = fv.solve(fv.Problem(space, gradient, fv.Box(300, 2000)))
    best = minimize_scalar(gradient.objective, bounds=(300, 2000), method="bounded").x
    assert abs(found.x.max() - best) < 1e-2 and gradient.state(found.x).x.array.min() > 300
