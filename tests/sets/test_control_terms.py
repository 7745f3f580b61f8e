"""Sparse controls and bounds on states, against the dense reduced problem."""

import numpy as np
import pytest
import ufl
from cones import cell_gradients, matrix, minimise, vector
from dolfinx import fem
from fem_problems import lagrange, laplace, wall
from pointwise_problems import heating, reduced
from pytest import approx
from ufl import dx, grad

import funcvi as fv


@pytest.mark.parametrize("degree", [0, 1])
def test_sparse_control(degree):
    parts = heating(8, degree=degree)
    problem = fv.Problem(parts.space, parts.gradient, fv.Box(-4, 9), nonsmooth=fv.Norm(4e-3))
    result, (_, H, q) = fv.solve(problem), reduced(parts)
    one, weights = np.eye(len(q)), vector(ufl.TestFunction(parts.U) * dx)
    norms = [(one[[i]], 4 * w) for i, w in enumerate(weights)]
    expected = minimise(1e3 * H, 1e3 * q, below=[(one, 9), (-one, 4)], norms=norms)
    assert result.method == "newton-krylov" and result.counts["pde_solves"] < 100
    assert np.abs(result.x - expected).max() < 1e-6
    is_zero = np.abs(expected) < 1e-6
    assert is_zero.any() and np.array_equal(result.x == 0, is_zero)
    assert np.array_equal(result.reactions["norm"].active.x.array, is_zero)
    assert np.array_equal(
        result.reactions["bounds"].active.x.array, (expected > 9 - 1e-6) | (expected < 1e-6 - 4)
    )
    assert np.abs(result.multiplier * weights - (H @ expected + q)).max() < 1e-10


@pytest.mark.parametrize("degree, wind, upper", [(0, 0.0, np.inf), (1, 8.0, 5.0)])
def test_a_bound_on_the_state(degree, wind, upper):
    parts = heating(8, degree=degree, wind=wind)
    allowed = fv.Box(upper=0.1, of=parts.gradient.state) & fv.Box(upper=upper)
    problem, (S, H, q) = fv.Problem(parts.space, parts.gradient, allowed), reduced(parts)
    result = fv.solve(problem)
    below = [(S, 0.1), (np.eye(len(q)), min(upper, 1e3))]
    expected = minimise(1e3 * H, 1e3 * q, below=below)
    assert result.method == "newton" and result.counts["linear_solves"] <= 30
    assert np.abs(result.x - expected).max() < 1e-6
    force, touches = (each.x.array for each in result.reactions["box"])
    assert touches.any() and np.array_equal(touches, S @ expected > 0.1 - 1e-8)
    left = H @ expected + q - S.T @ (force * vector(ufl.TestFunction(parts.V) * dx))
    assert np.abs(left[expected < upper - 1e-6]).max() < 1e-10 and force.max() == 0
    weights = vector(ufl.TestFunction(parts.U) * dx)
    assert np.abs(result.multiplier * weights - (H @ expected + q)).max() < 1e-10

    G, x = parts.space.gram.rows, np.full(len(q), 4.0)
    assert np.abs(problem.project(x) - minimise(G, -G @ x, below=below)).max() < 1e-6


def test_a_bound_on_the_states_gradient_in_a_sum_of_operators():
    parts = heating(6)
    extra = fv.WeakForm(1e-3 * parts.u * ufl.TestFunction(parts.U) * dx, parts.u)
    allowed = fv.PointwiseBall(0.5, of=lambda u: grad(parts.gradient.state(u)))
    result = fv.solve(fv.Problem(parts.space, extra + 2 * parts.gradient, allowed))
    S, H, q = reduced(parts)
    discs = [(M @ S, 0, 0.5) for M, _ in cell_gradients(parts.V)]
    expected = minimise(2e3 * H + parts.space.gram.rows, 2e3 * q, discs=discs)
    assert result.active.any() and np.abs(result.x - expected).max() < 1e-5


def test_a_dirichlet_control_with_a_bound_on_the_state():
    V = lagrange(6)
    y, v, u = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    everywhere, rim = lambda x: np.full(x.shape[1], True), wall(V)
    J = (y - 400) ** 2 / 2 * dx + 0.1 * (u - 300) ** 2 / 2 * ufl.ds
    gradient = fv.ReducedGradient(J, laplace(y, v) - 200 * v * dx, y, u, [fem.dirichletbc(u, rim)])
    allowed = fv.Box(upper=350, of=gradient.state)
    result = fv.solve(fv.Problem(fv.L2(V, region=everywhere), gradient, allowed))

    trial, inside = ufl.TrialFunction(V), np.setdiff1d(np.arange(49), rim)
    M, N, K = matrix(trial * v * dx), 0.1 * matrix(trial * v * ufl.ds), matrix(laplace(trial, v))
    load = -(M @ np.full(49, 4.0) + N @ np.full(49, 3.0))
    state = 100 * minimise(
        M + N, load, [(K[inside], 2 * vector(v * dx)[inside])], [(np.eye(49), 3.5)]
    )
    assert state.max() == approx(350) and np.abs(result.x[rim] - state[rim]).max() < 1e-5


@pytest.mark.parametrize("length, conductivity", [(1e-6, 150.0), (1e3, 2.0)])
def test_a_bound_on_the_state_in_any_units(length, conductivity):
    V, source = lagrange(6), conductivity / length**2
    U, rim, v = fem.functionspace(V.mesh, ("DG", 0)), wall(V), ufl.TestFunction(V)
    trial, control, inside = (
        ufl.TrialFunction(V),
        ufl.TrialFunction(U),
        np.setdiff1d(range(49), rim),
    )
    K, M, S = matrix(laplace(trial, v)).toarray(), matrix(trial * v * dx), np.zeros((49, 72))
    S[inside] = np.linalg.solve(K[inside][:, inside], matrix(control * v * dx).toarray()[inside])
    H = S.T @ M @ S + 1e-3 * matrix(control * ufl.TestFunction(U) * dx)
    expected = 20 * minimise(1e4 * H, -1.5e4 * S.T @ M.sum(axis=1), below=[(S, 1.0)])

    V.mesh.geometry.x[:] *= length
    y, q = fem.Function(V), fem.Function(U)
    k, cost = (fem.Constant(V.mesh, each) for each in (conductivity, 1e-3 / source**2))
    J, F = ((y - 330) ** 2 + cost * q**2) * dx, k * ufl.inner(grad(y), grad(v)) * dx - q * v * dx
    gradient = fv.ReducedGradient(J, F, y, q, [fem.dirichletbc(300.0, rim, V)])
    result = fv.solve(fv.Problem(fv.L2(U), gradient, fv.Box(upper=320, of=gradient.state)))
    assert (S @ expected).max() == approx(20) and result.counts["linear_solves"] <= 30
    assert np.abs(result.x / source - expected).max() < 1e-6 * expected.max()
