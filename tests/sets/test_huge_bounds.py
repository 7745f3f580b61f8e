import sys

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, membrane, square

import funcvi as fv

HUGE = [1e19, 1e30, 1e200, sys.float_info.max]


@pytest.mark.parametrize("bound", [5e22, 1.0000001e20])
def test_a_huge_bound_holds(bound):
    above = fv.solve(membrane(load=80 * bound, lower=None, upper=bound).problem)
    below = fv.solve(membrane(load=-80 * bound, lower=-bound).problem)
    assert above.x.max() == bound == -below.x.min()


@pytest.mark.parametrize("floor", [1e20, 1e21])
def test_a_huge_floor_holds(floor):
    problem = fv.Problem(fv.Euclidean(1), fv.Affine(np.eye(1)), fv.Box(floor))
    assert fv.solve(problem).x[0] == floor


def test_exactly_1e20_is_no_bound():
    operator = fv.Affine(np.eye(2), [3e22, -3e22])
    result = fv.solve(fv.Problem(fv.Euclidean(2), operator, fv.Box(-1e20, 1e20)))
    np.testing.assert_allclose(result.x, [-3e22, 3e22])


@pytest.mark.parametrize("none", [1e20, np.inf])
def test_bernstein_coefficients_without_a_bound(none):
    V = fv.bernstein(square(4), 2, (2,))
    u, v = fem.Function(V), ufl.TestFunction(V)
    operator = fv.WeakForm(ufl.inner(u - ufl.as_vector([2, 3]), v) * ufl.dx, u)
    box = fv.Box(upper=lambda x: np.where(x[0] < 0.51, 1, none), component=0)
    problem = fv.Problem(fv.L2(V, lumped=True), operator, box & fv.Box([-none, 4]))
    lower, upper = (bound.reshape(-1, 2) for bound in problem.oracle().bounds)
    assert np.all(lower[:, 0] == -np.inf) and lower[:, 1] == pytest.approx(4)
    assert np.sort(upper[:, 0]) == pytest.approx([1] * 5 * 9 + [np.inf] * 4 * 9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("far", HUGE)
@pytest.mark.parametrize(
    "n, method",
    [(6, "newton"), (48, "newton"), (6, "anderson"), (48, "tseng"), (6, "viscosity-tseng")],
)
@pytest.mark.slow
def test_one_that_is_never_reached_does_no_harm(far, n, method):
    def run(far):
        lower = lambda x: np.where(x[0] < 0.6, -0.25, -far)  # noqa: E731
        return fv.solve(membrane(n, lower=lower, upper=far).problem, method)

    bounded, free = run(far), run(np.inf)
    np.testing.assert_allclose(bounded.x, free.x, atol=1e-9)
    assert (bounded.iterations, bounded.counts) == (free.iterations, free.counts)


@pytest.mark.parametrize("far", HUGE)
def test_nor_does_it_hide_that_bounds_cross(far):
    lower, upper = np.full(9, -far), np.full(9, far)
    lower[0], upper[0] = 1.0, 0.5
    with pytest.raises(fv.FuncviError, match="exceeds the upper bound"):
        fv.solve(fv.Problem(fv.Euclidean(9), fv.Affine(np.eye(9)), fv.Box(lower, upper)))


@pytest.mark.parametrize("height", [1e3, 5e22])
def test_a_bound_may_meet_the_wall_to_rounding(height):
    parts = membrane(4, lower=lambda x: height * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    assert fv.solve(parts.problem).x.max() == pytest.approx(height)


def upper_bounds(V, upper):
    problem = fv.Problem(fv.L2(V, lumped=True), fv.Operator(lambda x: x), fv.Box(upper=upper))
    return problem.oracle().bounds[1]


def test_1e20_in_single_precision_is_no_bound():
    problem = fv.Problem(fv.Euclidean(1), fv.Affine(np.eye(1), -3e22), fv.Box(0, np.float32(1e20)))
    assert fv.solve(problem).x[0] == pytest.approx(3e22)


def test_none_for_one_component():
    V = lagrange(1, shape=(2,))
    roof = fem.Function(V)
    roof.x.array[:] = [np.inf, 4] * 4
    for upper in ([None, 3], [None, fem.Constant(V.mesh, 1.5) * 2], [roof[0], roof[1] - 1]):
        assert upper_bounds(V, upper).tolist() == [np.inf, 3] * 4


def test_infinity_inside_an_expression():
    V = lagrange(4)
    is_left = V.tabulate_dof_coordinates()[:, 0] < 0.6
    roof, x = fem.Function(V), ufl.SpatialCoordinate(V.mesh)
    roof.x.array[:] = np.where(is_left, 2, np.inf)
    for expression, right in [
        (roof - 1, np.inf),
        (1 + 1e-30 * ufl.ln(roof), np.inf),
        (ufl.min_value(roof / 2, 5), 5),
        (ufl.conditional(x[0] < 0.6, 1, np.inf), np.inf),
    ]:
        np.testing.assert_allclose(upper_bounds(V, expression), np.where(is_left, 1, right))
    with pytest.raises(fv.FuncviError, match="is NaN at"):
        upper_bounds(V, roof - roof.copy())
    roof.x.array[0] = np.nan
    with pytest.raises(fv.FuncviError, match="holds NaN"):
        upper_bounds(V, ufl.min_value(roof / 2, 5))


def test_a_bernstein_function_interpolated_from_1e20():
    V = fv.bernstein(square(4), 3)
    roof = fem.Function(V)
    roof.interpolate(lambda x: 1e20 + 0 * x[0])
    assert np.all(upper_bounds(V, roof) == np.inf)
    roof.interpolate(lambda x: np.where(x[0] < 0.6, 1, 1e20))
    with pytest.raises(fv.FuncviError, match="interpolated from 1e20"):
        upper_bounds(V, roof)
