"""Factorisations: their choice and their reuse."""

from collections import Counter

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import membrane, mixed_space
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import spsolve

import funcvi as fv
from funcvi.errors import InnerSolveFailed
from funcvi.fem.forms import assembly
from funcvi.linalg.direct import DirectSolver
from funcvi.linalg.factors import Factor
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.options import Options
from funcvi.runtime.parallel import Ranks

NONE = Options("unused_")
# A narrow band, a small matrix for SuperLU, and a large one for MUMPS.
GRIDS = [(20, 20), (8, 8, 4, 4), (14, 14, 14)]


def transport(grid, wind=0.5):
    rows = sparse.csr_array((1, 1))
    for n in grid:
        rows = sparse.kronsum(rows, sparse.diags([-1 - wind, 2.0, -1 + wind], [-1, 0, 1], (n, n)))
    return sparse.csr_array(rows)


@pytest.mark.parametrize("may_iterate", [False, True])
@pytest.mark.parametrize("grid", GRIDS)
def test_one_pattern_serves_other_values_units_and_free_sets(grid, may_iterate):
    random, pattern, size = np.random.default_rng(0), None, np.prod(grid)
    for wind, share in [(0.5, 1), (0.2, 0.9), (3, 0.1), (30, 0.2), (30, 1), (0.1, 0)]:
        plain, units = transport(grid, wind), 10.0 ** random.choice([-9, 0, 9], size)
        matrix = Matrix.from_rows(plain, Ranks()).rows_scaled(units)
        free, load, exact = random.random(size) < share, random.normal(size=size), np.zeros(size)
        if free.any():
            exact[free] = spsolve(plain[free][:, free].tocsc(), load[free])
        factor = Factor(matrix, free, NONE, pattern, may_iterate)
        np.testing.assert_allclose(factor(units * load), exact, atol=1e-9)
        assert pattern in (None, factor.pattern)
        pattern = factor.pattern


@pytest.mark.parametrize("grid", GRIDS)
def test_a_singular_matrix_is_named_and_spoils_no_later_one(grid):
    plain = Matrix.from_rows(transport(grid), Ranks())
    everything = np.ones(plain.halo.size, bool)
    first = Factor(plain, everything, NONE)
    without_a_row = plain.rows_scaled(1.0 * (np.arange(len(everything)) != 7))
    with pytest.raises(InnerSolveFailed, match="singular"):
        Factor(without_a_row, everything, NONE, first.pattern)(1.0 * everything)
    again = Factor(plain, everything, NONE, first.pattern)
    np.testing.assert_allclose(again(plain @ (1.0 * everything)), 1, rtol=1e-10)


def test_a_solver_stays_right_after_a_later_one_took_its_ordering():
    first, second = (Matrix.from_rows(transport(GRIDS[2], wind), Ranks()) for wind in (0.2, 0.7))
    ones = np.ones(first.halo.size)
    old = DirectSolver(first, ones > 0, Counter(), NONE)
    old.solve(ones)
    new = DirectSolver(second, ones > 0, Counter(), NONE, like=old)
    for solver, matrix in [(new, second), (old, first), (new, second)]:
        np.testing.assert_allclose(solver.solve(matrix @ ones), 1, rtol=1e-10)


@pytest.mark.parametrize("shift", [0.0, 1.3])
def test_a_symmetric_band_is_solved_whether_definite_or_not(shift):
    rows = transport(GRIDS[0], wind=0) - shift * sparse.eye_array(400)
    wave = np.sin(np.arange(400))
    factor = Factor(Matrix.from_rows(rows, Ranks()), np.ones(400, bool), NONE)
    np.testing.assert_allclose(factor(rows @ wave), wave, atol=1e-10)


def test_a_repeated_solve_compiles_nothing_and_sees_new_data(monkeypatch):
    parts = membrane(8)
    u, v, c = parts.u, parts.v, fem.Constant(parts.V.mesh, 1.0)
    problem = fv.Problem(fv.H1(parts.V), fv.WeakForm((c * u - 6) * v * ufl.dx, u), fv.Box(1.0))
    fv.solve(problem)
    monkeypatch.setattr(assembly, "compile_form", lambda *_: pytest.fail("compiled again"))
    for value, answer in [(2, 3), (12, 1), (3, 2)]:
        c.value = value
        np.testing.assert_allclose(fv.solve(problem).x, answer, rtol=1e-10)


@pytest.mark.parametrize("kind", ["multiplicative", "schur"])
def test_fieldsplit_gets_the_subspaces(kind):
    W = mixed_space(8)
    w, z = fem.Function(W), ufl.TestFunction(W)
    offset = w - ufl.as_vector([1.0, 2.0, -1.0])
    F = (2 * ufl.inner(ufl.grad(w), ufl.grad(z)) + ufl.inner(offset, z)) * ufl.dx
    options, settings = PETSc.Options("split_"), {"ksp_type": "fgmres", "pc_type": "fieldsplit"}
    settings |= {"pc_fieldsplit_type": kind}
    for name, value in settings.items():
        options[name] = value
    problem = fv.Problem(fv.H1(W), fv.WeakForm(F, w), fv.Box(0.5, component=1))
    result = fv.solve(problem, fv.methods.Newton(prefix="split_"))
    for name in settings:
        del options[name]
    np.testing.assert_allclose(np.sort(result.x), np.repeat([0.5, 1, 2], 81), rtol=1e-8)
