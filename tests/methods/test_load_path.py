"""Load steps under finite strain, against closed forms and a path of many small steps."""

import numpy as np
import pytest
from finite_strain import Block, Strip, as_weak_form, neo_hooke, st_venant

import funcvi as fv


@pytest.mark.parametrize("moving", ["values", "bound"])
@pytest.mark.parametrize("material", [st_venant, neo_hooke])
def test_a_block_is_pressed_and_released(material, moving):
    block = Block(material, moving=moving)
    for strain in (0.05, 0.1, 0.25, 0.02):
        result, error = block.press(strain)
        assert error < 1e-6 and result.counts["factorizations"] < 40


def test_the_last_answer_may_be_given_as_the_start():
    block = Block(st_venant)
    for strain in (0.05, 0.1):
        assert block.press(strain, x0=block.u, into=block.u)[1] < 1e-6


@pytest.mark.parametrize("operator", [as_weak_form, fv.Energy])
def test_a_long_step_from_the_undeformed_state(operator):
    assert Block(neo_hooke, operator).press(0.4)[1] < 1e-6


@pytest.mark.parametrize("weight", [-1e3, 1e3])
def test_a_buckled_strip_keeps_the_branch_that_its_weight_chose(weight):
    strip = Strip(as_weak_form, weight)
    strip.push.value = 1e-3
    buckled = fv.solve(strip.problem)
    assert buckled.counts["factorizations"] < 100 and strip.least_curvature(buckled.x) > 0
    assert any(each.startswith("load path ->") and "substeps" in each for each in buckled.path)
    assert np.sign(buckled.x[1::2].sum()) == -np.sign(weight)

    strip.push.value = 2e-3
    result = fv.solve(strip.problem)
    expected = strip.followed(buckled.x, np.linspace(1e-3, 2e-3, 5))
    assert np.abs(result.x - expected).max() < 1e-8  # of 8 mm
