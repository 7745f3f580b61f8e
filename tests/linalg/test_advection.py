"""Strong advection, where multigrid gives way to pivoting."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import assembled_force, lagrange, solve_and_verify, square
from scipy import sparse
from ufl import avg, dot, dS, ds, dx, grad, inner, jump

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet
from funcvi.linalg.advection import downstream_order

pytestmark = pytest.mark.slow


def plume(peclet):
    V = fem.functionspace(mesh.create_unit_cube(square(1).comm, 14, 14, 14), ("P", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    drift = u.dx(0) + (0.5 - x[2]) * u.dx(1) + (x[1] - 0.5) * u.dx(2)
    diffusion = inner(grad(u), grad(v)) / fem.Constant(V.mesh, peclet)
    F = (diffusion + (drift - ufl.cos(7 * x[0]) * x[1]) * v) * dx
    inlet = dirichlet(V, where=lambda x: x[0] < 1e-9)
    return solve_and_verify(F, u, [inlet], fv.Box(0.0, 0.1), most_cycles=12).counts


def test_stalling_multigrid_gives_way_soon():
    counts = plume(100.0)
    assert counts["multigrid_cycles"] > 0 and 0 < counts["factorizations"] <= 30


def test_multigrid_is_not_tried_where_the_flow_rules():
    counts = plume(200.0)
    assert counts["hierarchies"] == 0 and counts["factorizations"] <= 40


def test_multigrid_that_creeps_gives_way_too():
    V = lagrange(250)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    wind, offset = ufl.as_vector([1, x[0] / 2 - 0.2]), x - ufl.as_vector([0.25, 0.4])
    left = dot(wind, grad(u)) - 12 * ufl.exp(-40 * dot(offset, offset)) + 2 * x[0]
    F = (inner(grad(u), grad(v)) / 25_000 + left * (v + dot(wind, grad(v)) / 500)) * dx(degree=2)
    inlet = dirichlet(V, where=lambda x: x[0] < 1e-9)
    counts = solve_and_verify(F, u, [inlet], fv.Box(0.0, 1.0), most_cycles=50).counts
    assert counts["v_cycles"] <= 150


def test_the_downstream_order_makes_transport_triangular():
    shuffle = np.random.default_rng(0).permutation(400)
    line = sparse.diags([-1.0, 1.0], [-1, 0], (20, 20))
    rows = sparse.csr_array(sparse.kronsum(line, line))[shuffle][:, shuffle]
    order = downstream_order(rows)
    assert sparse.triu(rows, 1).nnz > 0 and sparse.triu(rows[order][:, order], 1).nnz == 0


@pytest.mark.parametrize("height", [1e-9, 1.0, 1e9])
def test_a_step_is_carried_across_the_mesh_in_few_solves(height):
    V = fem.functionspace(domain := square(32), ("DG", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    wind, top = ufl.as_vector([1.0, 0.4]), fem.Constant(domain, height)
    flow, inlet = dot(wind, ufl.FacetNormal(domain)), ufl.conditional(x[1] > 0.3, top, 0.0)
    F = (u * v / 10 - u * dot(wind, grad(v))) * dx
    F += (flow("+") * avg(u) + abs(flow("+")) * jump(u) / 2) * jump(v) * dS
    F += (ufl.max_value(flow, 0) * u + ufl.min_value(flow, 0) * inlet) * v * ds
    result = fv.solve(fv.Problem(fv.L2(V), fv.WeakForm(F, u), fv.Box(0.0, height)))
    diagonal = fem.assemble_matrix(fem.form(ufl.derivative(F, u))).to_scipy().diagonal()
    jacobi = np.clip(result.x - assembled_force(F, u, result.x) / diagonal, 0, height)
    assert np.abs(jacobi - result.x).max() < 1e-8 * height and result.x.max() > 0.9 * height
    assert result.counts["factorizations"] <= 50


@pytest.mark.parametrize("n, diffusion", [(20, 3e-4), (50, 1e-5)])
def test_wiggles_that_defeat_pivoting_take_few_solves(n, diffusion):
    V = lagrange(n)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    left = u.dx(0) + u.dx(1) / 2 - 4 * ufl.cos(5 * x[0]) * x[1]
    F = (fem.Constant(V.mesh, diffusion) * inner(grad(u), grad(v)) + left * v) * dx(degree=2)
    assert solve_and_verify(F, u, [dirichlet(V)], fv.Box(0.0, 0.4)).counts["factorizations"] <= 220
