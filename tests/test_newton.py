"""The multigrid solver for bounds, and Newton's method on top of it."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from fem_problems import assembled_force, assert_complementary, lagrange, laplace, membrane, square
from petsc4py import PETSc
from processes import ENVIRONMENT, python
from scipy import sparse

import funcvi as fv
from funcvi.gallery.minimal_surfaces import film
from funcvi.gallery.shorthand import dirichlet


def check(F, u, bcs, box, most_cycles=25):
    problem = fv.Problem(fv.H1(u.function_space, bcs), fv.WeakForm(F, u), box)
    result = fv.solve(problem, rtol=1e-10)
    assert result.method == "newton" and result.active.any() and not result.active.all()
    assert result.counts["multigrid_cycles"] <= most_cycles
    force, free = assembled_force(F, u, result.x), problem.space.kinds >= 0
    assert_complementary(force, result.x, *problem.oracle().bounds, free)
    return result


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
    assert not check(parts.F, parts.u, [parts.bc], fv.Box(-0.25)).counts["factorizations"]


@pytest.mark.parametrize("speed", [20, 2000])
def test_advection_even_where_multigrid_fails(speed):
    parts = membrane(48, load=-speed)
    F = parts.F + speed * parts.u.dx(0) * parts.v * ufl.dx
    check(F, parts.u, [parts.bc], fv.Box(-0.25), most_cycles=120)


def test_a_jump_in_the_coefficient():
    parts = membrane(64)
    x = ufl.SpatialCoordinate(parts.V.mesh)
    k = ufl.conditional(abs(x[0] - 0.5) + abs(x[1] - 0.5) < 0.2, 1e4, 1.0)
    F = k * ufl.inner(ufl.grad(parts.u), ufl.grad(parts.v)) * ufl.dx + 8 * parts.v * ufl.dx
    check(F, parts.u, [parts.bc], fv.Box(-0.25))


def test_elasticity_with_bounds_on_one_component():
    V = lagrange(40, shape=(2,))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + ufl.div(u) * ufl.div(v) + v[1]) * ufl.dx
    floor = fv.Box(lower=-0.3, component=V.sub(1), region=lambda x: x[1] < 1e-9)
    result = check(F, u, [dirichlet(V, where=lambda x: x[0] < 1e-9)], floor)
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


def test_a_body_held_only_by_its_obstacle():
    for n in (8, 64):
        V = lagrange(n)
        u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
        check(laplace(u, v) + v * ufl.dx, u, [], fv.Box(lower=-1 - 4 * (x[0] - 0.5) ** 2), 40)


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
    assert problem.residual(result.x) <= 1.1 * result.tolerance


@pytest.mark.parametrize("n", [16, 96])
def test_no_cycling_where_gap_and_multiplier_vanish_together(n):
    unconstrained = fv.solve((parts := membrane(n, lower=None)).problem, rtol=1e-13).x
    result = fv.solve(fv.Problem(parts.space, parts.problem.operator, fv.Box(lower=unconstrained)))
    assert result.iterations == 1
    np.testing.assert_allclose(result.x, unconstrained, atol=1e-8)


def test_a_jacobian_that_vanishes_at_the_start():
    parts = membrane(48)
    grad = ufl.grad(parts.u)
    F = (ufl.inner(grad, grad) * ufl.inner(grad, ufl.grad(parts.v)) + 8 * parts.v) * ufl.dx
    check(F, parts.u, [parts.bc], fv.Box(-0.25), most_cycles=150)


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


def test_petsc_options_from_the_environment(monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "PETSC_OPTIONS", "-funcvi_state_ksp_converged_reason")
    assert (
        "funcvi_state_ solve converged"
        in python("-m", "funcvi", "solve", "control", "--n", 4).stdout
    )
