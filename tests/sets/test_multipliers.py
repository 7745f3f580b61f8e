"""Under a membrane that lies flat on its bound, the pressure is the load."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import assembled_force, lagrange, laplace, membrane, square

import funcvi as fv
from funcvi.fem.regions import region_of
from funcvi.gallery.shorthand import integrate

pytestmark = pytest.mark.filterwarnings("ignore:At degree 2")


def right_edge(x):
    return x[0] > 1 - 1e-9


def pressed(V, box, load=8.0):
    u, v = fem.Function(V), ufl.TestFunction(V)
    operator = fv.WeakForm(laplace(u, v) + (u + load) * v * ufl.dx, u)
    return fv.solve(fv.Problem(fv.H1(V), operator, box))


def cells(V, marker):
    return region_of(V.mesh, 2, mesh.locate_entities(V.mesh, 2, marker))


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "make",
    [
        lambda V: fv.Box(0) & fv.Box(upper=5, region=right_edge),
        lambda V: fv.Box(-1, region=right_edge) & fv.Box(0),
        lambda V: fv.Box(0) & fv.Box(0, region=cells(V, lambda x: x[0] < 0.51)),
        lambda V: (
            fv.Box(0, region=cells(V, lambda x: x[0] < 0.51))
            & fv.Box(0, region=cells(V, lambda x: x[0] > 0.49))
        ),
        lambda V: fv.Box(0, 0) & fv.Box(0),
    ],
)
def test_overlapping_bounds(make, degree):
    V = lagrange(4, degree)
    np.testing.assert_allclose(pressed(V, make(V)).multiplier, 8, rtol=1e-7)


def test_an_edge_takes_its_own_force_under_a_loose_bound():
    V = lagrange(6)
    u, v = fem.Function(V), ufl.TestFunction(V)
    box = fv.Box(upper=99) & fv.Box(upper=0, region=right_edge)
    result = fv.solve(fv.Problem(fv.H1(V), fv.WeakForm(laplace(u, v) - 8 * v * ufl.dx, u), box))
    reaction = result.space.function(result.multiplier)
    on_edge = right_edge(V.tabulate_dof_coordinates().T)
    np.testing.assert_allclose(result.multiplier[on_edge], -8, rtol=0.05)
    assert integrate(reaction * ufl.ds) == pytest.approx(-8 * (1 + 1 / 6), rel=0.01)


@pytest.mark.parametrize(
    "domain, degree, load",
    [
        (lambda: square(10), 2, -40),
        (lambda: square(10), 2, 40),
        (lambda: square(8), 3, -40),
        (lambda: square(8, cell_type=mesh.CellType.quadrilateral), 2, -40),
        (lambda: mesh.create_unit_cube(MPI.COMM_WORLD, 6, 6, 6), 2, -80),
    ],
)
@pytest.mark.slow
def test_sign_size_and_total_above_degree_one(domain, degree, load):
    V = fem.functionspace(domain(), ("P", degree))
    parts = membrane(V=V, load=load, lower=-0.25, upper=0.25)
    result = fv.solve(parts.problem)
    share = result.multiplier / -load
    offsets = V.tabulate_dof_coordinates()[:, : V.mesh.geometry.dim] - 0.5
    np.testing.assert_allclose(share[np.linalg.norm(offsets, axis=1) < 0.1], 1, rtol=0.01)
    assert share.min() == 0 and share.max() < 1.6 and not share[~result.active].any()
    total = assembled_force(parts.F, parts.u, result.x)[parts.space.kinds >= 0].sum()
    assert integrate(result.space.function(result.multiplier) * ufl.dx) == pytest.approx(total)


def test_the_pressure_on_a_face_of_quadratic_tetrahedra():
    V = fem.functionspace(mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2), ("P", 2))
    u, v = fem.Function(V), ufl.TestFunction(V)
    operator = fv.WeakForm(laplace(u, v) + 8 * v * ufl.dx, u)
    result = fv.solve(fv.Problem(fv.H1(V), operator, fv.Box(0, region=right_edge)))
    expected = 8 * right_edge(V.tabulate_dof_coordinates().T)
    np.testing.assert_allclose(result.multiplier, expected, atol=1e-7)


@pytest.mark.parametrize("centre", [0.0, 300.0])
@pytest.mark.parametrize("offset, is_active", [(0.0, False), (0.5, False), (3.0, True)])
def test_a_level_set_is_active_wherever_it_lies(centre, offset, is_active):
    disc = fv.LevelSet(lambda x: (x - centre) @ (x - centre) - 1, lambda x: 2 * (x - centre))
    target = np.array([centre + offset, centre])
    result = fv.solve(
        fv.Problem(fv.Euclidean(2), fv.Affine(np.eye(2), -target), disc), x0=target + 0.1
    )
    assert result.active.all() == result.multiplier.any() == is_active
