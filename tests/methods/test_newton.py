import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import (
    assembled_force,
    assert_complementary,
    lagrange,
    laplace,
    membrane,
    solve_and_verify,
)

import funcvi as fv
from funcvi.gallery.minimal_surfaces import film


def test_a_body_held_only_by_its_obstacle():
    for n in (8, 64):
        V = lagrange(n)
        u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
        solve_and_verify(
            laplace(u, v) + v * ufl.dx, u, [], fv.Box(lower=-1 - 4 * (x[0] - 0.5) ** 2), 40
        )


@pytest.mark.parametrize(
    "obstacle",
    [
        lambda x: np.where(np.abs(x[:2] - 0.5).max(axis=0) < 0.25, 1.0, 0.0),
        lambda x: np.where(np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.2, 3.0, -1.0),
        lambda x: 2 - 30 * np.hypot(x[0] - 0.5, x[1] - 0.5),
    ],
)
@pytest.mark.parametrize("n", [24, 96])
def test_minimal_surfaces_over_steep_obstacles_from_a_cold_start(n, obstacle):
    problem = film(lagrange(n), None, obstacle)
    result = fv.solve(problem)
    assert result.method == "newton" and result.iterations <= 60
    V = problem.space.V
    u, v = fem.Function(V), ufl.TestFunction(V)
    area = ufl.sqrt(1 + ufl.inner(ufl.grad(u), ufl.grad(u))) * ufl.dx
    force = assembled_force(ufl.derivative(area, u, v), u, result.x)
    floor, free = obstacle(V.tabulate_dof_coordinates().T), problem.space.kinds >= 0
    floor = np.where(np.isclose(result.x, floor), result.x, floor)
    assert_complementary(force, result.x, floor, np.inf, free, 1e-6)


def test_a_jacobian_that_vanishes_at_the_start():
    parts = membrane(48)
    grad = ufl.grad(parts.u)
    F = (ufl.inner(grad, grad) * ufl.inner(grad, ufl.grad(parts.v)) + 8 * parts.v) * ufl.dx
    solve_and_verify(F, parts.u, [parts.bc], fv.Box(-0.25), most_cycles=150)


def test_an_operator_with_its_own_jacobian():
    operator = fv.Operator(
        lambda x: x**3 + x - [2, 30], dual=True, jacobian=lambda x: np.diag(3 * x**2 + 1)
    )
    result = fv.solve(fv.Problem(fv.Euclidean(2), operator, fv.Box(upper=2)))
    assert result.method == "newton"
    np.testing.assert_allclose([*result.x, *result.multiplier], [1, 2, 0, -20], atol=1e-7)


def test_a_repeated_solve_reuses_the_hierarchy_and_the_last_answer():
    parts = membrane(96)
    first = fv.solve(parts.problem)
    same = fv.solve(parts.problem)
    parts.f.value, parts.k.value = -8.1, 1.001
    changed = fv.solve(parts.problem)
    assert (
        first.counts["hierarchies"]
        > 0
        == same.counts["hierarchies"]
        == changed.counts["hierarchies"]
    )
    assert same.counts["v_cycles"] <= first.counts["v_cycles"] / 3
