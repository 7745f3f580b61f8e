"""The examples in L²(0, T), against their answers."""

import pytest

import funcvi as fv


def values(name, method=None, **options):
    example = fv.load_problem(name, **options)
    result = fv.solve(example.problem, method, x0=example.x0)
    space = example.problem.space
    error = space.norm(result.x - space.vector(example.exact))
    return {"error": error} | (example.values(result) if example.values else {})


@pytest.mark.parametrize(
    "name, method, most",
    [("pseudomonotone", None, 1e-7), ("volterra", None, 1e-4), ("unit-mean", "tikhonov", 1e-6)],
)
def test_the_exact_solution(name, method, most):
    assert values(name, method, n=200)["error"] < most


@pytest.mark.parametrize(
    "name, least", [("oscillator", -6), ("double-integrator", -1.2), ("rocket-car", 0.7791)]
)
def test_the_bang_bang_controls(name, least):
    found = values(name, n=300)
    assert found["objective"] == pytest.approx(least, abs=5e-4)
    assert found["error"] < 0.15  # the cell that holds the switch


def test_pseudomonotone_is_not_monotone():
    example = fv.load_problem("pseudomonotone")
    H = example.problem.oracle()
    x, y = H.space.vector(0.8), H.space.vector(1.0)
    assert H.inner(H.A(x) - H.A(y), x - y) == pytest.approx(-0.012)
