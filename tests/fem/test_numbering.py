"""Spaces with one element and different numberings, and elements with unusual coefficients."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import mixed_space, square
from ufl import dx, inner

import funcvi as fv
from funcvi.gallery.shorthand import integrate, l2_norm


def ramp(x):
    return np.array([1 + x[0], 1 + 2 * x[1]])


def error_of(field):
    x = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(field))
    return l2_norm(field - ufl.as_vector([1 + x[0], 1 + 2 * x[1]]), dx)


def interpolated(V):
    function = fem.Function(V)
    function.interpolate(ramp)
    return function


@pytest.fixture(scope="module")
def spaces():
    W = mixed_space(5)
    collapsed, fresh = W.sub(0).collapse()[0], fem.functionspace(W.mesh, W.sub(0).ufl_element())
    assert not np.array_equal(collapsed.dofmap.list, fresh.dofmap.list)
    return W, collapsed, fresh


def test_functions_as_points(spaces):
    W, collapsed, fresh = spaces
    w = fem.Function(W)
    w.sub(0).interpolate(ramp)
    for V in (collapsed, fresh):
        for source in (w.sub(0), w.sub(0).collapse(), interpolated(collapsed), interpolated(fresh)):
            assert error_of(fv.L2(V).function(source)) < 1e-14


def test_functions_as_bounds_on_a_part(spaces):
    W, collapsed, fresh = spaces
    u, v = fem.Function(W), ufl.TestFunction(W)
    psi = interpolated(fresh)
    by_component = fv.Box(psi.sub(0), component=(0, 0)) & fv.Box(psi.sub(1), component=(0, 1))
    for box in (fv.Box(psi, component=0), by_component):
        result = fv.solve(fv.Problem(fv.L2(W), fv.WeakForm(inner(u, v) * dx, u), box))
        assert error_of(ufl.split(result.function)[0]) < 1e-9


@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.parametrize("odd_one", ["unknown", "test function", "problem"])
def test_a_weak_form_across_numberings(spaces, odd_one, power):
    _, collapsed, fresh = spaces
    U, T, V = (
        collapsed if odd_one == k else fresh for k in ("unknown", "test function", "problem")
    )
    u, v, target = fem.Function(U), ufl.TestFunction(T), interpolated(collapsed)
    operator = fv.WeakForm(sum((u[i] ** power - target[i] ** power) * v[i] for i in (0, 1)) * dx, u)
    assert error_of(fv.solve(fv.Problem(fv.L2(V), operator), x0=1.0).function) < 1e-8


def test_a_gram_form_and_a_control_across_numberings(spaces):
    _, collapsed, fresh = spaces
    space = fv.FormSpace(inner(ufl.TrialFunction(collapsed), ufl.TestFunction(fresh)) * dx)
    y, g, v = fem.Function(fresh), fem.Function(collapsed), ufl.TestFunction(collapsed)
    miss = y - interpolated(fresh)
    gradient = fv.ReducedGradient(inner(miss, miss) * dx, inner(y - g, v) * dx, y, g)
    result = fv.solve(fv.Problem(space, gradient))
    assert error_of(result.function) < 1e-6 and error_of(gradient.state(result.x)) < 1e-6


def element_of(kind, shape, symmetry=None):
    if kind == "quadrature":
        return basix.ufl.quadrature_element("triangle", shape, degree=2, symmetry=symmetry)
    return basix.ufl.element(kind[:-1], "triangle", int(kind[-1]), shape=shape, symmetry=symmetry)


def nearest(element, target, constraint, metric="l2"):
    """The mean of each entry of the point of the set that is nearest to a constant."""
    V = fem.functionspace(square(2), element)
    u, v = fem.Function(V), ufl.TestFunction(V)
    operator = fv.WeakForm(inner(u - ufl.as_tensor(target), v) * dx(degree=2), u)
    result = fv.solve(fv.Problem(fv.L2(V), operator, constraint).in_metric(metric))
    entries = np.ndindex(u.ufl_shape)
    return [integrate(result.function[index] * dx(degree=2)) for index in entries], result


@pytest.mark.parametrize(
    "kind, size, metric",
    [("DG0", 2, "l2"), ("DG0", 3, "euclidean"), ("P1", 2, "l2"), ("quadrature", 3, "l2")],
)
def test_symmetric_tensors_keep_their_norm(kind, size, metric):
    stress = np.array([[1.0, 2, -1], [2, -3, 4], [-1, 4, 0.5]])[:size, :size]
    element = element_of(kind, (size, size), True)
    found, _ = nearest(element, stress.tolist(), fv.PointwiseBall(1), metric)
    np.testing.assert_allclose(found, stress.ravel() / np.linalg.norm(stress), atol=1e-6)


def test_bounds_on_a_symmetric_tensor():
    box = fv.Box(upper=np.array([[9, 1.5], [1.5, -4]]))
    found, result = nearest(element_of("DG0", (2, 2), True), [[1, 2], [2, -3]], box)
    np.testing.assert_allclose(found, [1, 1.5, 1.5, -4])
    np.testing.assert_allclose(result.multiplier[:3], [0, -0.5, -1])


def test_data_that_an_element_cannot_hold_are_refused():
    domain = square(1)
    tensors = fv.L2(fem.functionspace(domain, element_of("DG0", (2, 2), True)))
    skew = np.array([[1.0, 2], [3, 4]])
    for value in (skew, 2 * fem.Constant(domain, skew)):
        with pytest.raises(fv.FuncviError, match="not symmetric"):
            tensors.vector(value)
    at_points = fem.Function(fem.functionspace(domain, element_of("quadrature", ())))
    np.testing.assert_array_equal(fv.L2(at_points.function_space).vector(at_points + 1), 1)
    with pytest.raises(fv.FuncviError, match="quadrature points"):
        fv.L2(fem.functionspace(domain, ("P", 1))).vector(at_points + 1)


@pytest.mark.parametrize(
    "constraint, expected",
    [
        (fv.Box(0, 3.5), [3, 3.5]),
        (fv.Box(upper=[1.0, 2.0]), [1, 2]),
        (fv.Box(upper=lambda x: x[0], component=0), [0.5, 4]),
        (fv.PointwiseBall(1), [0.6, 0.8]),
    ],
)
def test_vectors_at_quadrature_points(constraint, expected):
    found, _ = nearest(element_of("quadrature", (2,)), [3, 4], constraint)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_quadrature_points_in_a_mixed_space(tmp_path):
    element = basix.ufl.mixed_element([element_of("P1", None), element_of("quadrature", (2,))])
    box = fv.Box(upper=1.0, component=(1, 1)) & fv.Box(lower=[5.0, -9.0], component=1)
    found, result = nearest(element, [2, 3, 4], box)
    np.testing.assert_allclose(found, [2, 5, 1], atol=1e-7)
    reaction = result.space.function(result.multiplier)
    assert [integrate(reaction[i] * dx(degree=2)) for i in range(3)] == pytest.approx([0, 2, -3])
    result.save(tmp_path / "saved.npz")
    np.testing.assert_array_equal(
        result.space.vector(fv.load_solution(tmp_path / "saved.npz")), result.x
    )
