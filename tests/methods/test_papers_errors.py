"""One test for each point of docs/papers.md."""

from contextlib import suppress
from itertools import islice
from math import log

import numpy as np
import pytest
from small_problems import G, M, Q

import funcvi as fv
from funcvi import methods as m
from funcvi.errors import Stalled


def last(problem, method, steps, **starts):
    *_, state = islice(fv.iterate(problem, method, **starts), steps)
    return state


def pushed(constraint, strength):
    """A strongly monotone problem in R¹⁰ whose constraint is active, and its solution."""
    random = np.random.default_rng(0)
    skew = np.triu(random.normal(size=(10, 10)), 1) / 4
    operator = fv.Affine(np.eye(10) + skew - skew.T, strength * random.normal(size=10))
    problem = fv.Problem(fv.Euclidean(10), operator, constraint)
    return problem, fv.solve(problem, "extragradient", rtol=1e-12).x


@pytest.mark.parametrize("constraint", [fv.Box(-1, 1), fv.Hyperplane(np.ones(10), 5), fv.Ball()])
@pytest.mark.slow
def test_1_algorithm_3_3_as_printed_stalls_away_from_the_solution(constraint):
    problem, solution = pushed(constraint, 2)

    def errors(method):
        found = []
        with suppress(Stalled):  # outside the set, the printed line search may find no point
            for state in islice(fv.iterate(problem, method), 1500):
                found.append(np.linalg.norm(state.x - solution))
        return found

    printed, guarded = errors(m.HalpernHyperplane(safeguard=False)), errors(m.HalpernHyperplane())
    assert len(guarded) == 1500 and max(guarded[-100:]) < 0.6 * max(guarded[100:200])
    assert min(printed[len(printed) // 10 :]) > 3 * guarded[-1]


def test_2_algorithm_3_8_as_printed_fails_where_a_curved_constraint_pushes_hard():
    problem, solution = pushed(fv.Ball(), 10)
    printed = last(problem, m.RelaxedViscosityTseng(safeguard=False), 3000).x
    assert np.linalg.norm(printed - solution) > 0.5
    assert np.linalg.norm(last(problem, m.RelaxedViscosityTseng(), 3000).x - solution) < 5e-3


def test_3_every_nonpositive_function_in_the_ball_solves_problem_2():
    problem = fv.load_problem("positive-part").problem
    assert problem.residual(lambda x: -x[0]) == 0
    assert problem.residual(lambda x: x[0]) > 0.1


def steps_by_the_papers_rule(example, method, epsilon):
    space = example.problem.space
    xs = [space.vector(example.x1)]
    for state in fv.iterate(example.problem, method, x0=example.x0, x1=example.x1):
        xs.append(state.x)
        if space.norm(xs[-1] - xs[-2]) < epsilon * space.norm(xs[1] - xs[0]):
            return state.iteration


def test_4_the_tables_do_not_follow_from_their_parameters():
    # The ranges are those of an independent implementation. Published: 23, 59 and 7.
    first, second = fv.load_problem("antidiagonal", n=4), fv.load_problem("positive-part")
    assert 47 <= steps_by_the_papers_rule(first, m.ViscosityTseng(0.9), 1e-4) <= 54
    assert steps_by_the_papers_rule(first, m.ViscosityTseng(0.9, theta=0), 1e-4) == 46
    assert 21 <= steps_by_the_papers_rule(second, m.ViscosityTseng(0.9), 1e-3) <= 26


def test_4_the_kojima_shindo_operator_is_not_monotone():
    assert not fv.diagnose(fv.load_problem("kojima-shindo").problem).monotone


@pytest.mark.parametrize("power", [5, 10])
def test_5_summable_steps_stop_short_while_the_papers_measure_vanishes(power):
    problem = fv.Problem(fv.Euclidean(2), fv.Affine(0.01 * np.eye(2)), fv.Box(-5, 5))
    method = m.InertialTseng(lambda n: 1 / ((n + 1) * log(n + 1) ** power))
    state = last(problem, method, 2000, x0=1.0)
    assert state.estimate**2 < 1e-18
    assert np.linalg.norm(state.x) > 1
    assert not fv.solve(problem, method, x0=1.0, max_iter=2000, check=False).converged


@pytest.mark.parametrize("power", [1, 0.5])
def test_6_the_printed_steps_blow_tsengs_method_up(power):
    random = np.random.default_rng(0)
    N, skew = random.uniform(-2, 2, (2, 50, 50))
    matrix, q = N @ N.T + skew - skew.T + np.eye(50), random.uniform(-2, 2, 50)
    problem = fv.Problem(fv.Euclidean(50), fv.Affine(matrix, q), fv.Box(-5, 5))
    x = x_old = np.ones(50)
    for n in range(1, 41):
        step, w = (n + 1) ** -power, x + 0.1 * (x - x_old)
        y = np.clip(w - step * (matrix @ w + q), -5, 5)
        x_old, x = x, y - step * matrix @ (y - w)
    printed = last(problem, m.InertialTseng(lambda n: (n + 1) ** -power), 40, x0=1.0)
    assert np.linalg.norm(x) > 1e30
    np.testing.assert_allclose(printed.x, x, rtol=1e-8)
    L = np.linalg.norm(matrix, 2)
    scaled = last(problem, m.InertialTseng(lambda n: (n + 1) ** -power / L), 600, x0=1.0)
    assert np.abs(scaled.x).max() < 5


def test_7_the_reflection_must_use_the_last_iterate():
    problem = fv.Problem(fv.GramSpace(G), fv.Affine(M, Q))
    solution = np.linalg.solve(M, -Q)

    def as_printed(H, x0, x1):
        u = v = x0
        while True:
            u = H.P(u - 0.1 * H.A(v))
            v = 2 * u - v
            yield u

    assert np.linalg.norm(last(problem, as_printed, 500).x - solution) > 1
    assert np.linalg.norm(last(problem, m.ReflectedGradient(0.1), 500).x - solution) < 1e-8


def test_thong_and_hieus_third_example_has_their_entries_and_does_not_blow_up():
    problem = fv.load_problem("quartic-prox").problem
    M = np.array([problem.oracle().A(1e12 * e) for e in np.eye(50)]) / 1e12
    assert np.abs(M).max() < 2 and np.linalg.eigvalsh(M)[0] > -1e-6
    for power in 1, 0.5:
        method = m.InertialTseng(lambda n, power=power: (n + 1) ** -power)
        assert np.abs(last(problem, method, 90, x0=1.0).x).max() < 6
