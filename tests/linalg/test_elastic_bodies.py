"""Multigrid on slender bodies, which needs rotations on its coarse levels."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from beams import beam
from dolfinx import fem, mesh
from fem_problems import assembled_force, assert_complementary, lagrange, solve_and_verify
from processes import ROOT, python
from scipy.sparse.linalg import spsolve

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


def exact_solution(F, u, problem, active):
    """By a direct solve with these contacts, which the optimality conditions then confirm."""
    K = fem.assemble_matrix(fem.form(ufl.derivative(F, u))).to_scipy().tocsr()
    (lower, upper), unfixed = problem.oracle().bounds, problem.space.kinds >= 0
    x, free = np.where(active, lower, 0.0), unfixed & ~active
    x[free] = spsolve(K[free][:, free].tocsc(), -assembled_force(F, u, x)[free])
    assert_complementary(assembled_force(F, u, x), x, lower, upper, unfixed)
    return x


@pytest.mark.parametrize(
    ("n", "dim", "clamped"),
    [(8, 2, True), (32, 2, True), (16, 2, False), (32, 2, False), (4, 3, True)],
)
@pytest.mark.slow
def test_a_beam_on_a_floor_takes_few_cycles(n, dim, clamped):
    F, u, problem = beam(n, dim, clamped)
    result = fv.solve(problem)
    exact = exact_solution(F, u, problem, result.active)
    assert result.active.any() and np.abs(result.x - exact).max() < 1e-7 * np.abs(exact).max()
    assert result.counts["v_cycles"] <= 50 and not result.counts["factorizations"]


@pytest.mark.slow
def test_three_ranks_bend_the_beam_alike():
    F, u, problem = beam(16)
    exact = problem.space.norm(exact_solution(F, u, problem, fv.solve(problem).active))
    norm, v_cycles, factorizations = python(ROOT / "tests/support/beams.py", ranks=3).stdout.split()
    assert float(norm) == pytest.approx(exact, rel=1e-7)
    assert int(v_cycles) <= 40 and int(factorizations) == 0


def test_a_penalised_divergence_is_not_taken_for_an_elastic_body():
    V = lagrange(64, shape=(2,))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (ufl.inner(ufl.grad(u), ufl.grad(v)) + 100 * ufl.div(u) * ufl.div(v) + v[1] / 3) * ufl.dx
    wall = dirichlet(V, where=lambda x: x[0] < 1e-9)
    assert solve_and_verify(F, u, [wall], fv.Box(-0.03, component=1)).counts["v_cycles"] <= 60


def strip(cells, thickness, poisson):
    """A cantilever with no contact: its solve, and its relative error."""
    V = fem.functionspace(
        mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, thickness]], cells), ("P", 1, (2,))
    )
    u, v, lame = (
        fem.Function(V),
        ufl.TestFunction(V),
        fem.Constant(V.mesh, poisson / (0.5 - poisson)),
    )
    stress = 2 * ufl.sym(ufl.grad(u)) + lame * ufl.div(u) * ufl.Identity(2)
    F, clamp = (
        (ufl.inner(stress, ufl.grad(v)) + v[1]) * ufl.dx,
        dirichlet(V, where=lambda x: x[0] < 1e-9),
    )
    problem = fv.Problem(fv.H1(V, [clamp]), fv.WeakForm(F, u))
    K = fem.assemble_matrix(fem.form(ufl.derivative(F, u))).to_scipy().tocsr()
    exact, free = np.zeros(K.shape[0]), problem.space.kinds >= 0
    for _ in range(4):  # the form has far less rounding than its matrix
        exact[free] -= spsolve(K[free][:, free].tocsc(), assembled_force(F, u, exact)[free])
    u.x.array[:] = 0
    result = fv.solve(problem)
    return result, np.abs(result.x - exact).max() / np.abs(exact).max()


def test_rounding_in_the_matrix_of_a_thin_strip_does_not_reach_the_answer():
    assert strip([200, 10], 0.01, 0.3)[1] < 2e-8


def test_slow_multigrid_on_rubber_gives_way_to_a_factorisation():
    result, error = strip([300, 6], 0.02, 0.49999)
    assert error < 1e-7 and result.counts["v_cycles"] <= 250
