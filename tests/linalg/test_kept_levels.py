"""Multigrid levels that pass from one matrix to the next, but only while they suit."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import assembled_force, assert_complementary, lagrange, laplace
from scipy.sparse.linalg import eigsh, spsolve

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet
from funcvi.linalg.multigrid import galerkin


class Sheet:
    """A membrane above a table, whose coefficients can change between solves."""

    def __init__(self):
        V = lagrange(64)
        self.u, v = fem.Function(V), ufl.TestFunction(V)
        self.along, self.across, self.spring = (
            fem.Constant(V.mesh, each) for each in (1.0, 1.0, 0.0)
        )
        u, x = self.u, ufl.SpatialCoordinate(V.mesh)
        tension = self.along * u.dx(0) * v.dx(0) + self.across * u.dx(1) * v.dx(1)
        self.F = (tension + (self.spring * u + 40 * (x[0] - 0.4)) * v) * ufl.dx
        self.problem = fv.Problem(fv.H1(V, [dirichlet(V)]), fv.WeakForm(self.F, u), fv.Box(-0.1))

    def solve(self):
        result, free = fv.solve(self.problem, rtol=1e-10), self.problem.space.kinds >= 0
        force = assembled_force(self.F, self.u, result.x)
        self.u.x.array[:] = 0
        assert_complementary(force, result.x, -0.1, np.inf, free)
        return result.counts


@pytest.fixture
def products(monkeypatch):
    """Grows by one for each coarse matrix that is formed."""
    calls, product = [], galerkin.product
    monkeypatch.setattr(galerkin, "product", lambda *parts: calls.append(1) or product(*parts))
    return calls


def test_a_slight_change_forms_no_coarse_matrix(products):
    (sheet := Sheet()).solve()
    products.clear()
    for along in (1.02, 1.04, 1.06):
        sheet.along.value = along
        assert sheet.solve()["v_cycles"] <= 16
    assert not products


def test_a_change_that_only_smooth_functions_feel_renews_the_coarse_matrices(products):
    (sheet := Sheet()).solve()
    products.clear()
    sheet.spring.value = 300
    assert sheet.solve()["hierarchies"] == 0 and products


def test_a_new_anisotropy_is_coarsened_afresh():
    (sheet := Sheet()).solve()
    sheet.along.value, sheet.across.value = 2, 0.002
    counts = sheet.solve()
    assert counts["hierarchies"] == 1 and counts["v_cycles"] <= 40


def test_newton_coarsens_only_once():
    result = fv.solve(fv.load_problem("minimal-surface", n=64).problem)
    assert result.counts["hierarchies"] == 1 and result.counts["v_cycles"] <= 30


def test_a_spring_that_drifts_towards_buckling_hides_no_error():
    V = lagrange(50)
    u, v, w = fem.Function(V), ufl.TestFunction(V), ufl.TrialFunction(V)
    spring, clamp = fem.Constant(V.mesh, 0.0), dirichlet(V, where=lambda x: x[0] < 1e-9)
    F = laplace(u, v) + (spring * u - 1) * v * ufl.dx
    problem = fv.Problem(fv.H1(V, [clamp]), fv.WeakForm(F, u))
    free = problem.space.kinds >= 0
    K, M = (
        fem.assemble_matrix(fem.form(a)).to_scipy().tocsc()[free][:, free]
        for a in (laplace(w, v), w * v * ufl.dx)
    )
    buckling = eigsh(K, 1, M, sigma=0)[0][0]
    for margin in 10.0 ** -np.arange(1, 7):
        spring.value, exact = -buckling * (1 - margin), np.zeros(len(free))
        for _ in range(3):
            exact[free] -= spsolve(K + float(spring.value) * M, assembled_force(F, u, exact)[free])
        u.x.array[:] = 0
        assert np.abs(fv.solve(problem).x - exact).max() < 3e-8 * exact.max()
