import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace, membrane, square
from scipy.optimize import lsq_linear
from small_problems import G

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


def test_inner_products_are_the_integrals():
    V = lagrange(4)
    f, g = (lambda x: x[0]), (lambda x: x[0] + x[1])
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    for space, exact in [
        (fv.L2(V), 7 / 12),
        (fv.H1(V), 1 + 7 / 12),
        (fv.H1(V, mass=3), 1 + 21 / 12),
        (fv.H1(V, [dirichlet(V)]), 1),
        (fv.FormSpace(2 * u * v * ufl.dx), 7 / 6),
    ]:
        assert space.inner(space.vector(f), space.vector(g)) == pytest.approx(exact)
    assert fv.L2(V, lumped=True).inner(1, g) == pytest.approx(1)


def test_every_way_to_give_a_point_agrees():
    V = lagrange(4)
    space, function = fv.L2(V), fem.Function(V)
    function.interpolate(lambda x: 1 + x[1])
    x = ufl.SpatialCoordinate(V.mesh)
    for value in (function, function.x.array, list(function.x.array), 1 + x[1], lambda x: 1 + x[1]):
        np.testing.assert_allclose(space.vector(value), function.x.array)
    for value in (2, 2.0, fem.Constant(V.mesh, 2.0), lambda x: 2, ufl.as_ufl(2.0)):
        np.testing.assert_allclose(space.vector(value), 2)


def test_points_of_vector_and_mixed_spaces():
    mesh = square(3)
    scalar, vector = (basix.ufl.element("P", "triangle", 1, shape=s) for s in (None, (2,)))
    x = ufl.SpatialCoordinate(mesh)
    mixed = fv.L2(fem.functionspace(mesh, basix.ufl.mixed_element([vector, scalar])))
    for value in (ufl.as_vector([x[0], 1, 2 * x[1]]), lambda x: [x[0], 1 + 0 * x[0], 2 * x[1]]):
        assert mixed.norm(mixed.vector(value)) ** 2 == pytest.approx(1 / 3 + 1 + 4 / 3)
    plain = fv.L2(fem.functionspace(mesh, vector))
    for value in ((3, 4), fem.Constant(mesh, (3.0, 4.0))):
        assert plain.norm(plain.vector(value)) == pytest.approx(5)


def test_the_origin_is_harmonic_and_its_norm_does_not_grow():
    for n in (8, 64, 256):
        space = membrane(n, boundary=lambda x: 1 + x[0]).space
        np.testing.assert_allclose(space.origin, space.vector(lambda x: 1 + x[0]), atol=1e-9)
        assert space.norm(space.origin) == pytest.approx(1)


def test_a_start_with_wrong_boundary_values_gets_no_boundary_layer():
    space = membrane(32, boundary=lambda x: 1 + x[0]).space
    assert space.norm(space.point(0.0, "x0")) == pytest.approx(1)


def test_the_box_projection_is_not_clipping():
    x = np.array([2.0, -1.0, 0.3])
    projected = fv.Problem(fv.GramSpace(G), fv.Affine(G), fv.Box(0, 1)).project(x)
    root = np.linalg.cholesky(G).T
    np.testing.assert_allclose(projected, lsq_linear(root, root @ x, (0, 1), "bvls").x, atol=1e-12)
    assert np.abs(projected - x.clip(0, 1)).max() > 0.1


def test_a_weak_form_goes_through_the_riesz_map():
    V = lagrange(6)
    u, v, space = fem.Function(V), ufl.TestFunction(V), fv.L2(V)
    problem = fv.Problem(space, fv.WeakForm((u - 2) * v * ufl.dx, u))
    np.testing.assert_allclose(next(fv.iterate(problem, fv.methods.ProjectedGradient(0.5))).x, 1)


def test_operators_add_and_scale():
    parts = membrane()
    u, v = parts.u, parts.v
    stiffness, weight = fv.WeakForm(laplace(u, v), u), fv.WeakForm(u * v * ufl.dx + v * ufl.dx, u)
    whole = fv.WeakForm(laplace(u, v) + 8 * (u + 1) * v * ufl.dx - 0.5 * laplace(u, v), u)
    expected = fv.solve(fv.Problem(parts.space, whole, fv.Box(-0.25))).x
    # In H¹, the Laplacian's Riesz representative is the identity.
    for operator, method in [
        (stiffness / 2 + np.float64(8) * weight, "newton"),
        (sum([stiffness, weight * 8]) - 0.5 * fv.Operator(lambda x: x), "anderson"),
    ]:
        result = fv.solve(fv.Problem(parts.space, operator, fv.Box(-0.25)))
        assert result.method == method
        np.testing.assert_allclose(result.x, expected, atol=1e-7)


def test_nodal_bounds_of_degree_two_warn_and_bernstein_bounds_hold_everywhere():
    lowest = {}
    for name, V in {"nodal": lagrange(5, 2), "bernstein": fv.bernstein(square(5), 2)}.items():
        problem = membrane(V=V, load=-40).problem
        if name == "nodal":
            with pytest.warns(UserWarning, match="bernstein"):
                u = fv.solve(problem).function
        else:
            u = fv.solve(problem).function
        fine = fem.Function(fem.functionspace(V.mesh, ("P", 7)))
        fine.interpolate(u)
        lowest[name] = fine.x.array.min()
    assert lowest["nodal"] < -0.251
    assert lowest["bernstein"] >= -0.25 - 1e-12


@pytest.mark.filterwarnings("ignore:At degree 2")
@pytest.mark.parametrize(
    "make", [lambda: lagrange(16), lambda: lagrange(64), lambda: fv.bernstein(square(16), 3)]
)
def test_the_multiplier_is_the_physical_reaction(make):
    parts = membrane(V=make(), load=-40)
    result = fv.solve(parts.problem)
    middle = parts.space.vector(lambda x: np.hypot(x[0] - 0.5, x[1] - 0.5)) < 0.15
    np.testing.assert_allclose(result.multiplier[middle], 40, rtol=1e-6)
    assert not result.multiplier[~result.active].any()


@pytest.mark.filterwarnings("ignore:At degree 2")
def test_the_multiplier_of_nodal_degree_two():
    V = lagrange(4, 2)
    u, v = fem.Function(V), ufl.TestFunction(V)
    operator = fv.WeakForm(laplace(u, v) + (u + 3) * v * ufl.dx, u)
    result = fv.solve(fv.Problem(fv.H1(V), operator, fv.Box(lower=0)))
    np.testing.assert_allclose(result.multiplier, 3)
