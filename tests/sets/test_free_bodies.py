"""Pointwise terms where the matrix is singular: free motions, free pressures and flat regions."""

import numpy as np
import pytest
import ufl
from cones import cell_gradients, matrix, minimise, vector
from dolfinx import fem, mesh
from fem_problems import lagrange, laplace, square, wall
from pointwise_problems import SHEAR, block, channel
from pytest import approx
from scipy.optimize import brentq
from ufl import dot, dx, grad, inner

import funcvi as fv
from funcvi.gallery.shorthand import integrate


def on_a_slope(friction):
    """A unit weight on a slope of 0.3, with nothing else to hold it."""
    parts = block(6, 0.3)
    weight = ufl.TestFunction(parts.V)[1] * dx
    floor = fv.Box(upper=0, of=lambda u: dot(u, parts.normal), region=parts.measure)
    given = fv.H1(parts.V), fv.WeakForm(parts.F + weight, parts.u), floor
    return parts, fv.solve(fv.Problem(*given, nonsmooth=parts.friction(friction)), check=False)


def test_a_block_that_slides_for_ever_diverges():
    result = on_a_slope(0.99 * np.sin(0.3))[1]
    assert result.status == "diverged" and "no solution" in result.message
    parts, result = on_a_slope(1.01 * np.sin(0.3))
    traction = result.reactions["norm"].multiplier
    assert result.converged and np.abs(result.x).max() < 10 / SHEAR
    assert integrate(dot(traction, ufl.as_vector(parts.turn[:, 0])) * parts.measure) == approx(
        np.sin(0.3), abs=1e-7
    )


@pytest.mark.parametrize("net", [0.0, 0.1])
def test_a_charge_on_the_gradient_without_dirichlet_values(net):
    V = lagrange(16)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    load = (30 * (x[0] - 0.5) * x[1] ** 2 + fem.Constant(V.mesh, net)) * v * dx
    operator, term = fv.WeakForm(laplace(u, v) - load, u), fv.Norm(0.5, of=grad)
    result = fv.solve(fv.Problem(fv.H1(V), operator, nonsmooth=term), check=False)
    assert result.status == ("diverged" if net else "converged")
    if not net:
        norms = [(M, 0.5 * area) for M, area in cell_gradients(V)]
        K, first = matrix(laplace(ufl.TrialFunction(V), v)), np.eye(1, len(result.x))
        expected = minimise(K, -vector(load), [(first, result.x[0])], norms=norms)
        assert np.abs(result.x - expected).max() < 1e-6 and abs(result.x.mean()) < 0.01
        assert result.counts["linear_solves"] <= 25


def test_a_pressure_without_a_level():
    """The ends are given the exact flow, which the elements hold."""
    given = channel(4, 0.25)
    W = given.space.V
    velocity = fem.Function(W.sub(0).collapse()[0])
    velocity.interpolate(
        lambda x: np.outer([1, 0], 1 / 32 - (abs(x[1] - 0.5) - 0.25).clip(0) ** 2 / 2)
    )
    bc = fem.dirichletbc(velocity, wall((W.sub(0), velocity.function_space)), W.sub(0))
    result = fv.solve(fv.Problem(fv.H1(W, [bc]), given.operator, nonsmooth=given.nonsmooth))
    assert np.abs(result.function.sub(0).collapse().x.array - velocity.x.array).max() < 1e-8
    assert np.abs(result.x).max() < 1 and result.counts["linear_solves"] <= 60

    velocity.x.array[::2] *= 1 + 1e-4 * velocity.function_space.tabulate_dof_coordinates()[:, 0]
    with pytest.raises(fv.NotConverged, match="net flux"):
        fv.solve(fv.Problem(fv.H1(W, [bc]), given.operator, nonsmooth=given.nonsmooth))


@pytest.mark.parametrize("angle", [0.0, 0.4])
def test_rubber_between_smooth_walls_stays_put_in_any_frame(angle):
    """Let go by a wall, it would tip over, so the steps must keep the contact."""
    domain = square(12, cell_type=mesh.CellType.quadrilateral)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    domain.geometry.x[:, :2] = (domain.geometry.x[:, :2] - 0.5) @ turn.T
    V, n = fem.functionspace(domain, ("P", 1, (2,))), ufl.FacetNormal(domain)
    u = fem.Function(V)
    stretch = ufl.Identity(2) + grad(u)
    log = ufl.ln(ufl.det(stretch))
    F = ufl.derivative((inner(stretch, stretch) / 2 - log + 5 * log**2) * dx(degree=2), u)

    def walls(x):
        return np.isclose(np.abs(turn[:, 1] @ x[:2]), 0.5)

    squeeze = fv.Box(upper=-0.15, of=lambda u: dot(u, n), region=walls)
    result = fv.solve(fv.Problem(fv.H1(V), fv.WeakForm(F, u), squeeze))
    wider = brentq(lambda a: a * a - 1 + 10 * np.log(0.7 * a), 1, 2) - 1
    exact = V.tabulate_dof_coordinates()[:, :2] @ turn @ np.diag([wider, -0.3]) @ turn.T
    assert result.iterations <= 6 and np.abs(result.x - exact.ravel()).max() < 1e-3
    assert np.ptp(result.x.reshape(-1, 2) - exact, axis=0).max() < 1e-8


def test_a_fluid_that_has_no_viscosity_in_its_plug():
    """|u′|³ + 0.2 = |x − ½| outside the plug."""
    V = lagrange(64)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (inner(grad(u), grad(u)) * inner(grad(u), grad(v)) - v) * dx
    bc = fem.dirichletbc(0.0, wall(V, lambda x: np.isclose(abs(x[0] - 0.5), 0.5)), V)
    term = fv.Norm(0.2, of=grad)
    result = fv.solve(fv.Problem(fv.H1(V, [bc]), fv.WeakForm(F, u), nonsmooth=term))
    assert result.x.max() == approx(0.75 * 0.3 ** (4 / 3), rel=5e-3)
    assert result.counts["linear_solves"] <= 40
