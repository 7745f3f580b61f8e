"""A result is complete when it is returned, and a new solve sees what has changed since."""

import numpy as np
import pytest
from dolfinx import fem
from fem_problems import membrane

import funcvi as fv


@pytest.mark.parametrize(
    "constraint", [fv.Box(-0.1), fv.Ball(0.1), fv.Hyperplane(lambda x: x[0] ** 2, 0.01)]
)
def test_a_result_stays_as_it_was(tmp_path, constraint):
    def solved():
        parts = membrane(6)
        problem = fv.Problem(parts.space, parts.problem.operator, constraint)
        return parts, problem, fv.solve(problem)

    (parts, problem, result), (_, untouched, expected) = solved(), solved()
    parts.V.mesh.geometry.x[:] *= 2
    parts.f.value = -1.0
    assert np.abs(fv.solve(problem).multiplier - expected.multiplier).max() > 0.1
    np.testing.assert_array_equal(result.multiplier, expected.multiplier)
    np.testing.assert_array_equal(result.function.x.array, expected.x)
    result.save(tmp_path / "saved.npz")
    saved = fv.load_solution(tmp_path / "saved.npz")
    np.testing.assert_array_equal(untouched.space.vector(saved), expected.x)


@pytest.mark.parametrize("metric", ["h1", "l2", "euclidean"])
def test_a_new_solve_sees_the_moved_mesh(metric):
    def floor(x):
        return -0.05 - 0.1 * x[0]

    parts, fresh = membrane(8, lower=floor), membrane(8, lower=floor)
    problem = parts.problem.in_metric(metric)
    fv.solve(problem)
    for each in (parts, fresh):
        each.V.mesh.geometry.x[:] *= 2
    points = parts.V.tabulate_dof_coordinates().T
    np.testing.assert_array_equal(problem.space.vector(floor), floor(points))
    result = fv.solve(problem)
    middle = np.hypot(points[0] - 1, points[1] - 1) < 0.3
    np.testing.assert_allclose(result.x[middle], floor(points)[middle])
    np.testing.assert_allclose(result.multiplier[middle], 8)
    np.testing.assert_allclose(result.x, fv.solve(fresh.problem).x, atol=1e-9)


@pytest.mark.parametrize(
    "make",
    [lambda c: fv.HalfSpace(1.0, c), lambda c: fv.Hyperplane(1.0, c), fv.Simplex, fv.Ball],
    ids=["HalfSpace", "Hyperplane", "Simplex", "Ball"],
)
def test_a_constant_in_a_set_is_read_at_every_solve(make):
    space = fv.interval(4)
    size = fem.Constant(space.V.mesh, 1.0)
    problem = fv.Problem(space, fv.Operator(lambda x: x - 9), make(size))
    for size.value in (1.0, 3.0):
        assert np.abs(fv.solve(problem).x - size.value).max() < 1e-6
