"""Each method heeds a nonsmooth term, or says why not."""

from dataclasses import dataclass

import numpy as np
import pytest
from pointwise_problems import duct, torsion

import funcvi as fv

CUTTING = {
    "halpern-hyperplane",
    "relaxed-viscosity-tseng",
    "subgradient-extragradient",
    "inertial-subgradient-extragradient",
    "halpern-subgradient-extragradient",
}
SOLUTION = np.array([0.0, 1.0, -0.5, 0.0])


def manufactured(operator=fv.Affine):
    """The second entry is at its bound, and the first and last at the kink."""
    M = 3 * (2 * np.eye(4) + np.eye(4, k=1) - np.eye(4, k=-1))
    subgradient = np.array([0.3, 2.0 + 1.5, -2.0, -1.2])
    space = fv.GramSpace(np.eye(4) + 0.2)
    q = -M @ SOLUTION - subgradient
    return fv.Problem(space, operator(M, q), fv.Box(-1, 1), nonsmooth=fv.Norm(1.5) + fv.Norm(0.5))


@pytest.mark.parametrize("name", sorted(set(fv.methods.NAMES) - CUTTING))
def test_the_proximal_form_converges(name):
    is_slow = fv.methods.NAMES[name]().default_rtol > 1e-6
    result = fv.solve(manufactured(), name, rtol=5e-3 if is_slow else 1e-6)
    assert np.abs(result.x - SOLUTION).max() < (5e-2 if is_slow else 1e-5)


@pytest.mark.parametrize("method", [*sorted(CUTTING), fv.methods.Popov(half_space=True)])
def test_methods_that_cut_refuse(method):
    with pytest.raises(fv.FuncviError, match="nonsmooth term.* Use "):
        fv.solve(manufactured(), method)


def test_an_operator_without_a_jacobian():
    problem = manufactured(lambda M, q: fv.Operator(lambda x: M @ x + q, dual=True))
    result = fv.solve(problem)
    assert result.method == "anderson" and np.abs(result.x - SOLUTION).max() < 1e-7
    assert result.error < 1e-7 and problem.residual(SOLUTION) < 1e-12 < 0.1 < problem.residual(0.0)
    assert result.reactions["bounds"].multiplier == pytest.approx([0, -1.5, 0, 0], abs=1e-6)
    assert result.reactions["norm_2"].active.tolist() == [True, False, False, True]


def plain_gradient(H, x0, x1):
    while True:
        yield (x0 := H.P(x0 - 0.5 / H.lipschitz * H.A(x0)))


@dataclass(frozen=True)
class OwnCorrection(fv.methods.Extragradient):
    def correct(self, H, tau, w, Aw, y, Ay):
        return H.P(w - tau * Ay)

    def objection(self, H):
        return None


@pytest.mark.parametrize("method", [plain_gradient, OwnCorrection()])
def test_own_methods_take_the_new_sets_but_no_term(method):
    with pytest.raises(fv.FuncviError, match="proximal = True"):
        fv.solve(manufactured(), method)
    with pytest.raises(fv.FuncviError, match="proximal = True"):
        fv.iterate(manufactured(), method)
    problem = torsion(6)
    assert np.abs(fv.solve(problem, method).x - fv.solve(problem).x).max() < 1e-7


def test_a_method_that_claims_the_term_and_drops_it_does_not_converge():
    class Careless(OwnCorrection):
        proximal = True

        def advance(self, H, rule, n, w):
            return fv.methods.State(H.P(w - 0.05 * H.A(w)))

    assert not fv.solve(manufactured(), Careless(), max_iter=300, check=False).converged


def test_steps_are_flat_in_the_mesh_and_the_metric_keeps_the_term():
    steps = [fv.solve(duct(n), "tseng", rtol=1e-4).iterations for n in (6, 24)]
    assert abs(steps[1] - steps[0]) <= 2
    problem = duct(4, 0.1)
    assert np.abs(fv.solve(problem.in_metric("l2")).x - fv.solve(problem).x).max() < 1e-9
