"""What a refinement study must not claim."""

import pytest
import ufl
from dolfinx import fem

import funcvi as fv
from funcvi.studies import refine


def shifted(n, x0=None):
    problem = fv.Problem(fv.interval(n), fv.Operator(lambda x: x - 1), fv.Box(0, 2))
    return fv.Example(problem, x0=x0, exact=1.0)


def stiffening(n):
    """u − 1e-4 u″ is unbounded in L², and a zigzag has the slope 1/3 + 4e-4 n²."""
    V = fv.interval(n, degree=1).V
    u, v, t = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    F = (1e-4 * u.dx(0) * v.dx(0) + (u - ufl.sin(7 * t)) * v) * ufl.dx
    return fv.Problem(fv.L2(V, lumped=True), fv.WeakForm(F, u), fv.Box(lower=0))


@pytest.mark.parametrize(
    "problem, verdict, words",
    [
        (shifted, "flat", "stay flat"),
        (lambda n: shifted(n, 1.0), "inconclusive", "start already solves"),
        (lambda n: shifted(8), "inconclusive", "unknowns do not grow"),
    ],
)
def test_a_study_that_tests_nothing_is_inconclusive(problem, verdict, words):
    study = refine(problem, "tseng", n=4, levels=3)
    assert study.verdict == verdict and words in study.message


def test_a_growing_lipschitz_constant_is_seen_before_the_counts_grow():
    study = refine(stiffening, "extragradient", n=8)
    assert study.verdict == "flat" and "Lipschitz estimate grows" in study.message
    slopes = [level["lipschitz"] for level in study.levels]
    assert slopes == pytest.approx([1, 1, 1, 1 / 3 + 4e-4 * 64**2], rel=0.05)
    assert "Lipschitz" not in refine(shifted, "extragradient", n=8).message


def test_short_steps_that_meet_a_rule_are_no_mesh_independence():
    def slower(n):
        slope = fv.Operator(lambda x: (x - 1) / n)
        return fv.Example(fv.Problem(fv.interval(n), slope), exact=1.0)

    study = refine(slower, fv.methods.Extragradient(1.0), n=2, levels=3, stop="step:0.05")
    assert study.verdict == "inconclusive" and "further from the solution" in study.message


def test_an_unknown_error_is_repeated():
    study = refine("hundal", "anderson", n=16, levels=2, rtol=1e-3)
    assert "With 16, 32 unknowns the solver's error is unknown" in study.message


def test_only_the_error_of_the_mesh_gets_an_order():
    solver = refine(shifted, "tseng", n=4, levels=2, rtol=1e-3)
    assert solver.levels[1]["orders"] == {} and "No order is given" in solver.message
    mesh = refine("volterra", n=16, levels=2)
    assert mesh.levels[1]["orders"]["error"] == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_a_count_includes_no_wait_for_the_next_estimate():
    example = fv.load_problem("rocket-car", n=60)
    space, answer = example.problem.space, fv.solve(example.problem).x
    states = fv.iterate(example.problem, "viscosity-tseng")
    first = next(
        s.iteration for s in states if space.norm(s.y - answer) < 5e-3 * space.norm(answer)
    )
    level = refine("rocket-car", "viscosity-tseng", n=30, levels=2).levels[1]
    assert first <= level["iterations"] < 1.1 * first


def test_a_rule_that_stops_far_from_the_solution_gives_no_verdict():
    study = refine(shifted, fv.methods.Extragradient(1e-6), n=4, levels=2, stop="step:1e-3")
    assert study.verdict == "inconclusive" and "test little" in study.message


@pytest.mark.parametrize(
    "counts, verdict", [([70, 77, 86], "inconclusive"), ([50, 70, 71, 71], "flat")]
)
def test_the_finest_meshes_show_the_trend(counts, verdict):
    def waiting(H, x, x1):
        yield from [x] * (counts[len(x).bit_length() - 2] - 1)
        while True:
            yield x + 1

    study = refine(shifted, waiting, n=2, levels=len(counts), stop="error:1e-9")
    assert [level["iterations"] for level in study.levels] == counts and study.verdict == verdict
