"""The default call solves monotone problems from its default start, or says that it cannot."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace
from hard_problems import HARD, two_bodies

import funcvi as fv


@pytest.mark.parametrize("n", [16, 40], ids=["direct", "multigrid"])
@pytest.mark.parametrize("name", HARD)
def test_hard_problems(name, n):
    case = HARD[name](n)
    result = fv.solve(case.problem, x0=case.x0)
    assert result.method == "newton" and result.iterations <= 40
    assert case.error_of(result.x) < 1e-7
    assert result.error < 1e-7 and result.residual <= result.tolerance


@pytest.mark.parametrize("name", ["8-Laplacian", "shallow ice", "steep growth", "unlike fields"])
@pytest.mark.parametrize("rtol, bound", [(1e-2, 1e-1), (1e-4, 1e-3)])
def test_a_loose_tolerance_still_holds(name, rtol, bound):
    case = HARD[name](16)
    assert case.error_of(fv.solve(case.problem, rtol=rtol).x) < bound


@pytest.mark.parametrize("start", [30.0, -30.0, 600.0])
def test_a_steep_function_from_far_away(start):
    operator = fv.Operator(lambda x: np.exp(x) - 2, True, jacobian=lambda x: np.diag(np.exp(x)))
    result = fv.solve(fv.Problem(fv.Euclidean(1), operator), x0=start)
    assert abs(result.x[0] - np.log(2)) < 1e-7


def lifted(reaction):
    def build(n):
        V = lagrange(n)
        u, v = fem.Function(V), ufl.TestFunction(V)
        F = laplace(u, v) + (reaction(u) - 2) * v * ufl.dx
        return fv.Problem(fv.H1(V), fv.WeakForm(F, u), fv.Box(lower=0))

    return build


NO_SOLUTION = {
    "nothing resists": lifted(lambda u: 0),
    "the resistance saturates": lifted(ufl.tanh),
    "one body is pulled off": lambda n: two_bodies(n, load=-1.0).problem,
}


@pytest.mark.parametrize("n", [16, 48])
@pytest.mark.parametrize("name", NO_SOLUTION)
def test_no_solution_ends_early(name, n):
    result = fv.solve(NO_SOLUTION[name](n), check=False)
    assert result.status == "diverged" and result.iterations <= 15
    assert "no solution" in result.message
