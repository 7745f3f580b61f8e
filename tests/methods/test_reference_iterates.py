"""The papers' algorithms, against iterates from an independent NumPy implementation."""

from itertools import islice

import numpy as np
import pytest
from small_problems import BALL_SOLUTION, X0, X1, G, reference

import funcvi as fv
from funcvi import methods as m


def tau(n):
    return (n + 1) ** -0.5


# fmt: off
TABLE = [
    (m.HalpernHyperplane(),
     (0.76155931, -0.42396204, -0.11679214), (0.73328405, -0.39439617, -0.17000441)),
    (m.HalpernHyperplane(safeguard=False),
     (0.81435057, -0.46792132, -0.03032807), (0.91428328, -0.31948483, 0.05928297)),
    (m.ViscosityReflectedGradient(step=1, max_step=10),
     (0.74605410, -0.51703016, -0.10015692), (0.75867522, -0.38175788, -0.13275332)),
    (m.InertialReflectedGradient(step=1),
     (0.75360931, -0.51382453, -0.09134658), (0.72971879, -0.39793099, -0.17403102)),
    (m.InertialReflectedGradient(step=1, rule=2, epsilon=2**0.5),
     (0.75360931, -0.51382453, -0.09134658), (0.73216789, -0.40439917, -0.16842725)),
    (m.ViscosityTseng(step=0.9),
     (0.03343864, 0.08829056, -0.11504897), (0.52761800, -0.20657653, -0.26656773)),
    (m.RelaxedViscosityTseng(step=0.9),
     (-0.57906745, 0.68369622, 0.13140600), (0.36604913, -0.12708610, -0.03412392)),
    (m.InertialSubgradientExtragradient(step=tau),
     (0.69004444, -0.14534916, -0.34612684), (0.66023903, -0.31851749, -0.29591628)),
    (m.InertialTseng(step=tau),
     (0.11295725, 0.21710088, -0.25054648), (0.78422017, -0.31894751, -0.66058465)),
]
# fmt: on


@pytest.mark.parametrize("method, first, fifth", TABLE, ids=[row[0].name for row in TABLE])
def test_first_and_fifth_iterates(method, first, fifth):
    states = list(islice(fv.iterate(reference(), method, x0=X0, x1=X1), 5))
    np.testing.assert_allclose(states[0].x, first, atol=1e-8, rtol=0)
    np.testing.assert_allclose(states[4].x, fifth, atol=1e-8, rtol=0)


def test_a_level_set_gives_the_iterates_of_its_ball():
    method, _, fifth = TABLE[6]
    problem = reference(fv.LevelSet(lambda x: x @ G @ x - 1, lambda x: 2 * x))
    states = list(islice(fv.iterate(problem, method, x0=X0, x1=X1), 5))
    np.testing.assert_allclose(states[4].x, fifth, atol=1e-8, rtol=0)


def test_mainges_remark_with_a_fixed_step_is_malitskys_method():
    plain = m.ViscosityReflectedGradient(0.05, delta=1, alpha=0, line_search=False)
    runs = (fv.iterate(reference(), each, x0=X0) for each in (plain, m.ReflectedGradient(0.05)))
    for ours, his in islice(zip(*runs, strict=True), 20):
        assert np.abs(ours.x - his.x).max() < 1e-14 and ours.anchor is None


def test_mainges_remark_with_varying_steps_has_no_anchor_to_slow_it():
    result = fv.solve(reference(), m.ViscosityReflectedGradient(alpha=0), x0=X0)
    assert np.abs(result.x - BALL_SOLUTION).max() < 1e-7 and result.iterations < 200
    with pytest.raises(fv.FuncviError, match="no weight"):
        m.ViscosityReflectedGradient(alpha=0, anchor=1.0)


def test_eta_scales_the_step_and_is_kept_below_the_papers_bound():
    steps = [
        list(islice(fv.iterate(reference(), m.InertialReflectedGradient(1, eta=eta), x0=X0), 3))
        for eta in (0.14, 0.07)
    ]
    assert steps[0][2].step == pytest.approx(2 * steps[1][2].step, rel=1e-12)
    with pytest.raises(fv.FuncviError, match=r"eta.*0\.1501"):
        m.InertialReflectedGradient(eta=0.151)
