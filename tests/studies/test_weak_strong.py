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


def test_only_anchored_methods_reach_the_predicted_solution():
    for limit in fv.studies.choice_of_solution(32).limits:
        assert limit.distance < 2e-3 if "viscosity" in limit.method else limit.distance > 0.3
