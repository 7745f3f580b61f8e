"""One set, however it is written, takes one path and has its entry in `reactions`."""

from functools import reduce
from operator import and_

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from processes import python

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet

TARGET = np.array([3.0, 4.0, -12.0])
ROWS = np.array([[1.0, 0, 0], [1, 1, 0], [0, 0, 1]])
# The set, the nearest point to TARGET, the reaction's key and its multiplier.
ALONE = {
    "ball": (fv.Ball(6.5), TARGET / 2, "ball", -6.5),
    "one point": (fv.Ball(0, 1.0), [1, 1, 1], "bounds", 1 - TARGET),
    "half-space": (fv.HalfSpace([0, 2, 0], 2), [3, 1, -12], "half_space", -1.5),
    "hyperplane": (fv.Hyperplane([0, 0, 1], 0), [3, 4, 0], "hyperplane", 12),
    "simplex": (fv.Simplex(3), [1, 2, 0], "simplex", -2),
    "polyhedron": (fv.Polyhedron(ROWS, [0, 3, 5]), [0, 3, -12], "polyhedron", [-2, -1, 0]),
    "box": (fv.Box(-1, 3.5), [3, 3.5, -1], "bounds", [0, -0.5, 11]),
}


def nearest(constraint, method=None, unit=1.0):
    operator = fv.Affine(unit * np.eye(3), -unit * TARGET)
    return fv.solve(fv.Problem(fv.Euclidean(3), operator, constraint), method)


@pytest.mark.parametrize("name", ALONE)
@pytest.mark.parametrize("method", [None, "tseng"])
def test_each_set_has_a_reaction(name, method):
    constraint, x, key, multiplier = ALONE[name]
    result = nearest(constraint, method, unit=1e6)
    assert result.method == (method or "newton")
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    np.testing.assert_allclose(result.reactions[key].multiplier / 1e6, multiplier, atol=1e-5)
    assert np.array_equal(result.reactions[key].active, np.not_equal(multiplier, 0))


@pytest.mark.parametrize("name", ALONE)
def test_an_empty_box_beside_a_set_changes_nothing(name):
    alone = nearest(ALONE[name][0])
    for constraint in ALONE[name][0] & fv.Box(), fv.Box() & ALONE[name][0]:
        both = nearest(constraint)
        assert (both.path, both.counts) == (alone.path, alone.counts)
        assert list(both.reactions) == list(alone.reactions)
        for field in ("x", "active", "multiplier"):
            assert np.array_equal(getattr(both, field), getattr(alone, field))


def test_long_and_short_rows_of_a_polyhedron_keep_their_order():
    n = 300
    K = np.vstack([np.eye(n)[0], np.ones(n), np.eye(n)[1] - np.eye(n)[2], -np.ones(n)])
    multipliers = np.array([2.0, 0.5, 0, 0])
    operator = fv.Affine(np.eye(n), -1 - multipliers @ K)
    result = fv.solve(fv.Problem(fv.Euclidean(n), operator, fv.Polyhedron(K, [1, n, 1, 0])))
    np.testing.assert_allclose(result.reactions["polyhedron"].multiplier, -multipliers, atol=1e-7)
    assert result.reactions["polyhedron"].active.tolist() == [True, True, False, False]


@pytest.mark.parametrize("method", [None, "tseng"])
def test_a_component_written_with_of_is_that_component(method):
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 40, 40), ("P", 1, (2,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (2 * ufl.inner(ufl.grad(u), ufl.grad(v)) + 8 * v[1] - v[0]) * ufl.dx
    by_component, by_of = (
        fv.solve(fv.Problem(fv.H1(V, [dirichlet(V)]), fv.WeakForm(F, u), floor), method, rtol=1e-4)
        for floor in (fv.Box(-0.1, component=1), fv.Box(-0.1, of=lambda w: w[1]))
    )
    assert (by_of.path, by_of.counts) == (by_component.path, by_component.counts)
    assert np.array_equal(by_of.x, by_component.x) and by_of.x.min() == -0.1
    # Where the sheet lies flat on the floor, that bears the whole load.
    assert by_of.reactions["box"].multiplier.x.array.max() == pytest.approx(8, rel=1e-2)


def test_a_mean_value_holds_a_membrane_without_walls():
    V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 200), ("P", 1))
    u, v, (x,) = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    F = (u.dx(0) * v.dx(0) - (np.pi**2 * ufl.cos(np.pi * x) + 5) * v) * ufl.dx
    result = fv.solve(fv.Problem(fv.H1(V), fv.WeakForm(F, u), fv.Hyperplane(1.0, 2.0)))
    exact = result.space.vector(lambda x: 2 + np.cos(np.pi * x[0]))
    assert result.method == "newton" and np.abs(result.x - exact).max() < 1e-4
    assert result.reactions["hyperplane"].multiplier == pytest.approx(-5, abs=1e-6)


def test_a_matrix_game_on_a_simplex():
    beats = np.array([[0.0, 1, -2], [-1, 0, 3], [2, -3, 0]])
    result = fv.solve(fv.Problem(fv.Euclidean(3), fv.Affine(beats), fv.Simplex(6)))
    assert result.method == "newton" and np.abs(result.x - [3, 2, 1]).max() < 1e-7


@pytest.mark.parametrize("plane", [fv.HalfSpace, fv.Hyperplane])
def test_a_load_that_a_plane_bears_has_solutions(plane):
    load = np.random.default_rng(2).normal(size=60)
    problem = fv.Problem(fv.Euclidean(60), fv.Affine(np.zeros((60, 60)), -load), plane(load, 1))
    assert abs(load @ fv.solve(problem).x - 1) < 1e-9


@pytest.mark.parametrize("price, size", [(1e-19, 1.0), (1e-8, 1e9), (1e12, 1e-6), (1e12, 1e-12)])
def test_a_constant_operator_in_any_units(price, size):
    prices = np.array([3.0, 1, 2, 5])
    cheapest = fv.Polyhedron(np.vstack([-np.eye(4), -np.ones(4)]), [0, 0, 0, 0, -size])
    for constraint, x in (
        (fv.Ball(size), -prices / np.linalg.norm(prices)),
        (fv.Simplex(size), [0, 1, 0, 0]),
        (cheapest, [0, 1, 0, 0]),
    ):
        operator = fv.Affine(np.zeros((4, 4)), price * prices)
        result = fv.solve(fv.Problem(fv.Euclidean(4), operator, constraint))
        assert np.abs(result.x / size - x).max() < 1e-7


def test_a_set_that_exerts_a_force_is_active():
    """So far from the origin, rounding hides that the answer is on the sphere."""
    centre, force = np.array([6.4e6, 0]), np.array([-3e3, 4e3])
    operator = fv.Affine(np.eye(2), force - centre)
    result = fv.solve(fv.Problem(fv.Euclidean(2), operator, fv.Ball(1e-3, centre)))
    assert result.active.all() and np.abs(result.multiplier - force).max() < 1e-3


def test_a_jacobian_that_is_infinite_on_the_boundary():
    def slopes(x):
        return np.diag(50 / np.sqrt(x))

    costs = fv.Operator(lambda x: [0, 100, 300] + 100 * np.sqrt(x), True, jacobian=slopes)
    result = fv.solve(fv.Problem(fv.Euclidean(3), costs, fv.Simplex(5)))
    assert np.abs(result.x - [4, 1, 0]).max() < 1e-6


def test_functions_share_their_communicators():
    """MPI has about 2,000, and each result holds three functions."""
    script = """
from mpi4py import MPI
import funcvi as fv
problem = fv.load_problem("obstacle", n=2).problem
kept = [problem.space.function(0.0) for _ in range(3000)]
"""
    assert python("-c", script, ranks=2).returncode == 0


def test_without_a_jacobian_the_multiplier_of_nodal_balls_is_the_operators_value():
    space = fv.L2(fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 20), ("P", 1, (2,))))
    target = np.random.default_rng(0).normal(size=space.size)
    result = fv.solve(fv.Problem(space, fv.Operator(lambda x: x - target), fv.PointwiseBall(1)))
    assert 0 < result.active.sum() < space.size and "pointwise_ball" in result.reactions
    assert np.abs(result.multiplier - (result.x - target) * result.active).max() < 1e-9


@pytest.mark.parametrize("size, scale", [(1000, 1e3), (20_000, 1.0), (20_000, 1e3)])
def test_a_far_point_is_projected_onto_a_simplex_that_is_written_as_two_sets(size, scale):
    oracle = fv.Problem(
        fv.Euclidean(size), fv.Operator(lambda x: x), fv.Box(0) & fv.Hyperplane(1, 1)
    ).oracle()
    for x in scale * np.random.default_rng(0).normal(size=(6, size)):
        level = ((np.cumsum(-np.sort(-x)) - 1) / np.arange(1, size + 1)).max()
        assert np.abs(oracle.P(x) - (x - level).clip(0)).max() < 1e-6


def test_half_spaces_on_single_unknowns_keep_the_operator_in_its_domain():
    def f(x):
        assert x.min() >= 0
        return 1e3 * (x**1.5 + [-8, 1, -27, 2, 0.5])

    operator = fv.Operator(f, dual=True, jacobian=lambda x: np.diag(1.5e3 * np.sqrt(x)))
    orthant = reduce(and_, [fv.HalfSpace(-row, 0) for row in np.eye(5)])
    result = fv.solve(fv.Problem(fv.Euclidean(5), operator, orthant), x0=1.0)
    assert np.abs(result.x - [4, 0, 9, 0, 0]).max() < 1e-7
    assert abs(result.reactions["half_space_2"].multiplier + 1e3) < 1e-3
