"""Control problems and games, against dense solutions by SciPy."""

import numpy as np
import pytest
import ufl
from control_problems import error, least_squares, tracking
from dolfinx import fem
from fem_problems import lagrange, laplace
from scipy.optimize import brentq
from ufl import dx

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


@pytest.mark.parametrize(
    "alpha, options",
    [
        (1e-6, {}),
        (1e-9, {}),
        (1e-6, {"unit": 1e9}),
        (1e-6, {"unit": 1e-9, "wind": 20.0}),
        (1e-6, {"bound": 1e4}),
        (0.0, {"bound": 2.0}),
        (1e-6, {"kind": "P1"}),
        (1e-8, {"kind": "H1"}),
    ],
)
def test_the_default_finds_the_optimal_control(alpha, options):
    case = tracking(10, alpha, **options)
    result = fv.solve(case.problem)
    assert result.method == "newton-krylov" and result.iterations <= 10
    assert error(case, result.x) < 1e-7


@pytest.mark.parametrize("kind", ["DG0", "P1"])
def test_pde_solves_are_few_and_flat_in_the_mesh(kind):
    counts = [fv.solve(tracking(n, 1e-6, kind).problem).counts["pde_solves"] for n in (16, 36)]
    assert max(counts) <= 400 and counts[1] <= 1.3 * counts[0]


def idle(H, x0, x1):
    while True:
        yield x0


def test_a_small_residual_does_not_pass_for_a_small_error():
    case = tracking(10, 1e-8)
    start = least_squares(case)
    # The two triangles of a square pull against each other, which the state hardly feels.
    free = np.abs(start) < 25
    start = start + 1e-5 * free * np.random.default_rng(0).normal(size=len(start))
    result = fv.solve(case.problem, idle, x0=start, max_iter=1, check=False)
    assert result.residual <= result.tolerance and not result.converged
    assert result.error == pytest.approx(error(case, start), rel=0.2)
    assert result.counts["pde_solves"] < 200


@pytest.mark.slow
def test_a_control_with_a_tiny_cost_is_not_overlooked():
    """The best controls are 1 and 2, so only the first is right at the start."""
    V = lagrange(8)
    U = fem.functionspace(V.mesh, ("DG", 0, (2,)))
    y, u, v = fem.Function(V), fem.Function(U), ufl.TestFunction(V)
    F = laplace(y, v) + (y - u[0]) * v * dx
    J = ((y - 2) ** 2 + u[0] ** 2 + 1e-14 * (u[1] - 2) ** 2) * dx
    problem = fv.Problem(fv.L2(U), fv.ReducedGradient(J, F, y, u), fv.Box(-20, 20))
    result = fv.solve(problem, idle, x0=1.0, max_iter=1, check=False)
    assert not result.converged and result.error == pytest.approx(0.5**0.5, rel=1e-3)


def test_changed_constants_are_noticed_and_nothing_is_compiled(monkeypatch):
    case = tracking(10, 1e-5, wind=1.0)
    fv.solve(case.problem)
    case.alpha.value, case.wind.value = 1e-6, 5.0
    case.target.x.array[:] *= -2
    compiled, compile_form = [], fem.form
    monkeypatch.setattr(fem, "form", lambda f, **k: compiled.append(f) or compile_form(f, **k))
    result = fv.solve(case.problem)
    assert not compiled and result.counts["pde_solves"] <= 400
    assert error(case, result.x) < 1e-7


def test_a_cost_may_be_a_term_of_its_own_and_a_callback_may_ask_for_the_objective():
    case = tracking(10, 0.0)
    cost = fv.WeakForm(case.u * ufl.TestFunction(case.U) * dx, case.u)
    problem = fv.Problem(case.space, 2 * case.gradient + 2e-6 * cost, case.problem.constraint)
    result = fv.solve(problem, callback=lambda state: case.gradient.objective(0.0))
    case.alpha.value = 1e-6
    assert result.counts["pde_solves"] <= 400 and error(case, result.x) < 1e-7
    opaque = fv.Problem(case.space, case.gradient + fv.Operator(lambda x: x))
    assert fv.solve(opaque).method == "anderson"


@pytest.mark.slow
def test_a_game_with_cheap_controls():
    V, alpha = lagrange(8), 1e-6
    U = fem.functionspace(V.mesh, ("DG", 0, (2,)))
    y, u, v, x = (
        fem.Function(V),
        fem.Function(U),
        ufl.TestFunction(V),
        ufl.SpatialCoordinate(V.mesh),
    )
    F, bcs = laplace(y, v) - (x[0] * u[0] + (1 - x[0]) * u[1]) * v * dx, [dirichlet(V)]
    costs = [
        (x[1] * (y - 0.2) ** 2 + alpha * u[0] ** 2),
        (3 * (y - x[1] / 4) ** 2 + alpha * u[1] ** 2),
    ]
    game = sum(fv.ReducedGradient(J * dx, F, y, u, bcs, component=i) for i, J in enumerate(costs))
    problem = fv.Problem(fv.L2(U), game, fv.Box(-200, 200))
    result, H = fv.solve(problem), problem.oracle()
    assert 0.1 < result.active.mean() < 0.9 and result.counts["pde_solves"] <= 600
    # The equilibrium with this active set, from the operator's values alone.
    rest, free, exact = H.A(0 * result.x), ~result.active, result.x * result.active
    matrix = np.array([H.A(each) - rest for each in np.eye(len(rest))]).T
    exact[free] = np.linalg.solve(matrix[np.ix_(free, free)], -(rest + matrix @ exact)[free])
    assert np.abs(exact).max() == 200 and np.all(((matrix @ exact + rest) * exact)[~free] < 0)
    assert np.abs(result.x - exact).max() < 2e-5


def pointwise(cost, box=None):
    """The state is the control, and the objective is ∫cost(y, u)."""
    U = fem.functionspace(lagrange(2).mesh, ("DG", 0))
    y, u = fem.Function(U), fem.Function(U)
    gradient = fv.ReducedGradient(cost(y, u) * dx, (y - u) * ufl.TestFunction(U) * dx, y, u)
    return fv.Problem(fv.L2(U), gradient, box)


def test_it_leaves_a_maximum_for_a_minimum():
    problem = pointwise(lambda y, u: u**2 + y**4 - 3 * y**2)
    result = fv.solve(problem, x0=0.01)
    np.testing.assert_allclose(result.x, 1, atol=1e-7)
    assert result.iterations <= 25


def test_a_short_correction_at_a_flat_root_hides_no_error():
    problem = pointwise(lambda y, u: (u - 1) ** 20)
    result = fv.solve(problem, idle, x0=1.015, rtol=1e-3, max_iter=1, check=False)
    assert result.residual <= result.tolerance and not result.converged


def test_a_steep_cost_near_a_bound_hides_no_error():
    problem = pointwise(lambda y, u: u * ufl.ln(u) + (y - 2) ** 2, fv.Box(lower=1e-30))
    exact = brentq(lambda u: np.log(u) + 1 + 2 * (u - 2), 1, 2, xtol=1e-14)
    start = np.where(np.arange(problem.space.size) == 0, 1e-30, exact)
    result = fv.solve(problem, idle, x0=start, rtol=1e-3, max_iter=1, check=False)
    assert result.residual <= result.tolerance and not result.converged
    np.testing.assert_allclose(fv.solve(problem, x0=start).x, exact, atol=1e-7)


def test_anderson_takes_over_where_the_derivative_is_not_finite():
    exact = brentq(lambda u: 2 * (u - 1) + 1.5 * np.sqrt(u), 0, 1, xtol=1e-14)
    problem = pointwise(lambda y, u: (u - 1) ** 2 + abs(y) ** 1.5, fv.Box(0, 1))
    np.testing.assert_allclose(fv.solve(problem).x, exact, atol=1e-7)


def test_an_objective_without_a_minimum_diverges():
    assert fv.solve(pointwise(lambda y, u: y + u), check=False).status == "diverged"


def test_trial_controls_without_a_state_do_not_end_the_run():
    U = fem.functionspace(lagrange(2).mesh, ("DG", 0))
    y, u = fem.Function(U), fem.Function(U)
    F = (y - y**2 - u) * ufl.TestFunction(U) * dx  # no solution for u > 1/4
    problem = fv.Problem(fv.L2(U), fv.ReducedGradient((y - 0.45) ** 2 * dx, F, y, u))
    np.testing.assert_allclose(fv.solve(problem).x, 0.45 - 0.45**2, atol=1e-8)


def test_pde_solves_are_counted_in_another_metric():
    problem = tracking(8, 1e-2).problem.in_metric("euclidean")
    assert fv.solve(problem).counts["pde_solves"] > 10


def test_a_comparison_includes_the_default_method():
    comparison = fv.studies.compare("control", n=8, max_iter=2)
    assert [run["method"] for run in comparison.runs][:2] == ["newton-krylov", "anderson"]
