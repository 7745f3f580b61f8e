"""`WeakForm`'s Jacobian and options, and the values stored in its unknown."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace, membrane
from hard_problems import manufactured
from ufl import dx, grad, inner

import funcvi as fv


def diffusion(u, v):
    return (1 + u**2) * inner(grad(u), grad(v)) * dx


def picard(u, v):
    return (1 + u**2) * inner(grad(ufl.TrialFunction(u.function_space)), grad(v)) * dx


def test_a_given_jacobian_takes_the_steps():
    exact, lagged = (manufactured(diffusion, lagrange(), J=J) for J in (None, picard))
    fast, slow = fv.solve(exact.problem), fv.solve(lagged.problem)
    assert slow.iterations > fast.iterations + 2
    assert lagged.error_of(slow.x) < 1e-7


@pytest.mark.parametrize("factor", [1e-9, 30.0, 1e9, -1.0])
def test_a_jacobian_of_the_wrong_size_costs_no_accuracy(factor):
    V = lagrange()
    case = manufactured(diffusion, V, J=lambda u, v: fem.Constant(V.mesh, factor) * picard(u, v))
    assert case.error_of(fv.solve(case.problem).x) < 1e-7


@pytest.mark.parametrize("power", [1, 3])
def test_the_form_compilers_options_apply(power):
    V = lagrange(2)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (u**power + u - 9 * ufl.SpatialCoordinate(V.mesh)[0] ** 3) * v * dx(degree=4)
    options = {"table_atol": 0.1}  # so coarse that it rounds values of the basis functions
    form = fv.WeakForm(F, u, form_compiler_options=options)
    u.x.array[:] = fv.solve(fv.Problem(fv.L2(V), form)).x
    rounded, true = (fem.form(F, form_compiler_options=each) for each in (options, None))
    assert np.abs(fem.assemble_vector(rounded).array).max() < 1e-8
    assert np.abs(fem.assemble_vector(true).array).max() > 1e-4


def test_the_compilers_options_apply(tmp_path):
    V = lagrange(2)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = laplace(u, v) + (u - 1.2345) * v * dx
    form = fv.WeakForm(F, u, jit_options={"cache_dir": tmp_path})
    np.testing.assert_allclose(fv.solve(fv.Problem(fv.H1(V), form)).x, 1.2345)
    assert list(tmp_path.glob("*.so"))


def test_bad_arguments_are_named():
    parts = membrane()
    with pytest.raises(fv.FuncviError, match="Jacobian J"):
        fv.WeakForm(parts.F, parts.u, J=parts.F)
    with pytest.raises(fv.FuncviError, match="jit_options"):
        fv.WeakForm(parts.F, parts.u, jit_options="-O3")
    with pytest.raises(fv.FuncviError, match="bogus"):
        fv.solve(fv.Problem(parts.space, fv.WeakForm(parts.F, parts.u, jit_options={"bogus": 1})))


def test_a_stored_start_is_ignored_with_one_warning():
    parts = membrane()
    parts.u.x.array[:] = 7
    with pytest.warns(UserWarning, match="x0=u") as caught:
        fv.solve(parts.problem)
        fv.solve(parts.problem)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.all(parts.u.x.array == 7)


def test_zero_a_given_start_and_the_last_answer_bring_no_warning():
    parts = membrane()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        parts.u.x.array[:] = fv.solve(parts.problem).x
        fv.solve(parts.problem)
        parts.u.x.array[:] = 7
        fv.solve(parts.problem, x0=parts.u)
    assert not caught
