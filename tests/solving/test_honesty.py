"""A wrong answer must never look converged."""

import gc
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace, membrane
from processes import python
from small_problems import BALL_SOLUTION, G, M, Q, error_bound, manufactured_box, reference

import funcvi as fv
from funcvi import methods

EVERY = [name for name in methods.NAMES if not name.startswith("relaxed")]


def failure(problem, *arguments, **options):
    with pytest.raises(fv.NotConverged) as caught:
        fv.solve(problem, *arguments, **options)
    result = caught.value.result
    assert (
        not result.converged and np.isfinite(result.x).all() and str(caught.value) == result.message
    )
    return result


def test_running_out_of_iterations():
    result = failure(reference(), "extragradient", max_iter=2)
    assert (result.status, result.iterations) == ("max_iter", 2) and "max_iter" in result.message
    assert result.residual == pytest.approx(reference().residual(result.x))
    assert fv.solve(reference(), "extragradient", max_iter=2, check=False).status == "max_iter"


def test_a_nan_keeps_the_last_good_iterate():
    calls, seen = [], []

    def fragile(x):
        calls.append(x)
        return M @ x + Q if len(calls) < 30 else np.full(3, np.nan)

    problem = fv.Problem(fv.GramSpace(G), fv.Operator(fragile, dual=True), fv.Ball())
    result = failure(problem, methods.Extragradient(0.02), callback=seen.append)
    assert result.status == "not_finite" and "NaN" in result.message
    assert result.iterations == len(seen) > 3
    np.testing.assert_array_equal(result.x, seen[-1].y)


def test_a_stalled_line_search():
    problem = fv.Problem(fv.Euclidean(1), fv.Operator(lambda x: np.where(x >= 1, 1.0, -1.0)))
    for method in ("halpern-hyperplane", "anderson"):
        result = failure(problem, method, x0=1.0)
        assert result.status == "stalled" and "line search" in result.message


@pytest.mark.parametrize("name", EVERY)
def test_no_solution_and_no_monotonicity(name):
    plane = fv.Euclidean(2)
    pushed_away = fv.Problem(plane, fv.Affine(np.diag([1.0, 0]), [1, -1]), fv.Box(lower=0))
    failure(pushed_away, name, max_iter=300)
    repelling = fv.Problem(plane, fv.Affine(-np.eye(2), [-1, -1]), fv.Box(lower=0))
    failure(repelling, name, max_iter=300)


@pytest.mark.parametrize("n", [8, 48])
@pytest.mark.parametrize("method", [None, "anderson"])
def test_a_membrane_lifted_off_its_only_support(n, method):
    V = lagrange(n)
    u, v = fem.Function(V), ufl.TestFunction(V)
    problem = fv.Problem(fv.H1(V), fv.WeakForm(laplace(u, v) - v * ufl.dx, u), fv.Box(lower=0))
    failure(problem, method, max_iter=200)


def test_a_diverging_run_is_named():
    assert (
        failure(fv.Problem(fv.GramSpace(G), fv.Affine(M, Q)), methods.Tseng(5.0)).status
        == "diverged"
    )


def test_a_tiny_step_is_not_convergence():
    failure(reference(), methods.Extragradient(1e-14), max_iter=50)


@pytest.mark.parametrize("start", [[100, 200, 300, 0], [150, 150, 150, 150]])
@pytest.mark.parametrize("name", ["tseng", "halpern-hyperplane", "viscosity-reflected-gradient"])
def test_a_faint_steady_push_is_not_convergence(name, start):
    """The third plant is a little dearer than the first two, so every solution leaves it idle."""
    costs = np.array([30, 30, 30.01, 55])
    problem = fv.Problem(fv.Euclidean(4), fv.Operator(lambda x: costs), fv.Simplex(600))
    result = fv.solve(problem, name, x0=start, rtol=1e-2, max_iter=60, check=False)
    assert result.x[2] > 100 and result.status == "max_iter"


def test_forgetting_the_start_does_not_outweigh_an_estimate_that_points_far_away():
    """After 1,000 steps the start is forgotten, but the control is still 13% from its limit."""
    problem = fv.load_problem("rocket-car", n=60).problem
    x0 = problem.space.vector(lambda t: 0.3 * np.sin(t))
    result = fv.solve(problem, "viscosity-tseng", x0=x0, max_iter=1500, check=False)
    assert problem.space.norm(result.x - fv.solve(problem).x) > 0.1
    assert result.status == "max_iter"


def test_an_unreachable_tolerance_ends():
    assert failure(membrane(48).problem, rtol=1e-18).iterations < 20


def test_a_jump_in_a_weak_form_is_not_taken_for_affine():
    V = lagrange(2)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (u + ufl.conditional(u > 1, 1, 0) - 5) * v * ufl.dx
    np.testing.assert_allclose(fv.solve(fv.Problem(fv.L2(V), fv.WeakForm(F, u))).x, 4)


UNITS = [(1e11, 1), (1e-11, 1), (1, 1e9), (1, 1e-9)]


@pytest.mark.parametrize("operator_unit, data_unit", UNITS)
@pytest.mark.parametrize("name", EVERY)
@pytest.mark.slow
def test_units_do_not_matter(name, operator_unit, data_unit):
    problem, solution = manufactured_box(operator_unit, data_unit)
    rtol, bound = (5e-3, 5e-2) if "hybrid" in name else (None, error_bound(name))
    result = fv.solve(problem, name, rtol=rtol)
    assert problem.space.norm(result.x - solution) <= bound * problem.space.norm(solution)


@pytest.mark.parametrize("operator_unit, data_unit", UNITS)
@pytest.mark.parametrize("n, method", [(8, None), (48, None), (8, "inertial-reflected-gradient")])
def test_units_do_not_matter_on_a_mesh(n, method, operator_unit, data_unit):
    def solved(k, d):
        parts = membrane(
            n, load=-8 * k * d, stiffness=k, lower=-0.25 * d, boundary=lambda x: d * x[0] / 9
        )
        return fv.solve(parts.problem, method)

    scaled, plain = solved(operator_unit, data_unit), solved(1, 1)
    assert scaled.iterations == plain.iterations
    np.testing.assert_allclose(scaled.x / data_unit, plain.x, atol=1e-8)


@pytest.mark.parametrize("operator_unit, data_unit", UNITS)
def test_units_do_not_matter_for_a_nonlinear_function(operator_unit, data_unit):
    operator = fv.Operator(
        lambda x: operator_unit * ((x / data_unit) ** 3 + x / data_unit - [2, 30])
    )
    result = fv.solve(fv.Problem(fv.Euclidean(2), operator, fv.Box(upper=2 * data_unit)))
    np.testing.assert_allclose(result.x / data_unit, [1, 2], atol=1e-6)


@pytest.mark.parametrize("n", [8, 48])
def test_three_ways_to_say_no_bound(n):
    answers = [fv.solve(membrane(n, upper=upper).problem).x for upper in (None, np.inf, 1e20)]
    assert all(np.array_equal(answers[0], other) for other in answers[1:])


@pytest.mark.parametrize("n", [8, 48])
@pytest.mark.parametrize("method", [None, "anderson"])
def test_degenerate_active_sets(n, method):
    assert not fv.solve(membrane(n, load=0, lower=0).problem, method).x.any()
    assert not fv.solve(membrane(n, lower=-9).problem, method).active.any()
    full = fv.solve(membrane(n, lower=0).problem, method)
    assert not full.x.any() and full.active.sum() == (n - 1) ** 2
    level = fv.solve(
        membrane(n, load=0, lower=0, boundary=lambda x: 0.7 + 0 * x[0]).problem, method
    )
    np.testing.assert_allclose(level.x, 0.7)


@pytest.mark.parametrize("n", [8, 48])
@pytest.mark.parametrize("power", [1, 3])
def test_changed_data_take_effect(n, power):
    V = lagrange(n)
    u, v = fem.Function(V), ufl.TestFunction(V)
    k, floor, wall = (fem.Constant(V.mesh, value) for value in (1.0, -0.25, 0.0))
    f, ceiling = fem.Function(V), np.ones((n + 1) ** 2)
    f.x.array[:] = -8

    def build():
        bc = fem.dirichletbc(wall, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
        F = k * laplace(u, v) + (u**power - f) * v * ufl.dx
        return fv.Problem(fv.H1(V, [bc]), fv.WeakForm(F, u), fv.Box(floor, ceiling))

    problem = build()
    before = fv.solve(problem).x
    for data, value in [
        (k.value, 5), (floor.value, -0.1), (wall.value, 0.2), (f.x.array, 30), (ceiling, 0.4),
        (V.mesh.geometry.x, V.mesh.geometry.x / 2),
    ]:  # fmt: skip
        data[...] = value
        after = fv.solve(problem).x
        assert np.abs(after - before).max() > 1e-2
        np.testing.assert_allclose(after, fv.solve(build()).x, atol=1e-7)
        before = after
    assert not u.x.array.any()


def test_the_last_answer_does_not_set_the_scale():
    parts = membrane(48, lower=None)
    large = fv.solve(parts.problem).x
    parts.f.value *= 1e-9
    np.testing.assert_allclose(fv.solve(parts.problem).x * 1e9, large, atol=1e-7)


def test_counts_are_the_calls():
    calls = {"A": 0, "P": 0}

    def counted(name, f):
        return lambda x: (calls.__setitem__(name, calls[name] + 1), f(x))[1]

    operator = fv.Operator(counted("A", lambda x: M @ x + Q), dual=True)
    ball = fv.Projection(counted("P", lambda x: x / max(1, np.sqrt(x @ G @ x))))
    result = fv.solve(fv.Problem(fv.GramSpace(G), operator, ball), "extragradient")
    assert (result.counts["operator_values"], result.counts["projections"]) == (
        calls["A"],
        calls["P"],
    )
    np.testing.assert_allclose(result.x, BALL_SOLUTION, atol=1e-7)


def test_a_callback_can_stop_the_run():
    result = failure(reference(), "anderson", callback=lambda state: state.iteration == 2)
    assert result.status == "stopped"


def test_ctrl_c_gives_the_last_iterate():
    script = (
        "import os, signal, funcvi as fv\n"
        "press = lambda state: state.iteration == 3 and os.kill(os.getpid(), signal.SIGINT)\n"
        "example = fv.load_problem('quartic-prox')\n"
        "try: fv.solve(example.problem, callback=press, check=False)\n"
        "except KeyboardInterrupt as error: print(error.result.status, error.result.iterations)"
    )
    assert python("-c", script).stdout.split() == ["interrupted", "3"]


@pytest.mark.slow
def test_repeated_solves_leave_nothing_behind():
    parts = membrane(6)

    def live_bytes_after(count):
        for index in range(count):
            parts.k.value = 1 + index % 7
            assert fv.solve(parts.problem).multiplier.min() >= 0
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    live_bytes_after(20)
    tracemalloc.start()
    try:
        # A table inside Python or SuperLU may move once, and count whole. A leak shows each time.
        sizes = map(live_bytes_after, (50, 300, 300))
        is_level = any(late - early < 30_000 for early, late in pairwise(sizes))
    finally:
        tracemalloc.stop()
    assert is_level  # one leaked vector a solve would be five times that
