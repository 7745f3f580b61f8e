"""Counts stay flat in the right metric, and grow in the wrong one.

The slow methods get loose tolerances here, which shortens the runs without changing the claim.
"""

from itertools import islice

import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange

import funcvi as fv
from funcvi import methods
from funcvi.gallery.shorthand import dirichlet
from funcvi.methods.registry import PAPERS
from funcvi.studies import refine

pytestmark = pytest.mark.slow

PROJECTING = [name for name in PAPERS if not name.startswith("relaxed")]


def assert_flat(study):
    counts = [level["iterations"] for level in study.levels]
    assert max(counts) <= max(1.25 * min(counts), min(counts) + 3), counts
    assert study.verdict == "flat"


def loose(method, tight):
    return 0.06 if method == "halpern-hyperplane" else 0.02 if "viscosity" in method else tight


def soft_foundation(mesh):
    """Unlike that of `obstacle`, its operator is not the Gram matrix: no projection solves it."""
    V = fem.functionspace(mesh, ("P", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)
    F = ((1 + 3 * x[0]) * ufl.inner(ufl.grad(u), ufl.grad(v)) + (20 * u**3 + 16) * v) * ufl.dx
    return fv.Problem(fv.H1(V, [dirichlet(V)]), fv.WeakForm(F, u), fv.Box(lower=-0.3))


@pytest.mark.parametrize("grading", [1, 3])
@pytest.mark.parametrize("method", PAPERS)
def test_hammerstein(method, grading):
    assert_flat(refine("hammerstein", method, n=64, levels=5, grading=grading))


@pytest.mark.parametrize("method", PROJECTING)
def test_the_obstacle_that_one_projection_solves(method):
    assert_flat(refine("obstacle", method, n=12, levels=5, rtol=loose(method, 1e-4)))


@pytest.mark.parametrize("name", ["advection-obstacle", soft_foundation])
@pytest.mark.parametrize("method", PROJECTING)
def test_obstacles(method, name):
    rtol = loose(method, 1e-4)
    if method == "halpern-hyperplane":
        rtol = 0.2 if name is soft_foundation else 0.02
    study = refine(name, method, n=12, levels=4 if name is soft_foundation else 5, rtol=rtol)
    assert min(level["iterations"] for level in study.levels) >= 8
    assert_flat(study)


@pytest.mark.parametrize(
    "name, grading", [("control", 1), ("control", 2), ("nash", 1), ("nash", 1.5)]
)
@pytest.mark.parametrize("method", PROJECTING)
def test_control_and_game(method, name, grading):
    rtol = 0.15 if (method, name) == ("halpern-hyperplane", "control") else loose(method, 1e-3)
    levels = 3 if name == "nash" else 4
    assert_flat(refine(name, method, n=10, levels=levels, grading=grading, rtol=rtol))


@pytest.mark.parametrize(
    "method, counts",
    [
        (methods.InertialReflectedGradient(step=1), [82, 82, 83]),
        (methods.InertialTseng(lambda n: (n + 1) ** -0.5), [74, 74, 74]),
    ],
)
def test_the_reference_counts_of_advection_obstacle(method, counts):
    for n, expected in zip((16, 32, 64), counts, strict=True):
        problem = fv.load_problem("advection-obstacle", n=n).problem
        solution, norm = fv.solve(problem, rtol=1e-11).x, problem.space.norm
        start = problem.project(0.0)
        states = islice(fv.iterate(problem, method, x0=start), 200)
        steps = next(
            s.iteration for s in states if norm(s.x - solution) <= 1e-6 * norm(start - solution)
        )
        assert steps == expected


@pytest.mark.parametrize("metric", ["euclidean", "l2"])
def test_a_differential_operator_needs_h1(metric):
    study = refine(
        "advection-obstacle", "inertial-reflected-gradient", n=8, levels=3, metric=metric, rtol=1e-4
    )
    first, _, last = (level["iterations"] for level in study.levels)
    assert study.verdict == "growing" and last > 8 * first
    right = refine("advection-obstacle", n=16, levels=2).levels[-1]["values"]["mean"]
    assert study.levels[-1]["values"]["mean"] == pytest.approx(right, rel=1e-3)


def test_raw_coefficients_solve_the_same_problem_slowly_on_a_graded_mesh():
    options = {"n": 8, "levels": 2, "grading": 3, "rtol": 1e-6}
    raw, right = (
        refine("hammerstein", "inertial-reflected-gradient", metric=metric, **options).levels[-1]
        for metric in ("euclidean", "l2")
    )
    assert raw["iterations"] > 5 * right["iterations"] and raw["values"]["error"] < 1e-2


def test_the_multigrid_work_per_step_stays_flat():
    study = refine("advection-obstacle", "inertial-reflected-gradient", n=48, rtol=1e-2)
    cycles = [level["v_cycles_per_step"] for level in study.levels]
    assert 0 < max(cycles) <= 1.25 * min(cycles)
    assert "cycles per step stay flat" in study.message


def test_a_level_that_fails_gives_no_flat_verdict():
    assert refine("hammerstein", "extragradient", n=8, max_iter=3).verdict == "inconclusive"


def test_the_study_counts_the_riesz_solves_too():
    study = refine("advection-obstacle", "tseng", n=48, levels=2)
    for level in study.levels:
        total = level["all_v_cycles_per_step"]
        assert total * level["iterations"] == pytest.approx(level["counts"]["v_cycles"])
        assert level["v_cycles_per_step"] + 1 < total < 5
        assert f"{total:.1f}" in study.message


@pytest.mark.parametrize("n", [8, 32])
def test_default_steps_in_l2_do_not_shrink_with_the_mesh(n):
    V = lagrange(n)
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = ((1 + 3 * ufl.SpatialCoordinate(V.mesh)[0]) * (u - 0.5) + u**3 - 0.125) * v * ufl.dx
    problem = fv.Problem(fv.L2(V), fv.WeakForm(F, u), fv.Box(0, 0.9))
    result = fv.solve(problem, "tseng", max_iter=150)
    assert abs(result.x - 0.5).max() < 1e-6
