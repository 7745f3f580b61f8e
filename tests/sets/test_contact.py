"""Contact along a normal, and Tresca's friction."""

import numpy as np
import pytest
import ufl
from cones import held, matrix, minimise, vector
from dolfinx import fem, mesh
from fem_problems import assembled_force, lagrange
from pointwise_problems import SHEAR, block
from pytest import approx
from ufl import dot, dx

import funcvi as fv
from funcvi.gallery.shorthand import integrate

QUADRILATERALS = {"cell_type": mesh.CellType.quadrilateral}
HEXAHEDRA = {"cell_type": mesh.CellType.hexahedron}


@pytest.mark.filterwarnings("ignore:At degree 2")
@pytest.mark.parametrize(
    "n, options",
    [
        (48, {}),
        (6, {"degree": 2, **QUADRILATERALS}),
        (10, {"dim": 3}),
        (4, {"dim": 3, **HEXAHEDRA}),
    ],
)
def test_a_turned_block_gives_the_unturned_answer_at_the_same_cost(n, options):
    plain, turned = block(n, **options), block(n, 0.7, **options)
    floor = fv.Box(lower=lambda x: -plain.gap(x), component=1, region=plain.region)
    expected, found = (
        fv.solve(fv.Problem(*each.given, box))
        for each, box in ((plain, floor), (turned, turned.contact))
    )
    dim = len(turned.turn)
    assert (
        np.abs(found.x.reshape(-1, dim) @ turned.turn - expected.x.reshape(-1, dim)).max() < 1e-11
    )
    pressure = -found.reactions["box"].multiplier.x.array
    assert pressure.max() > 1e7 and np.abs(pressure - expected.multiplier[1::dim]).max() < 100
    assert np.abs(found.multiplier.reshape(-1, dim) @ turned.turn[:, 1] - pressure).max() < 1
    assert np.array_equal(found.reactions["box"].active.x.array, expected.active[1::dim])
    assert found.counts["v_cycles"] <= 1.5 * expected.counts["v_cycles"]
    assert found.counts["linear_solves"] <= 3


@pytest.mark.parametrize("dim, n", [(2, 8), (3, 3)])
@pytest.mark.parametrize("has_contact", [True, False])
def test_friction_against_clarabel(dim, n, has_contact):
    plain, turned, g = (
        block(n, dim=dim),
        block(n, 0.7, dim),
        4e6 if has_contact else {2: 8.5e5, 3: 1e6}[dim],
    )
    problem = fv.Problem(
        *turned.given, turned.contact if has_contact else None, nonsmooth=turned.friction(g)
    )
    result = fv.solve(problem)

    V, space = plain.V, plain.given[0]
    weights = vector(ufl.TestFunction(V)[0] * plain.measure)[::dim]
    nodes, rows = np.flatnonzero(weights > 1e-12), np.eye(space.size).reshape(-1, dim, space.size)
    unit = 1e-4  # Clarabel wants data of size 1
    expected = unit * minimise(
        matrix(ufl.derivative(plain.F, plain.u)) / SHEAR,
        np.zeros(space.size),
        [(A, b / unit) for A, b in held(space)],
        [(-rows[nodes, 1], plain.gap(V.tabulate_dof_coordinates()[nodes].T) / unit)] * has_contact,
        norms=[(rows[i, ::2], g * weights[i] / SHEAR / unit) for i in nodes],
    )
    assert np.abs(result.x.reshape(-1, dim) @ turned.turn - expected.reshape(-1, dim)).max() < 1e-10

    traction, sticks = (each.x.array for each in result.reactions["norm"])
    traction, slip = (
        traction.reshape(-1, dim)[nodes] @ turned.turn,
        expected.reshape(-1, dim)[nodes],
    )
    slip[:, 1] = 0
    sizes = np.linalg.norm(slip, axis=1)
    slips = sizes > 1e-9
    assert slips.any() and not slips.all() and np.array_equal(sticks[nodes] == 0, slips)
    assert np.abs(traction[slips] + g * slip[slips] / sizes[slips, None]).max() < 1e-3 * g


def test_friction_acts_on_the_increment_and_follows_new_data():
    parts = block(8, 0.7)
    n, last, g = parts.normal, fem.Function(parts.V), fem.Constant(parts.V.mesh, 1e5)
    term = fv.Norm(g, of=lambda u: u - last - dot(u - last, n) * n, region=parts.region)
    problem = fv.Problem(*parts.given, parts.contact, nonsmooth=term)
    first = fv.solve(problem)
    assert first.reactions["norm"].active.x.array.sum() <= 1
    last.x.array[:], g.value = first.x, 1e9
    parts.push.value = 0.5 * parts.push.value
    second = fv.solve(problem)
    floor = second.reactions["norm"].active.x.array == 1
    along = (second.x - first.x).reshape(-1, 2) @ parts.turn[:, 0]
    assert floor.sum() == 9 and np.abs(along[floor]).max() < 1e-18 < 1e-6 < np.abs(along).max()


@pytest.mark.parametrize("pull, holds", [(0.9, True), (1.1, False)])
def test_a_body_that_only_friction_holds(pull, holds):
    parts = block(6, 0.7)
    load = fem.Constant(parts.V.mesh, parts.turn @ [pull * 1e6, -1e7])
    F = parts.F - dot(load, ufl.TestFunction(parts.V)) * dx
    floor = fv.Box(upper=0, of=lambda u: dot(u, parts.normal), region=parts.region)
    problem = fv.Problem(
        fv.H1(parts.V), fv.WeakForm(F, parts.u), floor, nonsmooth=parts.friction(1e6)
    )
    result = fv.solve(problem, check=False)
    assert result.converged == holds
    if holds:
        along = ufl.as_vector(parts.turn[:, 0])
        assert integrate(dot(result.reactions["norm"].multiplier, along) * parts.measure) == approx(
            -0.9e6
        )
        assert integrate(result.reactions["box"].multiplier * parts.measure) == approx(-1e7)


def test_a_corner_respects_both_walls():
    V = lagrange(4, shape=(2,))
    n = ufl.FacetNormal(V.mesh)
    walls = fv.Box(upper=0, of=lambda u: dot(u, n), region=lambda x: np.full(x.shape[1], True))
    space = fv.L2(V, lumped=True)
    found = fv.Problem(space, fv.Operator(np.zeros_like), walls).project([1.0, -2.0]).reshape(-1, 2)
    x, y = V.tabulate_dof_coordinates()[:, :2].T
    assert found == approx(np.c_[1.0 * (x < 0.99), -2.0 * (y > 0.01)], abs=1e-12)


def test_two_walls_that_are_not_at_right_angles():
    V = lagrange(3, shape=(2,))
    V.mesh.geometry.x[:, 0] += 0.6 * V.mesh.geometry.x[:, 1]
    n, space = ufl.FacetNormal(V.mesh), fv.H1(V)
    walls = fv.Box(upper=0, of=lambda u: dot(u, n), region=lambda x: np.full(x.shape[1], True))
    x = np.random.default_rng(0).normal(size=space.size)
    p, q = V.tabulate_dof_coordinates()[:, :2].T
    p, rows = p - 0.6 * q, np.eye(space.size).reshape(-1, 2, space.size)
    sides = [(p, 0, [-1, 0.6]), (p, 1, [1, -0.6]), (q, 0, [0, -1]), (q, 1, [0, 1])]
    below = [(np.array(normal) @ rows[np.isclose(at, end)], 0) for at, end, normal in sides]
    expected = minimise(space.gram.rows, -(space.gram @ x), below=below)
    found = fv.Problem(space, fv.Operator(np.zeros_like), walls).project(x)
    assert np.abs(found - expected).max() < 1e-8


@pytest.mark.parametrize("method", ["inertial-reflected-gradient", "anderson"])
def test_other_methods_report_the_same_reactions(method):
    parts = block(4, 0.7)
    problem = fv.Problem(*parts.given, parts.contact, nonsmooth=parts.friction(4e6))
    newton, other = fv.solve(problem), fv.solve(problem, method)
    assert np.abs(other.x - newton.x).max() < 1e-10
    assert np.array_equal(other.active, newton.active)
    assert np.abs(other.multiplier - newton.multiplier).max() < 1e3
    v = ufl.TestFunction(parts.V)
    lumped = other.multiplier * vector((v[0] + v[1]) * parts.measure)
    force = assembled_force(parts.F, parts.u, other.x) * (other.space.kinds >= 0)
    assert np.abs(lumped - force).max() < 1e-4 * np.abs(force).max()


def test_friction_in_three_dimensions_coarsens_once():
    parts = block(10, 0.7, 3)
    result = fv.solve(fv.Problem(*parts.given, parts.contact, nonsmooth=parts.friction(4e6)))
    counts = result.counts
    assert counts["linear_solves"] <= 25 and counts["v_cycles"] < 200
    assert counts["hierarchies"] <= 2 and counts["factorizations"] == 0  # one is for the start
