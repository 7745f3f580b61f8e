from itertools import islice

import numpy as np
import pytest

import funcvi as fv
from funcvi.studies.weak_strong import RUNS


def test_the_norm_of_the_weakly_convergent_sequence_has_its_closed_form():
    example, steps = fv.load_problem("rotation"), 1000
    method = fv.methods.InertialTseng(lambda n: (n + 1) ** -0.6, theta=0)
    *_, state = islice(fv.iterate(example.problem, method, x0=example.x0), steps)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    squares = ((np.arange(2, steps + 2) ** -0.6)[:, None] * (nodes + 1) / 2) ** 2
    exact = weights / 2 @ np.prod(1 - squares + squares**2, axis=0)
    assert example.problem.space.norm(state.x) ** 2 == pytest.approx(exact, rel=1e-6)


def norms_at(trace, *steps):
    return [round(trace.norms[trace.steps.index(step)], 3) for step in steps]


def test_the_four_runs_on_the_rotation():
    t, exact = (np.arange(256) + 0.5) / 256, []
    for is_fading, is_anchored in (True, False), (False, False), (False, True), (True, True):
        z = np.ones(256, complex)
        for n in range(1, 1001):
            turn, weight = 1j * t * ((n + 1) ** -0.6 if is_fading else 0.5), is_anchored / (n + 1)
            z = weight + (1 - weight) * (1 - turn + turn**2) * z
        exact.append(np.sqrt(np.mean(abs(z) ** 2)))
    traces = fv.studies.weak_against_strong(cells=[256], steps=1000)
    assert [trace.norms[-1] for trace in traces] == pytest.approx(exact, abs=1e-12)
    crossings = [np.count_nonzero(np.diff(np.sign(x))) for _, x in traces[0].snapshots.values()]
    assert crossings[0] < crossings[1] < crossings[2]


def test_on_hundals_cone_only_the_anchor_brings_the_norm_down():
    weak, control, strong = fv.studies.weak_against_strong([16], problem="hundal")
    # From an independent implementation of the cone.
    assert norms_at(weak, 100, 10_000) == [0.216, 0.181]
    assert norms_at(strong, 100, 10_000) == [0.139, 0.002]
    assert control.norms[-1] > 0.17
    first, second, third = np.transpose(weak.coefficients)[1:]
    assert first.argmax() < second.argmax() < third.argmax()
    assert abs(first[-1]) < 1e-12 and second[-1] < second.max() / 2


@pytest.mark.parametrize("name", RUNS)
def test_no_anchor_brings_the_norm_down_without_the_operator(name):
    example = fv.load_problem(name, n=16)
    space, allowed = example.problem.space, example.problem.constraint
    idle = fv.Problem(space, fv.Operator(np.zeros_like), allowed)
    for method in RUNS[name](example.x0).values():
        *_, last = islice(fv.iterate(idle, method, x0=example.x0), 200)
        assert space.norm(last.x) == pytest.approx(1, abs=1e-12)


def test_a_comparison_says_how_its_rows_differ():
    names = ["viscosity-reflected-gradient", "viscosity-tseng"]
    unfair = fv.studies.compare("hammerstein", ["tseng", *names], n=8)
    assert [run["anchor"] for run in unfair.runs] == ["none", "the start", "the origin"]
    tolerance, anchors, helped = unfair.notes
    assert "1e-08 to 0.001" in tolerance and "anchor" in anchors and "viscosity-tseng" in helped
    alike = [fv.methods.NAMES[name](anchor=0.3) for name in names]
    fair = fv.studies.compare("hammerstein", alike, n=8, rtol=1e-2)
    assert [run["anchor"] for run in fair.runs] == ["point 1"] * 2 and not fair.notes
    maps = [fv.methods.ViscosityTseng(contraction=lambda x, k=k: k * x) for k in (0.1, 0.5, 0.1)]
    runs = fv.studies.compare("hammerstein", maps, n=8).runs
    assert [run["anchor"][-1] for run in runs] == ["1", "2", "1"] and runs[0]["anchor_is_answer"]


def test_each_time_step_has_its_own_start_as_the_anchor():
    study = fv.studies.compare("american-put", ["halpern-hyperplane"], n=8, rtol=0.3)
    assert study.runs[0]["anchor"] == "the start"


def test_an_estimate_does_not_slide_to_a_distant_solution():
    example = fv.load_problem("floating-membrane", n=16)
    result = fv.solve(example.problem, fv.methods.ViscosityTseng(anchor=2.5), max_iter=3000)
    assert example.values(result)["lift"] == pytest.approx(2.5, abs=1e-3)


@pytest.mark.slow
def test_only_anchored_methods_reach_the_predicted_solution():
    for limit in fv.studies.choice_of_solution(32).limits:
        assert limit.distance < 2e-3 if "viscosity" in limit.method else limit.distance > 0.3


def test_against_the_floor_the_pairings_fall_and_the_norm_does_not():
    plain, *_ = fv.studies.weak_against_strong([256], 1000, problem="rotation-obstacle")
    t, z = (np.arange(256) + 0.5) / 256, np.ones(256, complex)
    for n in range(1, 1001):
        turn = 1j * t * (n + 1) ** -0.6
        y = np.maximum((z - turn * z).real, -0.4) + 1j * (z - turn * z).imag
        z = y - turn * (y - z)
    assert plain.norms[-1] == pytest.approx(np.sqrt(np.mean(abs(z) ** 2)), abs=1e-12)
    assert plain.norms[-1] > 0.4 and plain.pairings[-1] < 0.06
    assert all(share > 0 for n, share in zip(plain.steps, plain.touching, strict=True) if n >= 4)


def test_raw_coefficients_select_the_lift_of_the_nodes_mean():
    for rest in fv.studies.choice_of_metric(32, [1, 3]):
        nodal_mean = np.cos(np.pi * np.linspace(0, 1, 33) ** rest.grading).mean() ** 2
        is_raw = rest.metric == "euclidean"
        assert rest.lift == pytest.approx(2.5 - is_raw * nodal_mean, abs=5e-3 if is_raw else 1e-6)


@pytest.mark.parametrize("anchor", [0.0, 2.5])
@pytest.mark.parametrize(
    "name", ["halpern-hyperplane", "viscosity-reflected-gradient", "viscosity-tseng"]
)
@pytest.mark.slow
def test_the_papers_reach_the_nearest_height_in_flat_counts(name, anchor):
    method = fv.methods.NAMES[name](anchor=anchor)
    study = fv.studies.refine("floating-membrane", method, n=12, levels=3, rtol=0.02)
    assert study.verdict == "flat"
    assert study.levels[-1]["values"]["lift"] == pytest.approx(max(anchor, 1), abs=0.06)
