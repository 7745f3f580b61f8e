import numpy as np
import pytest
import ufl
from fem_problems import membrane
from scipy.linalg import eigh
from small_problems import G, M, reference

import funcvi as fv


def test_the_constants_are_those_of_the_spaces_inner_product():
    found = fv.diagnose(reference())
    assert found.monotonicity == pytest.approx(eigh((M + M.T) / 2, G)[0][0])
    assert found.lipschitz == pytest.approx(np.sqrt(eigh(M.T @ np.linalg.solve(G, M), G)[0][-1]))
    assert found.monotone and not found.wrong_metric


def test_one_bad_mode_among_thousands_is_found():
    parts = membrane(48)
    F = parts.F - 22 * parts.u * parts.v * ufl.dx  # the first eigenvalue is 2π² = 19.7
    found = fv.diagnose(fv.Problem(parts.space, fv.WeakForm(F, parts.u)))
    assert found.monotonicity == pytest.approx(1 - 22 / (2 * np.pi**2), abs=0.005)
    assert not found.monotone and "not monotone" in str(found)


@pytest.mark.parametrize("metric, is_wrong", [("h1", False), ("l2", True), ("euclidean", True)])
def test_the_wrong_metric(metric, is_wrong):
    found = fv.diagnose(fv.load_problem("advection-obstacle", n=16, metric=metric).problem)
    assert found.monotone and found.wrong_metric == is_wrong == ("wrong metric" in str(found))


@pytest.mark.parametrize("name", ["rotation", "bang-bang", "positive-part", "signorini"])
def test_no_false_alarms(name):
    found = fv.diagnose(fv.load_problem(name, n=16).problem)
    assert found.monotone and not found.wrong_metric
