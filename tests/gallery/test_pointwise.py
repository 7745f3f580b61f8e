"""The problems with pointwise terms, against exact answers and against other solvers."""

from functools import cache

import clarabel
import numpy as np
import pytest
import ufl
from dolfinx import fem
from pytest import approx
from scipy import optimize, sparse

import funcvi as fv
from funcvi.gallery.fractions import EPSILON, TIME_STEP
from funcvi.gallery.shorthand import at_nodes

SIZES = (16, 32, 64)


@cache
def solved(name, n):
    example = fv.load_problem(name, n=n)
    result = fv.solve(example.problem, x0=example.x0)
    return result, example.values(result)


def everywhere(function):
    x, found = at_nodes(function, lambda x: np.isfinite(x[0]))
    return x, found.squeeze()


def mass_and_stiffness(V):
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    integrands = ufl.inner(u, v), ufl.inner(ufl.grad(u), ufl.grad(v))
    return [fem.assemble_matrix(fem.form(each * ufl.dx)).to_scipy().tocsc() for each in integrands]


# The orders of interpolation. A density with a kink along a curve has 3/2.
@pytest.mark.parametrize(
    "name, key, order",
    [
        ("friction", "h1_error", 1),
        ("bingham-primal", "h1_error", 1),
        ("torsion-disc", "h1_error", 1),
        ("sparse-control", "l2_error", 1),
        ("state-control", "l2_error", 1),
        ("state-control", "state_error", 2),
        ("volume-limit", "l2_error", 1.5),
    ],
)
@pytest.mark.slow
def test_fitted_orders(name, key, order):
    errors = [solved(name, n)[1][key] for n in SIZES]
    assert -np.polyfit(np.log(SIZES), np.log(errors), 1)[0] == approx(order, abs=0.1)


def test_the_disc_has_hertz_contact():
    found = solved("disc-contact", 96)[1]
    # A cell is a tenth of the radius of contact, and that is a tenth of the disc's.
    assert found["contact_radius"] == approx(found["hertz_radius"], rel=0.05)
    assert found["peak_pressure"] == approx(found["hertz_pressure"], rel=0.02)


def test_the_block_sticks_on_the_left_and_slips_against_the_threshold_on_the_right():
    result, found = solved("friction", 64)
    assert found["stick_length"] == approx(0.5, abs=1 / 64)
    (x, u), traction = everywhere(result.function), everywhere(result.reactions["norm"][0])[1]
    floor = (x[1] < 1e-9) & (abs(x[0] - 0.5) < 0.49)
    left, right = floor & (x[0] < 0.4), floor & (x[0] > 0.51)
    assert abs(u[0, left]).max() < 1e-12 and abs(u[1, floor]).max() < 1e-12
    assert u[0, right].min() > 0 and traction[0, right] == approx(-0.01, rel=1e-5)
    # 3/2 · μ · (1 + 1/κ) · 0.02 is 0.017949.
    assert traction[0, left] == approx(0.017949 * np.sqrt(0.5 - x[0, left]) - 0.01, abs=1e-4)


def test_the_plug_is_rigid_and_the_flow_is_buckingham_and_reiners():
    result, found = solved("bingham-primal", 64)
    assert found["plug_radius"] == approx(0.4, abs=1 / 32)
    assert found["flow_rate"] == approx(np.pi / 8 * (1 - 4 / 3 * 0.4 + 0.4**4 / 3), rel=2e-3)
    x, speed = everywhere(result.function)
    plug = speed[np.hypot(x[0], x[1]) < 0.36]
    assert np.ptp(plug) < 1e-8 and plug[0] == approx(0.09, rel=2e-3)


def test_the_shaft_has_an_elastic_core():
    found = solved("torsion-disc", 64)[1]
    assert found["elastic_radius"] == approx(0.4, abs=1 / 32)
    # The fully plastic torque, less the core's share.
    assert found["torque"] == approx(2 * np.pi / 3 * (1 - 0.4**3 / 4), rel=0.01)


def test_the_sparse_control_has_exact_zeros():
    result, found = solved("sparse-control", 64)
    x, u = everywhere(result.function)
    pull = 3 * np.sin(2 * np.pi * x[0]) * np.sin(np.pi * x[1])  # the adjoint, over the price
    assert not u[abs(pull) < 0.95].any() and u[abs(pull) > 1.05].all()
    assert np.array_equal(u[abs(pull) > 2.05], np.sign(pull[abs(pull) > 2.05]))
    assert found["zero_area"] == approx(np.mean(u == 0))


def test_the_state_rests_on_its_bound():
    result, found = solved("state-control", 64)
    x, touches = everywhere(result.reactions["box"].active)
    w = np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])
    assert touches[w > 0.55].all() and not touches[w < 0.45].any()
    assert found["total_multiplier"] == approx(-np.sum(2 * w[w > 0.5] - 1) / 64**2, rel=0.01)


def test_three_phases_against_clarabel():
    example = fv.load_problem("three-phases", n=24)
    result, size = fv.solve(example.problem, x0=example.x0), example.problem.space.size
    M, K = mass_and_stiffness(result.function.function_space)
    P, q = K + (1 / TIME_STEP - 1 / EPSILON**2) * M, -M @ example.x0.x.array / TIME_STEP
    A = sparse.vstack([sparse.kron(sparse.eye(size // 3), np.ones((1, 3))), -sparse.eye(size)])
    b = np.r_[np.ones(size // 3), np.zeros(size)]
    cones = [clarabel.ZeroConeT(size // 3), clarabel.NonnegativeConeT(size)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-13, 1e-13
    peer = clarabel.DefaultSolver(sparse.triu(P).tocsc(), q, A.tocsc(), b, cones, settings).solve()
    assert result.x == approx(np.array(peer.x), abs=1e-6)
    found = example.values(result)
    assert found["energy"] < found["energy_before"]


def test_the_volume_limit_against_a_dense_qp():
    result, found = solved("volume-limit", 8)
    V = result.function.function_space
    x, M = ufl.SpatialCoordinate(V.mesh), mass_and_stiffness(V)[0].toarray()
    wish = 2 - 8 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)
    load = fem.assemble_vector(fem.form(wish * ufl.TestFunction(V) * ufl.dx)).array
    root, areas = np.linalg.cholesky(M), M.sum(axis=0)

    def nearest(price):
        target = np.linalg.solve(root, load - price * areas)
        return optimize.lsq_linear(root.T, target, (0, 1), "bvls", tol=1e-14).x

    price = optimize.brentq(lambda price: areas @ nearest(price) - np.pi / 8, 0, 2)
    assert result.x == approx(nearest(price), abs=1e-7)
    assert found["volume_multiplier"] == approx(-price, rel=1e-6)
    assert solved("volume-limit", 64)[1]["volume_multiplier"] == approx(-0.5, abs=1e-3)
