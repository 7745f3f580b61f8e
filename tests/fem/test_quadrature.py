"""An affine form's matrix and load are assembled apart, but must add up to the form itself."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import assembled_force, square
from ufl import conditional, ds, dx, grad, inner

import funcvi as fv


def jump_in_the_matrix(u, v, x, halves):
    return (
        conditional(x[0] > 0.3, 9, 1) * inner(grad(u), grad(v)) - x[1] ** 3 * v
    ) * dx + u * v * ds


def jump_in_the_load(u, v, x, halves):
    return (inner(grad(u), grad(v)) + (u - conditional(x[0] > 0.3, 1, 0)) * v) * dx


def on_subdomains(u, v, x, halves):
    F = inner(grad(u), grad(v)) * halves + x[0] ** 2 * u * v * halves(1) + u * v * ds(degree=2)
    return F - abs(x[1] - 0.3) * v * halves((1, 2))


def at_points(domain):
    element = basix.ufl.quadrature_element(domain.basix_cell(), degree=2)
    values = fem.Function(fem.functionspace(domain, element))
    values.x.array[:] = 2 + np.sin(np.arange(len(values.x.array)))
    return values


def points_in_the_load(u, v, x, halves):
    return (
        inner(grad(u), grad(v)) + (99 * x[0] ** 4 * u - at_points(u.function_space.mesh)) * v
    ) * dx


def points_in_the_matrix(u, v, x, halves):
    return (at_points(u.function_space.mesh) * u - ufl.exp(x[0])) * v * dx + inner(
        grad(u), grad(v)
    ) * dx


@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
@pytest.mark.parametrize(
    "make",
    [jump_in_the_matrix, jump_in_the_load, on_subdomains, points_in_the_load, points_in_the_matrix],
)
def test_the_answer_solves_the_form_as_dolfinx_assembles_it(make, cell):
    V = fem.functionspace(domain := square(4, cell_type=cell), ("P", 1))
    cells = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    halves = dx(domain, subdomain_data=mesh.meshtags(domain, 2, cells, 1 + cells % 2))
    u = fem.Function(V)
    F = make(u, ufl.TestFunction(V), ufl.SpatialCoordinate(domain), halves)
    x = fv.solve(fv.Problem(fv.H1(V), fv.WeakForm(F, u))).x
    assert np.abs(assembled_force(F, u, x)).max() < 1e-13
