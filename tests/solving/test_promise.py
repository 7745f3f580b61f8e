"""Converged means: in each field, the error is at most 10·rtol·size + atol."""

from itertools import count

import numpy as np
import pytest
import scipy.sparse
from hard_problems import HARD
from random_problems import SETS, many_solutions, random_problem, two_fields
from small_problems import BALL_SOLUTION, reference

import funcvi as fv
from funcvi import methods

PROMISED = {3e-2: 3e-1, 1e-2: 1e-1, 1e-3: 1e-2, 1e-6: 1e-5}


def converges_honestly(seed, method=None, case=None, rtol=None, **options):
    """Whether the run converged; fails if it claimed that wrongly."""
    case, rtol = case or random_problem(seed), rtol or (1e-3, 1e-6)[seed % 2]
    result = fv.solve(case.problem, method, x0=case.x0, rtol=rtol, check=False, **options)
    assert "problem has no solution" not in result.message, case.label
    if result.converged:
        assert case.error_of(result.x) <= PROMISED[rtol], case.label
    return result.converged


@pytest.mark.parametrize("first, least", [(0, 43), (50, 46), (100, 50), (150, 44)])
@pytest.mark.slow
def test_the_default_call_on_random_problems(first, least):
    successes = [converges_honestly(seed, max_iter=300) for seed in range(first, first + 50)]
    assert sum(successes) >= least


def test_newton_solves_every_random_problem():
    for seed in range(200):
        case = random_problem(seed, ["none", "box"], ["affine", "jacobian"])
        assert converges_honestly(seed, case=case), case.label


def sets_for(name):
    return ["none", "ball", "half-space"] if name.startswith("relaxed") else SETS


@pytest.mark.parametrize("name", [name for name in methods.NAMES if name != "newton"])
@pytest.mark.slow
def test_every_method_on_random_problems(name):
    sets, seeds, rtol = sets_for(name), range(2000, 2012), None
    if name == "hybrid-projection":  # it takes thousands of steps even so
        seeds, rtol = seeds[::2], 3e-2
    elif methods.NAMES[name]().default_rtol >= 1e-3:  # the error falls like 1/n
        rtol = 1e-2
    for seed in seeds:
        case = random_problem(seed, [sets[seed // 2 % len(sets)]], mild=True)
        assert converges_honestly(seed, name, case, rtol, max_iter=20_000), case.label


@pytest.mark.parametrize("name", [name for name in methods.NAMES if name != "newton"])
@pytest.mark.slow
def test_no_method_claims_too_much_when_cut_short(name):
    first, successes = 1000 + 30 * list(methods.NAMES).index(name), 0
    for seed in range(first, first + 30):
        case = random_problem(seed, sets_for(name))
        steps = {"halpern-hyperplane": 10, "tikhonov": 7}.get(name, 60)
        # Half of the runs are ended by a callback, and half by max_iter.
        stop = (lambda state, steps=steps: state.iteration == steps) if seed % 4 < 2 else None
        successes += converges_honestly(seed, name, case, max_iter=steps + 1, callback=stop)
    assert successes >= 1 or "nearest" in methods.NAMES[name]().converges  # those take thousands


def users_viscosity(f, weight, tells):
    def generator(H, x0, x1):
        x, step = x0, 0.5 / H.lipschitz
        for n in count(1):
            y = H.P(x - step * H.A(x))
            x = weight(n) * f(x) + (1 - weight(n)) * H.P(x - step * H.A(y))
            told = {"contraction": f} if tells else {"anchor": f(x)}
            yield methods.State(x, y, H.norm(x - y), step, **told)

    return generator


VISCOUS = {
    "tseng": lambda f, weight: methods.ViscosityTseng(beta=weight, contraction=f),
    "extragradient": lambda f, weight: methods.ViscosityExtragradient(alpha=weight, contraction=f),
    "reflected": lambda f, weight: methods.ViscosityReflectedGradient(alpha=weight, contraction=f),
    "a user's": lambda f, weight: users_viscosity(f, weight, tells=True),
}


@pytest.mark.parametrize("name", VISCOUS)
@pytest.mark.slow
def test_a_contraction_leads_to_the_solution_that_it_selects(name):
    for seed in range(12):
        case = many_solutions(seed, k=(0.0, 0.3, 0.7)[seed % 3])
        method = VISCOUS[name](case.f, lambda n: (n + 1) ** -0.7)
        assert converges_honestly(seed, method, case, 1e-2, max_iter=20_000), case.label


@pytest.mark.parametrize("name", VISCOUS)
def test_a_weak_contraction_or_a_small_weight_does_not_pass_for_an_answer(name):
    measured = 0
    for seed in range(100, 118):
        k, scale = [(0.9, 1), (0.999, 1), (0.0, 0.01)][seed % 3]
        case = many_solutions(seed, k)
        method = VISCOUS[name](case.f, lambda n, scale=scale: scale / (n + 1))
        result = fv.solve(case.problem, method, x0=case.x0, rtol=5e-3, max_iter=300, check=False)
        true = case.error_of(result.x)
        assert true < 5e-2 or not result.converged, case.label
        if result.error is not None and "selects" in result.message:
            measured += 1
            assert 0.5 < result.error / true < 2, case.label
    assert measured >= 12


@pytest.mark.parametrize("k, is_reached", [(0.2, True), (0.9, False), (0.999, False)])
def test_an_anchor_that_moves_is_not_taken_for_the_point_that_selects(k, is_reached):
    problem = fv.Problem(fv.Euclidean(2), fv.Affine(np.diag([1.0, 0]), [-1, 0]))
    method = users_viscosity(lambda x: k * x, lambda n: 1 / (n + 1), tells=False)
    result = fv.solve(problem, method, x0=[0, 1], rtol=1e-2, max_iter=2000, check=False)
    assert result.converged == is_reached == (np.abs(result.x - [1, 0]).max() < 0.05)


@pytest.mark.parametrize("steps", [3, 10, 30])
def test_the_estimate_is_the_error(steps):
    problem = reference()
    result = fv.solve(problem, "extragradient", max_iter=steps, check=False)
    true = problem.space.norm(result.x - BALL_SOLUTION)  # the solution's norm is 1
    assert result.error == pytest.approx(true, rel=0.2, abs=2e-8)
    assert f"{result.error:.1e}" in result.message


def soft_problem(kind, size, softness):
    """The solution is 1. The start is right but for the last unknown, which is 1.5."""
    slopes, start = np.linspace(1, 2, size), np.ones(size)
    slopes[-1], start[-1] = softness, 1.5
    if kind == "affine":
        operator = fv.Affine(scipy.sparse.diags(slopes), -slopes)
    else:
        wrong = (lambda x: np.eye(size)) if kind == "wrong jacobian" else None
        operator = fv.Operator(lambda x: slopes * (x - 1), dual=True, jacobian=wrong)
    return fv.Problem(fv.Euclidean(size), operator, fv.Box(0, 9)), start


@pytest.mark.parametrize("size", [4, 400])
@pytest.mark.parametrize("kind", ["affine", "values", "wrong jacobian"])
@pytest.mark.parametrize("method", [None, "tseng"])
def test_a_small_residual_is_not_a_small_error(method, kind, size):
    problem, start = soft_problem(kind, size, 1e-8)
    result = fv.solve(problem, method, x0=start, rtol=1e-6, max_iter=40, check=False)
    assert result.converged == (abs(result.x[-1] - 1) < 2e-4)


@pytest.mark.parametrize("kind", ["affine", "values"])
@pytest.mark.parametrize("constraint", [None, fv.Ball(1e9)])
def test_a_large_field_hides_no_other(kind, constraint):
    space, _, (first, _) = two_fields(2)
    solution, slopes = np.where(first, 1e5, 1.0), np.where(first, 1.0, 1e-12)
    operator = {
        "affine": fv.Affine(np.diag(slopes), -slopes * solution),
        "values": fv.Operator(lambda x: slopes * (x - solution), dual=True),
    }[kind]
    start, problem = solution * np.where(first, 1, 1.001), fv.Problem(space, operator, constraint)
    result = fv.solve(problem, "tseng", x0=start, rtol=1e-6, max_iter=20, check=False)
    assert not result.converged and result.error == pytest.approx(1e-3, rel=0.2)


@pytest.mark.parametrize("metric", ["l2", "h1", "euclidean"])
def test_the_promise_holds_in_every_metric(metric):
    case = HARD["ripple"](6)
    problem = case.problem.in_metric(metric)
    assert case.error_of(fv.solve(problem).x) < 1e-6
    # 1e-10 of 300 K is 3e-5 of the ripple.
    assert case.error_of(fv.solve(problem, "anderson", x0=300.0, rtol=1e-10).x) < 1e-3


@pytest.mark.parametrize("start, bound", [(30.0, 3e-6), (-30.0, 3e-6), (400.0, 4e-5)])
def test_a_steep_function_with_no_jacobian(start, bound):
    problem = fv.Problem(fv.Euclidean(1), fv.Operator(lambda x: np.exp(x) - 2))
    assert abs(fv.solve(problem, x0=start).x[0] - np.log(2)) < bound


@pytest.mark.parametrize("has_jacobian", [False, True])
def test_a_flat_root(has_jacobian):
    jacobian = (lambda x: np.diag(3 * (x - 1) ** 2)) if has_jacobian else None
    operator = fv.Operator(lambda x: (x - 1) ** 3, dual=True, jacobian=jacobian)
    assert abs(fv.solve(fv.Problem(fv.Euclidean(1), operator), x0=3.0).x[0] - 1) < 3e-7


@pytest.mark.parametrize("side", [1, -1])
def test_a_steep_wall_beside_the_start_hides_nothing(side):
    operator = fv.Operator(lambda x: x + 1e20 * side * np.maximum(side * x - 1, 0))
    problem = fv.Problem(fv.Euclidean(1), operator)
    assert not fv.solve(problem, methods.Tseng(1e-30), x0=side, max_iter=9, check=False).converged


@pytest.mark.parametrize("method", [None, "anderson", "tseng"])
def test_a_start_that_is_right_to_rounding_converges(method):
    case = HARD["ripple"](6)
    start = fv.solve(case.problem).x
    assert case.error_of(start) < 1e-9
    assert fv.solve(case.problem, method, x0=start).iterations == 1


@pytest.mark.parametrize("stop", [{"max_iter": 3}, {"callback": lambda state: True}])
@pytest.mark.parametrize("name", ["viscosity-tseng", "halpern-subgradient-extragradient"])
def test_a_solution_that_the_anchor_does_not_select_is_refused(name, stop):
    problem = fv.Problem(fv.Euclidean(2), fv.Affine(np.diag([1.0, 0])))  # any (0, t) solves it
    method = methods.NAMES[name](anchor=[0, 1])
    early = fv.solve(problem, method, x0=[0, 2], check=False, **stop)
    assert not early.converged and "anchor" in early.message
    assert abs(fv.solve(problem, method, x0=[0, 2]).x[1] - 1) < 2e-2


@pytest.mark.parametrize("name", ["viscosity-tseng", "halpern-subgradient-extragradient"])
@pytest.mark.slow
def test_the_anchor_selects_among_the_solutions_of_a_singular_matrix(name):
    B = np.random.default_rng(0).normal(size=(2, 6))
    problem = fv.Problem(fv.Euclidean(6), fv.Affine(B.T @ B, -B.T @ [1, 2]))
    least = np.linalg.pinv(B) @ [1, 2]
    result = fv.solve(problem, methods.NAMES[name](anchor=0.0), x0=1.0, max_iter=20_000)
    assert np.linalg.norm(result.x - least) < 2e-2


@pytest.mark.parametrize("far", [1e9, 1e15])
@pytest.mark.parametrize("constraint", [lambda far: fv.Box(0, far), fv.Ball], ids=["box", "ball"])
def test_a_constant_push_goes_all_the_way_to_a_distant_bound(constraint, far):
    problem = fv.Problem(fv.Euclidean(1), fv.Operator(lambda x: -np.ones(1)), constraint(far))
    assert abs(fv.solve(problem).x[0] / far - 1) < 1e-7


@pytest.mark.parametrize("is_affine", [False, True])
def test_a_linear_programme_in_large_units(is_affine):
    prices = -np.arange(1.0, 9)
    operator = fv.Affine(np.zeros((8, 8)), prices) if is_affine else fv.Operator(lambda x: prices)
    budget = fv.Polyhedron(np.vstack([np.ones(8), -np.eye(8)]), [1e9, *np.zeros(8)])
    result = fv.solve(fv.Problem(fv.Euclidean(8), operator, budget), max_iter=2000)
    assert np.abs(result.x / 1e9 - np.eye(8)[-1]).max() < 1e-7


@pytest.mark.parametrize(
    "operator, root",
    [(lambda c: c / (1 + c) - 0.5, 1.0), (lambda h: h - 1e-14 / h + 1e-3, 0.99999999e-11)],
    ids=["saturating", "undefined at the start"],
)
def test_concentrations_with_no_jacobian(operator, root):
    problem = fv.Problem(fv.Euclidean(1), fv.Operator(operator), fv.Box(0))
    assert abs(fv.solve(problem).x[0] / root - 1) < 1e-7


def test_newton_measures_against_the_variation():
    slopes, solution = np.array([1.0, 2.0]), np.array([300.0, 300.001])
    # With this Jacobian, each step removes only a part of the error.
    operator = fv.Operator(
        lambda x: slopes * (x - solution), True, jacobian=lambda x: 2 * np.eye(2)
    )
    result = fv.solve(fv.Problem(fv.Euclidean(2), operator), rtol=1e-6)
    assert np.abs(result.x - solution).max() < 1e-8


def test_a_weak_contraction_is_followed_to_its_fixed_point():
    problem = fv.Problem(fv.Euclidean(2), fv.Affine(np.diag([1.0, 0])))
    method = methods.ViscosityTseng(contraction=lambda x: 0.999 * x + [0, 0.001])
    result = fv.solve(problem, method, x0=[0, 2], max_iter=2000, check=False)
    assert abs(result.x[1] - 1) > 0.5 and not result.converged


@pytest.mark.parametrize("method", ["anderson", "tseng", "viscosity-tseng"])
def test_a_drift_is_named(method):
    problem = fv.Problem(fv.Euclidean(2), fv.Operator(lambda x: np.tanh(x) - [2, 0]))
    result = fv.solve(problem, method, check=False)
    assert result.status == "diverged" and result.iterations < 200
    assert "no solution" in result.message


def test_an_unknown_error_is_called_so():
    speeds = np.linspace(0, 1, 1000)
    turning = fv.Operator(lambda x: np.concatenate([-speeds * x[1000:], speeds * x[:1000]]))
    result = fv.solve(fv.Problem(fv.Euclidean(2000), turning), x0=1.0, rtol=1e-2)
    assert result.error is None and "error is unknown" in result.message
