"""The papers' algorithms, against iterates from an independent NumPy implementation."""

from itertools import islice

import numpy as np
import pytest
from small_problems import X0, X1, G, reference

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
