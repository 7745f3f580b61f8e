"""The key inequalities of docs/proofs.md, along real iterates, on problems with a known answer."""

from itertools import islice, pairwise

import numpy as np
import pytest
from numpy.linalg import norm

import funcvi as fv
from funcvi import methods as m


def pushing_at(p, normal, force, random):
    """The matrix and the map of a monotone operator whose value at p is −force·normal."""
    root, skew = random.normal(size=(2, len(p), len(p))) / 2
    M = root @ root.T / 4 + skew - skew.T
    return M, lambda x: M @ (x - p) - force * normal


@pytest.mark.parametrize("seed", range(6))
def test_theorem_a(seed):
    random, theta, sigma, s = np.random.default_rng(seed), 0.3, 0.9, 0.7
    p, u = random.normal(size=(2, 6))
    if seed % 2:
        allowed, P, normal = fv.Ball(norm(p)), lambda x: x * min(1, norm(p) / norm(x)), p
    else:
        allowed, P, normal = fv.Box(upper=p), lambda x: np.minimum(x, p), np.arange(6) % 2
    linear = pushing_at(p, normal, 1.0, random)[1]

    def A(x):
        return linear(x) + (x - p) ** 3 / 10

    problem, u = fv.Problem(fv.Euclidean(6), fv.Operator(A), allowed), P(u)
    states = islice(fv.iterate(problem, m.HalpernHyperplane(step=s), x0=u), 150)
    xs, epsilon = [u, u, *(state.x for state in states)], (1 - 3 * theta) / 3

    def energy(before, x):
        rest = (2 * theta + epsilon) * norm(x - before) ** 2
        return norm(x - p) ** 2 - theta * norm(before - p) ** 2 + rest

    for n, (before, x, after) in enumerate(zip(xs, xs[1:], xs[2:], strict=False), start=1):
        alpha = 1 / (n + 2)
        v = x + alpha * (u - x) + theta * (x - before)
        r = (w := P(v)) - P(w - s * A(w))
        eta = next(t for t in 0.9 ** np.arange(99) if s * A(w - t * r) @ r >= sigma / 2 * r @ r)
        Ay = A(w - eta * r)
        assert (
            norm(after - p) ** 2
            <= norm(v - p) ** 2 - norm(v - w) ** 2 - norm(after - w) ** 2 + 1e-9
        )  # (A1)
        gain = epsilon * (norm(x - before) ** 2 + norm(after - x) ** 2)
        pull = 2 * alpha * (u - x) @ (x - p) + alpha**2 * norm(u - x) ** 2 / epsilon
        assert energy(x, after) <= energy(before, x) - gain + pull + 1e-9  # (A3)
        assert norm(Ay) * norm(after - w) >= 0.999 * sigma * eta * r @ r / (2 * s)  # (A5)


def test_a_hyperplane_that_only_touches_the_set():
    for b in 3 * np.random.default_rng(0).normal(size=(20, 5)):
        problem = fv.Problem(fv.Euclidean(5), fv.Affine(np.eye(5), -b), fv.Ball())
        assert norm(fv.solve(problem, "halpern-hyperplane").x - b / norm(b)) < 0.05


@pytest.mark.parametrize("seed", range(6))
def test_theorem_b(seed):
    random = np.random.default_rng(seed)
    d, p, start = random.uniform(1, 5, 5), random.normal(size=5), 2 * random.normal(size=5)
    p, nu, curvature = p / np.sqrt(d @ p**2), 10.0 ** (seed % 3 - 1), 2 * d.max()
    M, A = pushing_at(p, 2 * d * p, nu, random)
    ellipsoid = fv.LevelSet(lambda x: d @ x**2 - 1, lambda x: 2 * d * x)
    problem = fv.Problem(fv.Euclidean(5), fv.Operator(A), ellipsoid)
    states = list(islice(fv.iterate(problem, m.RelaxedViscosityTseng(0.5), x0=start), 600))
    before = x = start
    for n, (state, following) in enumerate(pairwise(states), start=1):
        beta, step, y = 1 / (n + 1), state.step, state.y
        w = x + min(0.6, beta**2 / (norm(x - before) or 1)) * (x - before)
        z, xi = (state.x - beta * x / 5) / (1 - beta), 2 * d * w
        share = 1 - (step * norm(M, 2)) ** 2 - step * nu * curvature
        assert norm(z - p) ** 2 <= norm(w - p) ** 2 - share * norm(w - y) ** 2 + 1e-12  # (B1)
        t, cap = norm(w - step * A(w) - y) / norm(xi), 0.5 * (100 * beta) ** 0.25
        least = 0.6 * step / (step * norm(M, 2) + t * curvature)
        assert following.step >= min(step, cap, least) * (1 - 1e-9)  # (B4)
        before, x = x, state.x


def rounded_corner():
    """h is the larger of x₁ + 2x₂ − 1 and −4x₁, rounded where they are within 1."""

    def h(x):
        gap = abs(5 * x[0] + 2 * x[1] - 1)
        return (2 * x[1] - 3 * x[0] - 1 + (gap if gap >= 1 else (gap**2 + 1) / 2)) / 2

    def gradient(x):
        return (np.array([-3, 2]) + np.clip(5 * x[0] + 2 * x[1] - 1, -1, 1) * np.array([5, 2])) / 2

    M = np.array([[0.1, -1], [1, 0.1]])
    return fv.Problem(fv.Euclidean(2), fv.Affine(M, -M @ [5, 0]), fv.LevelSet(h, gradient))


def test_the_cap_ends_a_cycle():
    class Uncapped(m.RelaxedViscosityTseng):
        def cap(self, *arguments):
            pass

    def last_two(method):
        *_, before, last = islice(fv.iterate(rounded_corner(), method, x0=[1, 3]), 5000)
        return before.x, last.x

    cycle = sorted(map(tuple, last_two(Uncapped(0.5))))
    assert np.abs(np.array(cycle) - [(-0.5964, 0.5572), (1.3553, 2.8909)]).max() < 1e-2
    assert np.abs(np.array(last_two(m.RelaxedViscosityTseng(0.5))) - [0.186, 0.397]).max() < 1e-3


def test_neither_a_far_start_nor_a_long_run_cuts_the_step():
    d = np.geomspace(1, 1000, 6)
    M, p = 0.2 * np.eye(6) + np.kron(np.eye(3), [[0, 1], [-1, 0]]), 0.5 / np.sqrt(6 * d)
    ellipsoid = fv.LevelSet(lambda x: d @ x**2 - 1, lambda x: 2 * d * x)
    problem = fv.Problem(fv.Euclidean(6), fv.Affine(M, -M @ p), ellipsoid)
    *_, last = islice(fv.iterate(problem, "relaxed-viscosity-tseng", x0=10.0), 5000)
    assert last.step > 0.3 and norm(last.x - p) < 2e-4
