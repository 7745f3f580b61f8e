"""Constraints that nearly repeat each other, on which an active set is slow to settle."""

import numpy as np
import pytest
from cones import minimise, vector
from dolfinx import fem
from fem_problems import assembled_force, membrane
from pointwise_problems import heating, phases, reduced
from processes import ROOT
from scipy import sparse
from ufl import TestFunction, dx, grad, inner

import funcvi as fv
from funcvi.errors import EmptySet
from funcvi.gallery.shorthand import integrate


def differences(n):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")


def nearest(point, K, b, **options):
    operator = fv.Affine(sparse.eye_array(len(point)), -point)
    return fv.solve(fv.Problem(fv.Euclidean(len(point)), operator, fv.Polyhedron(K, b)), **options)


@pytest.mark.parametrize("kind", ["convex", "ramp"])
def test_long_chains_of_rows(kind):
    n, t = 2000, np.linspace(-1, 1, 2000)
    if kind == "convex":
        K, b = -differences(n - 1) @ differences(n), np.zeros(n - 2)
        point = 50 * np.maximum(t, 0) + 0.3 * np.random.default_rng(0).normal(size=n)
    else:
        K, b = sparse.vstack([differences(n), -differences(n)]), np.full(2 * n - 2, 0.05)
        point = 50 + 20 * np.sign(np.sin(10 * t))
    result = nearest(point, K, b)
    assert np.abs(result.x - minimise(sparse.eye_array(n), -point, below=[(K, b)])).max() < 1e-4
    assert result.counts["linear_solves"] <= 110


def test_a_bar_of_degree_two_that_is_almost_all_plastic():
    """The limit is the distance from the wall, whose integral is π/3 on the unit disc."""
    disc = fv.read_mesh(ROOT / "meshes" / "disc.msh").mesh
    parts = membrane(V=fem.functionspace(disc, ("P", 2)), load=200.0)
    allowed = fv.PointwiseBall(1, of=grad)
    result = fv.solve(fv.Problem(parts.space, parts.problem.operator, allowed))
    assert 0 < np.pi / 3 - integrate(result.function * dx) < 0.02
    assert result.counts["linear_solves"] <= 60


def test_a_sparse_control_with_a_bound_on_its_state():
    parts = heating(8, cost=1e-6)
    allowed = fv.Box(upper=0.1, of=parts.gradient.state) & fv.Box(-4, 9)
    result = fv.solve(fv.Problem(parts.space, parts.gradient, allowed, nonsmooth=fv.Norm(1e-3)))
    (S, H, q), weights = reduced(parts), vector(TestFunction(parts.U) * dx)
    one = np.eye(len(q))
    norms = [(one[[i]], 1e3 * w) for i, w in enumerate(weights)]
    expected = minimise(1e6 * H, 1e6 * q, below=[(S, 0.1), (one, 9), (-one, 4)], norms=norms)
    assert np.abs(result.x - expected).max() < 1e-4 and result.counts["linear_solves"] <= 90


def test_a_set_of_one_point_is_not_empty():
    n = 400
    ends = sparse.csr_array(([1.0, -1, 1, -1], ([0, 0, 1, 2], [n - 1, 0, 0, 0])), (3, n))
    b = np.r_[np.full(n - 1, -0.1), 0.1 * (n - 1), 0, 0]
    result = nearest(100 * np.sin(np.arange(n) / 30), sparse.vstack([-differences(n), ends]), b)
    assert np.abs(result.x - 0.1 * np.arange(n)).max() < 1e-6


@pytest.mark.parametrize("growth, n", [(2.0, 50), (1.1, 300)])
def test_a_set_that_is_far_away_is_not_called_empty(growth, n):
    K = sparse.diags_array([growth, -1.0], offsets=[-1, 0], shape=(n, n))
    with pytest.raises(fv.FuncviError, match="rounding cannot tell|within rounding"):
        nearest(np.zeros(n), K, -np.eye(n)[0])


def test_sets_that_contradict_through_a_state_or_a_gradient():
    parts = heating(8)
    allowed = fv.Box(upper=0.02, of=parts.gradient.state) & fv.Box(1, 2)
    with pytest.raises(EmptySet):
        fv.solve(fv.Problem(parts.space, parts.gradient, allowed))
    parts = membrane(48, 1.0)
    peak = fv.Box(lower=lambda x: 0.7 - 20 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2))
    with pytest.raises(EmptySet, match="the PointwiseBall and the Box"):
        fv.solve(
            fv.Problem(parts.space, parts.problem.operator, fv.PointwiseBall(1, of=grad) & peak)
        )


def test_a_concave_step_is_given_up_early():
    parts = phases(16)
    v = TestFunction(parts.V)
    F = parts.F - 1200 * inner(parts.u, v) * dx
    result = fv.solve(fv.Problem(parts.given[0], fv.WeakForm(F, parts.u), fv.PointwiseSimplex()))
    force = (assembled_force(F, parts.u, result.x)).reshape(-1, 3)
    above_least = force - force.min(axis=1, keepdims=True)
    assert np.abs(above_least * result.x.reshape(-1, 3)).max() < 1e-6
    assert result.counts["linear_solves"] <= 500


def test_a_point_just_outside_a_thin_wedge_does_not_pass_for_its_distant_tip():
    wedge = fv.Polyhedron([[1e-6, 1, 0], [1e-6, -1, 0]], [0, 0]) & fv.Box(-9, 9)
    free = np.array([1e-3, 0, 1])
    problem = fv.Problem(fv.Euclidean(3), fv.Affine(np.eye(3), -free), wedge)
    assert np.abs(fv.solve(problem, x0=free, rtol=1e-6).x - [0, 0, 1]).max() < 1e-5
