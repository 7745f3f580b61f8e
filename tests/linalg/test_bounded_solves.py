"""The solvers for linear problems with bounds, as Newton's method calls them."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import (
    assert_complementary,
    lagrange,
    membrane,
    solve_and_verify,
    square,
)
from petsc4py import PETSc
from processes import ENVIRONMENT, python
from scipy import sparse

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


@pytest.mark.slow
def test_a_million_unknowns():
    script = (
        "import funcvi as fv; example = fv.load_problem('obstacle', n=1024);"
        "result = fv.solve(example.problem); error = example.values(result)['max_nodal_error'];"
        "print(result.counts['multigrid_cycles'], result.counts['v_cycles'], f'{error:.3e}')"
    )
    cycles, v_cycles, error = python("-c", script).stdout.split()
    assert int(cycles) <= int(v_cycles) <= 15
    assert error == "6.592e-06"


def test_the_solver_works_from_a_matrix_alone_with_both_bounds():
    line = sparse.diags([-1.0, 2, -1], [-1, 0, 1], (90, 90))
    K, wave = sparse.kronsum(line, line).tocsr(), np.sin(np.linspace(0, 9, 90))
    load = 0.05 * np.outer(wave, wave).ravel()
    result = fv.solve(fv.Problem(fv.GramSpace(K), fv.Affine(K, -load), fv.Box(-1, 0.5)))
    assert (result.x == -1).any() and (result.x == 0.5).any()
    assert 0 < result.counts["multigrid_cycles"] <= 15 and not result.counts["factorizations"]
    assert_complementary(K @ result.x - load, result.x, -1, 0.5, np.ones(8100, bool))


@pytest.mark.filterwarnings("ignore:At degree 2")
@pytest.mark.parametrize(
    "make",
    [
        lambda: lagrange(32, 2),
        lambda: fv.bernstein(square(24), 3),
        lambda: fem.functionspace(square(48, cell_type=mesh.CellType.quadrilateral), ("Q", 1)),
        lambda: fem.functionspace(mesh.create_unit_cube(square(1).comm, 14, 14, 14), ("P", 1)),
        lambda: fem.functionspace(mesh.create_unit_interval(square(1).comm, 5000), ("P", 1)),
    ],
)
def test_elements_and_dimensions(make):
    parts = membrane(V=make())
    assert not solve_and_verify(parts.F, parts.u, [parts.bc], fv.Box(-0.25)).counts[
        "factorizations"
    ]


@pytest.mark.parametrize("speed", [20, 2000])
def test_advection_even_where_multigrid_fails(speed):
    parts = membrane(48, load=-speed)
    F = parts.F + speed * parts.u.dx(0) * parts.v * ufl.dx
    solve_and_verify(F, parts.u, [parts.bc], fv.Box(-0.25), most_cycles=120)


def test_a_jump_in_the_coefficient():
    parts = membrane(64)
    x = ufl.SpatialCoordinate(parts.V.mesh)
    k = ufl.conditional(abs(x[0] - 0.5) + abs(x[1] - 0.5) < 0.2, 1e4, 1.0)
    F = k * ufl.inner(ufl.grad(parts.u), ufl.grad(parts.v)) * ufl.dx + 8 * parts.v * ufl.dx
    solve_and_verify(F, parts.u, [parts.bc], fv.Box(-0.25))


def test_elasticity_with_bounds_on_one_component():
    V = lagrange(40, shape=(2,))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + ufl.div(u) * ufl.div(v) + v[1]) * ufl.dx
    floor = fv.Box(lower=-0.3, component=V.sub(1), region=lambda x: x[1] < 1e-9)
    result = solve_and_verify(F, u, [dirichlet(V, where=lambda x: x[0] < 1e-9)], floor)
    assert not result.active[::2].any() and result.x.min() < -0.3


def mixed_mean(n):
    """−Δu = f as σ = ∇u, −div σ = f, with a bound on u; monotone, with a zero diagonal block."""
    domain = square(n)
    elements = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("DG", "triangle", 0)]
    W = fem.functionspace(domain, basix.ufl.mixed_element(elements))
    w = fem.Function(W)
    (sigma, u), (tau, v) = ufl.split(w), ufl.TestFunctions(W)
    F = (ufl.inner(sigma, tau) + u * ufl.div(tau) - ufl.div(sigma) * v + 8 * v) * ufl.dx
    p, q = ufl.TrialFunctions(W)
    space = fv.FormSpace((ufl.inner(p, tau) + ufl.div(p) * ufl.div(tau) + q * v) * ufl.dx)
    result = fv.solve(fv.Problem(space, fv.WeakForm(F, w), fv.Box(lower=-0.25, component=1)))
    assert result.method == "newton"
    return fem.assemble_scalar(fem.form(result.function[2] * ufl.dx))


def test_a_mixed_saddle_point_tends_to_the_primal_solution():
    primal = fem.assemble_scalar(fem.form(fv.solve(membrane(128).problem).function * ufl.dx))
    assert abs(mixed_mean(32) - primal) < abs(mixed_mean(8) - primal) / 8


@pytest.mark.parametrize("n", [16, 96])
def test_no_cycling_where_gap_and_multiplier_vanish_together(n):
    unconstrained = fv.solve((parts := membrane(n, lower=None)).problem, rtol=1e-13).x
    result = fv.solve(fv.Problem(parts.space, parts.problem.operator, fv.Box(lower=unconstrained)))
    assert result.iterations == 1
    np.testing.assert_allclose(result.x, unconstrained, atol=1e-8)


@pytest.fixture
def petsc_options():
    options = PETSc.Options("funcvi_newton_")
    yield options
    for name in options.getAll():
        del options[name]


def test_petsc_options_reach_the_linear_solver(petsc_options):
    expected = fv.solve(membrane(48).problem).x
    petsc_options["ksp_type"], petsc_options["pc_type"] = "cg", "gamg"
    np.testing.assert_allclose(fv.solve(membrane(48).problem).x, expected, atol=1e-8)
    petsc_options["ksp_max_it"] = 1
    with pytest.raises(fv.NotConverged, match="DIVERGED_(MAX_IT|ITS)") as caught:
        fv.solve(membrane(48).problem)
    assert caught.value.result.status == "inner_solve_failed"


@pytest.mark.slow
def test_petsc_options_from_the_environment(monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "PETSC_OPTIONS", "-funcvi_state_ksp_converged_reason")
    assert (
        "funcvi_state_ solve converged"
        in python("-m", "funcvi", "solve", "control", "--n", 4).stdout
    )
