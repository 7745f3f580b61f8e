from itertools import islice

import numpy as np
import pytest

import funcvi as fv


def test_the_norm_of_the_weakly_convergent_sequence_has_its_closed_form():
    example, steps = fv.load_problem("rotation"), 1000
    method = fv.methods.InertialTseng(lambda n: (n + 1) ** -0.6, theta=0)
    *_, state = islice(fv.iterate(example.problem, method, x0=example.x0), steps)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    squares = ((np.arange(2, steps + 2) ** -0.6)[:, None] * (nodes + 1) / 2) ** 2
    exact = weights / 2 @ np.prod(1 - squares + squares**2, axis=0)
    assert example.problem.space.norm(state.x) ** 2 == pytest.approx(exact, rel=1e-6)


def test_norms_and_pairings_match_the_reference_table():
    # From an independent implementation, after 1,000 steps on 1,024 cells.
    table = [(0.706, "3e-02"), (0.237, "2e-03"), (0.001, "9e-06")]
    traces = fv.studies.weak_against_strong(cells=[1024], steps=1000)
    assert [(round(t.norms[-1], 3), f"{t.pairings[-1]:.0e}") for t in traces] == table
    crossings = [np.count_nonzero(np.diff(np.sign(x))) for _, x in traces[0].snapshots.values()]
    assert crossings[0] < crossings[1] < crossings[2]


@pytest.mark.slow
def test_only_anchored_methods_reach_the_predicted_solution():
    for limit in fv.studies.choice_of_solution(32).limits:
        assert limit.distance < 2e-3 if "viscosity" in limit.method else limit.distance > 0.3


def test_against_the_floor_the_pairings_fall_and_the_norm_does_not():
    plain, _, anchored = fv.studies.weak_against_strong([256], 1000, problem="rotation-obstacle")
    t, z = (np.arange(256) + 0.5) / 256, np.ones(256, complex)
    for n in range(1, 1001):
        turn = 1j * t * (n + 1) ** -0.6
        y = np.maximum((z - turn * z).real, -0.4) + 1j * (z - turn * z).imag
        z = y - turn * (y - z)
    assert plain.norms[-1] == pytest.approx(np.sqrt(np.mean(abs(z) ** 2)), abs=1e-12)
    assert plain.norms[-1] > 0.4 and plain.pairings[-1] < 0.06 and anchored.norms[-1] < 3e-4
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
