"""Inside `solve`, the built-in methods take the steps of exact ones for a fraction of the work."""

from itertools import islice

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace, square
from inexact_problems import CELLS, exactly, interpolant, rotating_field

import funcvi as fv
from funcvi import methods as m
from funcvi.methods.projection.inexact import INEXACT
from funcvi.problem.deferred import Deferred
from funcvi.problem.inexact_oracle import InexactOracle

pytestmark = pytest.mark.slow

ON_A_BOX = [each() for each in sorted(INEXACT - {m.RelaxedViscosityTseng}, key=str)]


def advection(n=CELLS):
    problem = fv.load_problem("advection-obstacle", n=n).problem
    return problem, fv.solve(problem, "newton", rtol=1e-11).x


@pytest.fixture(scope="module")
def small():
    return advection()


def cycles_a_step(result):
    return result.counts["v_cycles"] / result.iterations


def error(result, solution):
    return result.space.norm(result.x - solution) / result.space.norm(solution)


def both_ways(problem, method, **options):
    """The inexact result, once it is seen to take as many steps as the exact one."""
    exact, inexact = (fv.solve(problem, each, **options) for each in (exactly(method), method))
    assert inexact.iterations == pytest.approx(exact.iterations, rel=0.1)
    return inexact, exact


@pytest.mark.parametrize("n", [64, 256])
def test_the_v_cycles_of_a_step_with_all_work_counted(n):
    problem, solution = advection(n)
    # The steps are those that exact solves take, on both meshes.
    for name, steps, most in ("inertial-reflected-gradient", 70, 3.5), ("tseng", 60, 5):
        result = fv.solve(problem, name)
        assert result.iterations == pytest.approx(steps, rel=0.1)
        assert cycles_a_step(result) <= most and result.counts["factorizations"] == 0
        assert error(result, solution) < 5e-8


@pytest.mark.parametrize("method", [*ON_A_BOX, m.Popov(half_space=True)], ids=lambda m: m.name)
def test_each_method_keeps_its_steps_and_its_answer(method, small):
    problem, solution = small
    rtol, bound = (2e-2, 5e-2) if method.default_rtol == 1e-3 else (1e-4, 5e-4)
    inexact, exact = both_ways(problem, method, rtol=rtol)
    assert error(inexact, solution) < bound
    assert inexact.counts["bounded_v_cycles"] < 0.6 * exact.counts["bounded_v_cycles"]


@pytest.mark.parametrize("name", ["reflected-gradient", "tseng"])
def test_a_nearly_skew_operator_does_not_amplify_the_errors(name):
    problem, solution = rotating_field()
    assert error(both_ways(problem, name, rtol=1e-4)[0], solution) < 1e-3


def test_the_error_of_an_idle_projection_makes_no_cutting_plane(small):
    problem = fv.Problem(small[0].space, small[0].operator, fv.Box(lower=-9))
    result = both_ways(problem, "subgradient-extragradient")[0]
    assert error(result, fv.solve(problem, "newton", rtol=1e-11).x) < 1e-7
    assert cycles_a_step(result) < 5.5  # a plane's normal would cost a Riesz solve


def test_a_small_field_beside_a_large_one():
    element = basix.ufl.element("P", "triangle", 1)
    V = fem.functionspace(square(CELLS), basix.ufl.mixed_element([element, element]))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    loads = ufl.as_vector([1e12 * ufl.sin(5 * x[0]), ufl.cos(7 * x[1])])
    F = laplace(u, v) + ufl.inner(3 * u.dx(0) + 4 * u - loads, v) * ufl.dx
    problem = fv.Problem(fv.H1(V), fv.WeakForm(F, u), fv.Box(lower=0))
    solution, norms = fv.solve(problem, "newton", rtol=1e-11).x, problem.space.fields.norms
    exact, inexact = (fv.solve(problem, each) for each in (exactly("tseng"), "tseng"))
    assert inexact.iterations < 1.2 * exact.iterations
    assert np.all(norms(inexact.x - solution) < 1e-7 * norms(solution))


@pytest.mark.parametrize("make", [m.ViscosityTseng, m.ViscosityExtragradient])
def test_the_anchor_still_selects_the_limit(make):
    """A floating membrane: its solutions are a wave plus any constant that clears the floor."""
    V = lagrange(CELLS)
    u, v, space = fem.Function(V), ufl.TestFunction(V), fv.H1(V)
    wave = interpolant(V, lambda x: np.cos(np.pi * x[0]) / 4)
    problem = fv.Problem(space, fv.WeakForm(laplace(u - wave, v), u), fv.Box(lower=0))
    result = fv.solve(problem, make(anchor=0.5), x0=1.0, rtol=5e-3, max_iter=1000)
    assert error(result, space.vector(wave) + 0.5) < 2e-2  # the wave's mean is 0


@pytest.mark.parametrize("name", ["tseng", "subgradient-extragradient", "golden-ratio"])
def test_a_problem_that_one_projection_solves_takes_no_more_steps(name):
    both_ways(fv.load_problem("obstacle", n=CELLS).problem, name)


def test_a_step_that_is_too_long_still_diverges(small):
    assert fv.solve(small[0], m.Tseng(step=5.0), max_iter=50, check=False).status == "diverged"


def test_iterate_stays_exact(small):
    problem, x = small[0], small[0].space.origin
    H = problem.oracle()
    for state in islice(fv.iterate(problem, m.Tseng(step=0.3)), 6):
        y = H.P(x - 0.3 * H.A(x))
        x = y - 0.3 * (H.A(y) - H.A(x))
        assert H.norm(state.x - x) < 1e-10


def test_a_users_method_gets_plain_and_exact_values(small):
    problem, seen = small[0], []

    class Watched(m.Tseng):
        def correct(self, H, tau, w, Aw, y, Ay):
            seen.append((y, Ay))
            return super().correct(H, tau, w, Aw, y, Ay)

    def generator(H, x0, x1):
        yield from Watched().steps(H, x0, x1)

    for method in Watched(), generator:
        fv.solve(problem, method, max_iter=4, check=False)
    H = problem.oracle()
    assert len(seen) == 8 and all(type(Ay) is np.ndarray for _, Ay in seen)
    assert max(H.norm(Ay - H.A(y)) for y, Ay in seen) < 1e-10


def test_late_in_a_run_a_half_spaces_normal_is_solved_more_exactly_too(small):
    exact = small[0].oracle()
    H, x = InexactOracle(exact), exact.origin
    for _ in range(5000):
        value = H.A(x)
    H.norm(value)  # the first solve is always exact
    rough = Deferred(0 * x, np.random.default_rng(0).normal(size=len(x)))
    square = exact.norm(exact.space.riesz(rough.functional)) ** 2
    assert abs(H.inner(rough, rough) / square - 1) < 1e-5
