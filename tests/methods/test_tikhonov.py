"""The solution nearest to an anchor, against answers that are known in closed form."""

import numpy as np
import pytest
import ufl
from cones import matrix, vector
from dolfinx import fem
from fem_problems import lagrange, laplace, wall
from pointwise_problems import channel
from scipy.sparse.linalg import spsolve

import funcvi as fv
from funcvi.methods import Tikhonov

FIRST_ALONE = fv.Affine(np.diag([1.0, 0, 0]), [-0.5, 0, 0])  # solved wherever x₁ = ½


def membrane_and_its_solution(n, anchor, grading=1):
    """A Neumann solve, lifted to the anchor's mean or until it clears the floor."""
    example = fv.load_problem("floating-membrane", n=n, grading=grading)
    V = example.problem.space.V
    v, x = ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    shape = ufl.cos(ufl.pi * x[0]) * ufl.cos(ufl.pi * x[1])
    K = matrix(laplace(ufl.TrialFunction(V), v))
    load = vector(ufl.inner(ufl.grad(shape), ufl.grad(v)) * ufl.dx(degree=2))
    w = np.r_[0, spsolve(K[1:, 1:].tocsc(), load[1:])]
    return example, w + max(anchor - vector(v * ufl.dx) @ w, -w.min())


@pytest.mark.parametrize("anchor", [0.0, 2.5])
@pytest.mark.parametrize("n, grading", [(16, 1), (50, 3), (200, 1)])
def test_the_floating_membrane(n, grading, anchor):
    example, exact = membrane_and_its_solution(n, anchor, grading)
    result = fv.solve(example.problem, Tikhonov(anchor), x0=example.x0)
    assert result.iterations <= 6 and result.space.norm(result.x - exact) < 2e-6
    assert result.active.any() == (anchor == 0)


@pytest.mark.parametrize("anchor", [0.0, 2.5])
def test_the_same_without_a_jacobian(anchor):
    example, exact = membrane_and_its_solution(16, anchor)
    space, A = example.problem.space, example.problem.oracle().A
    result = fv.solve(fv.Problem(space, fv.Operator(A), fv.Box(lower=0)), Tikhonov(anchor))
    assert space.norm(result.x - exact) < 1e-6


def test_a_tolerance_below_rounding_is_not_met_and_the_best_point_is_kept():
    example, exact = membrane_and_its_solution(16, 2.5)
    result = fv.solve(example.problem, Tikhonov(2.5), rtol=1e-15, check=False)
    assert result.status == "stalled" and "Rounding keeps the regularisation" in result.message
    assert result.space.norm(result.x - exact) < 1e-10


@pytest.mark.parametrize("height", [1.5, 5.0])
def test_positive_part(height):
    example = fv.load_problem("positive-part")
    anchor = example.problem.space.vector(lambda t: height * np.sin(2 * np.pi * t[0]))
    exact = np.minimum(anchor, 0) / max(height / 2, 1)
    result = fv.solve(example.problem, Tikhonov(anchor), x0=example.x0)
    assert result.space.norm(result.x - exact) < 1e-6
    assert not fv.solve(example.problem, Tikhonov(anchor), rtol=1e-14, check=False).converged


def test_bang_bang():
    example = fv.load_problem("bang-bang", n=64)
    result = fv.solve(example.problem, "tikhonov")
    exact = result.space.vector(lambda x: np.sign(np.prod(np.sin(8 * np.pi * x[:2]), axis=0)))
    assert np.mean(np.sign(result.x) == exact) > 0.95
    assert result.space.norm(result.x - fv.solve(example.problem).x) < 1e-5


def largest_entry(x):
    return np.sign(x) * (np.arange(3) == np.abs(x).argmax())


@pytest.mark.parametrize(
    "allowed, nearest",
    [
        (fv.Ball(), [0.6 * 0.75**0.5, 0.8 * 0.75**0.5]),
        (fv.LevelSet(lambda x: x @ x - 1, lambda x: 2 * x), [0.6 * 0.75**0.5, 0.8 * 0.75**0.5]),
        (fv.LevelSet(lambda x: np.abs(x).max() - 1, largest_entry), [1, 1]),
        (fv.Simplex(2.5), [0.5, 1.5]),
        (fv.Box(0, 1.2) & fv.HalfSpace([0, 1, 1], 2), [0.8, 1.2]),
        (fv.Projection(lambda x: x.clip(0, 3.5)), [3, 3.5]),
    ],
)
def test_every_kind_of_set(allowed, nearest):
    result = fv.solve(fv.Problem(fv.Euclidean(3), FIRST_ALONE, allowed), Tikhonov([0, 3, 4]))
    assert np.abs(result.x - [0.5, *nearest]).max() < 1e-6


def test_a_soft_direction_is_not_taken_for_a_free_one():
    operator = fv.Affine(np.diag([1, 1e-7, 0]), [-1, -2e-7, 0])
    result = fv.solve(fv.Problem(fv.Euclidean(3), operator), Tikhonov(5.0))
    assert np.abs(result.x - [1, 2, 5]).max() < 1e-5


def test_a_far_anchor_and_a_path_that_rests_on_its_way():
    cost = fv.Affine(np.zeros((3, 3)), [1, 0, 0])
    result = fv.solve(fv.Problem(fv.Euclidean(3), cost, fv.Simplex()), Tikhonov([1e7, 0.2, 0]))
    assert np.abs(result.x - [0, 0.6, 0.4]).max() < 1e-6
    springs = fv.Affine([[1, -1], [-1, 1]], [1, -1])
    result = fv.solve(fv.Problem(fv.Euclidean(2), springs), Tikhonov([1e6, -1e6]))
    assert np.abs(result.x - [-0.5, 0.5]).max() < 1e-6


def test_an_operator_that_is_flat_near_the_origin():
    problem = fv.Problem(fv.Euclidean(2), fv.Operator(lambda x: np.maximum(x - 1, 0) ** 2))
    assert np.abs(fv.solve(problem, Tikhonov([3, 0.5]), rtol=1e-3).x - [1, 0.5]).max() < 1e-2


def test_the_level_of_a_pressure_in_a_very_viscous_fluid():
    """It drifts as a whole under its weight, with the anchor's mean pressure."""
    W = channel(4, 0.25).space.V
    w, (v, q) = fem.Function(W), ufl.TestFunctions(W)
    u, p = ufl.split(w)
    F = 1e6 * laplace(u, v) + (v[1] * 1e4 - p * ufl.div(v) + q * ufl.div(u)) * ufl.dx
    rest = fem.Function(W.sub(0).collapse()[0])
    rest.x.array[::2] = 1e-3
    space = fv.H1(W, [fem.dirichletbc(rest, wall((W.sub(0), rest.function_space)), W.sub(0))])
    result = fv.solve(fv.Problem(space, fv.WeakForm(F, w)), Tikhonov([0, 0, 1e5]))
    pressure = result.function.sub(1).collapse()
    height = pressure.function_space.tabulate_dof_coordinates()[:, 1]
    assert np.abs(pressure.x.array - (1e5 + 1e4 * (0.5 - height))).max() < 0.1


@pytest.mark.parametrize("rtol", [None, 1e-2])
def test_a_load_that_nothing_holds(rtol):
    V = lagrange(16)
    u, v = fem.Function(V), ufl.TestFunction(V)
    problem = fv.Problem(fv.H1(V), fv.WeakForm(laplace(u, v) - v * ufl.dx, u), fv.Box(lower=0))
    assert fv.solve(problem, "tikhonov", rtol=rtol, check=False).status == "diverged"
    assert not fv.solve(problem, "tseng", x0=1e10, rtol=1e-2, max_iter=20, check=False).converged
