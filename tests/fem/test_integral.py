"""`interval` and `Integral`, against integrals in closed form."""

import json
import tracemalloc

import numpy as np
import pytest
from processes import ROOT, python

import funcvi as fv


@pytest.mark.parametrize("degree, square", [(0, 9 - 27 / (12 * 40**2)), (1, 9), (2, 9)])
def test_the_norm_of_t(degree, square):
    space = fv.interval(40, 3, degree=degree)
    assert space.norm(space.vector(lambda t: t)) ** 2 == pytest.approx(square, rel=1e-13)


def test_t_and_the_first_coordinate_are_the_same():
    space = fv.interval(3, grading=2)
    midpoints = np.array([1, 5, 13]) / 18
    for function in (lambda t: t**2, lambda x: x[0] ** 2):
        assert np.sort(space.vector(function)) == pytest.approx(midpoints**2, abs=1e-15)


# The kernel, whether it is causal, and the images of x(s) = s under K and its adjoint on (0, 2).
KERNELS = [
    (None, False, lambda t: 2 + 0 * t, lambda t: 2 + 0 * t),
    (None, True, lambda t: t**2 / 2, lambda t: 2 - t**2 / 2),
    (lambda t, s: t * s**2, False, lambda t: 4 * t, lambda t: 8 / 3 * t**2),
    (lambda t, s: t - s, True, lambda t: t**3 / 6, lambda t: 8 / 3 - 2 * t + t**3 / 6),
    (lambda t, s: abs(t - s), False, *2 * [lambda t: 8 / 3 - 2 * t + t**3 / 3]),
]


@pytest.mark.parametrize("kernel, causal, image, adjoint_image", KERNELS)
def test_polynomials_are_integrated_exactly(kernel, causal, image, adjoint_image):
    space = fv.interval(5, 2, degree=3, grading=2)
    K, x = fv.Integral(space, kernel, causal=causal), space.vector(lambda t: t)
    assert np.abs(K(x) - space.vector(image)).max() < 1e-11
    assert np.abs(K.adjoint(x) - space.vector(adjoint_image)).max() < 1e-11


def test_abels_kernel():
    space = fv.interval(8)
    K, one = fv.Integral(space, lambda t, s: (t - s) ** -0.5, causal=True), space.vector(1.0)
    assert space.inner(K(one), one) == pytest.approx(4 / 3, rel=1e-7)


@pytest.mark.parametrize("method", ["newton", "tseng"])
@pytest.mark.parametrize("kernel", [None, lambda t, s: 1.0])
def test_a_volterra_inequality(kernel, method):
    """x + ∫x = 1 gives e⁻ᵗ. Below the ceiling 1/2, x stays there until t = 1, and then decays."""
    space = fv.interval(100, 2, degree=1)
    K = fv.Integral(space, kernel, causal=True)
    rest = fv.Operator(lambda x: x - 1)
    if method == "newton":
        gram = np.array([[space.inner(a, b) for a in np.eye(101)] for b in np.eye(101)])
        rest = fv.Affine(gram, -gram.sum(axis=1))
    result = fv.solve(fv.Problem(space, K + rest, fv.Box(upper=0.5)), method)
    exact = space.vector(lambda t: np.minimum(np.exp(1 - t), 1) / 2)
    assert np.abs(result.x - exact).max() < 1e-4


def test_the_plain_volterra_operator_is_not_dense():
    space = fv.interval(50_000)
    tracemalloc.start()
    image = fv.Integral(space, causal=True)(1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 50_000 and np.abs(image - space.vector(lambda t: t)).max() < 1e-11


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: fv.Integral(fv.Euclidean(3)), "interval"),
        (lambda: fv.Integral(fv.interval(300_000), np.minimum), "fewer cells"),
        (lambda: fv.Integral(fv.interval(4), lambda t, s: np.sqrt(t - s)), "causal=True"),
        (lambda: fv.Integral(fv.interval(4), lambda t, s: [t, s]), "one number for each pair"),
        (lambda: fv.solve(fv.Problem(fv.interval(4), fv.Integral(fv.interval(4)))), "another"),
        (lambda: fv.interval(4, -1), "end"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(fv.FuncviError, match=words):
        make()


@pytest.mark.slow
def test_on_three_ranks():
    done = python(ROOT / "tests/support/mpi_integrals.py", ranks=3)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert max(found["images"]) < 1e-12 and found["volterra"] < 1e-3
    assert found["steps"] == [7, 7]


@pytest.mark.parametrize("alpha", [0.6, 0.9, 0.99])
def test_any_integrable_power_at_the_diagonal(alpha):
    space = fv.interval(16, 3600)
    K = fv.Integral(space, lambda t, s: (t - s) ** -alpha, causal=True)
    exact = 3600 ** (2 - alpha) / (1 - alpha) / (2 - alpha)
    assert space.inner(K(1.0), 1.0) == pytest.approx(exact, rel=1e-7)


def test_a_kernel_that_is_not_integrable_is_refused():
    with pytest.raises(fv.FuncviError, match="integral is infinite"):
        fv.Integral(fv.interval(4), lambda t, s: 1 / abs(t - s))
