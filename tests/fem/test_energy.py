"""`Energy`: its derivative is the operator, and Newton's method ends at a local minimum."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from finite_strain import Strip, as_weak_form

import funcvi as fv


@pytest.fixture
def u():
    return fem.Function(fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 16), ("P", 1)))


def solved(u, operator, constraint=None, *method, **options):
    problem = fv.Problem(fv.H1(u.function_space), operator, constraint)
    return fv.solve(problem, *method, **options)


def double_well(u):
    return (u.dx(0) ** 2 + (u**2 - 1) ** 2) * ufl.dx


@pytest.mark.parametrize("start", [0.0, 0.1, -0.3, 40.0])
def test_a_double_well_ends_in_a_well(u, start):
    x = solved(u, fv.Energy(double_well(u), u), x0=start).x
    assert np.abs(x - np.sign(start or x[0])).max() < 1e-6


def test_its_weak_form_stays_on_the_hilltop(u):
    assert not solved(u, as_weak_form(double_well(u), u), x0=0.0).x.any()


@pytest.mark.parametrize(("box", "end"), [(fv.Box(0, 0.5), 0.5), (fv.Box(upper=0), -1)])
def test_a_bound_that_is_touched_without_force_is_left(u, box, end):
    assert np.abs(solved(u, fv.Energy(double_well(u), u), box).x - end).max() < 1e-6


def test_a_concave_quadratic_ends_on_a_bound(u):
    energy = fv.Energy((u.dx(0) ** 2 - (u - 0.25) ** 2) * ufl.dx, u)
    x = solved(u, energy, fv.Box(-1, 1)).x
    assert np.abs(np.abs(x) - 1).max() < 1e-9 and np.ptp(x) < 1e-9


def test_a_sum_with_a_symmetric_affine_term_is_still_an_energy(u):
    spring = fv.WeakForm(3 * u * ufl.TestFunction(u.function_space) * ufl.dx, u)
    x = solved(u, fv.Energy(double_well(u), u) + spring).x  # 4u(u² − 1) + 3u = 0
    assert np.abs(np.abs(x) - 0.5).max() < 1e-6


@pytest.mark.parametrize("method", ["newton", "newton-krylov", "anderson", "extragradient"])
def test_a_convex_energy_has_one_answer_for_all_methods(u, method):
    energy = fv.Energy((u.dx(0) ** 2 / 2 + ufl.exp(u) - 2 * u) * ufl.dx, u)
    assert np.abs(solved(u, energy, fv.Box(lower=0), method).x - np.log(2)).max() < 1e-5


@pytest.mark.parametrize("on_a_table", [False, True])
def test_a_perfect_strip_buckles(on_a_table):
    table = fv.Box(lower=0, component=1, region=lambda x: x[1] < 1e-9) if on_a_table else None
    strip = Strip(fv.Energy, constraint=table)
    strip.push.value = 2e-3
    result = fv.solve(strip.problem)
    # An inextensible beam takes up the push beyond the critical one, 0.56 mm, by this height.
    height = 2 / np.pi * np.sqrt(0.1 * (2e-3 - 0.56e-3))
    assert np.abs(result.x[1::2]).max() == pytest.approx(height, rel=0.03)
    assert on_a_table or strip.least_curvature(result.x) > 0
    assert result.counts["factorizations"] < 300


def test_views_of_the_unknown_count():
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 2, 2), ("P", 1, (2,)))
    w = fem.Function(V)
    energy = fv.Energy(((w.sub(0) - 1) ** 2 + (w.sub(1) + 2) ** 2) * ufl.dx, w)
    assert np.abs(solved(w, energy).x.reshape(-1, 2) - [1, -2]).max() < 1e-9


def test_slips_are_named(u):
    with pytest.raises(fv.FuncviError, match="must be a number-valued form"):
        fv.Energy(ufl.derivative(double_well(u), u), u)
    with pytest.raises(fv.FuncviError, match="does not depend on u"):
        fv.Energy(double_well(u.copy()), u)
