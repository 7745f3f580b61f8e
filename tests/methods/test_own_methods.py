"""A user's generator is a method like the built-in ones."""

import json
from functools import partial

import numpy as np
import pytest

import funcvi as fv
from funcvi.cli import main

DISC = fv.LevelSet(lambda x: x @ x - 1, lambda x: 2 * x)


def gradient_steps(H, x, x1, step=0.5):
    while True:
        yield (x := H.P(x - step * H.A(x)))


def relaxed_steps(H, x, x1):
    while True:
        yield (x := H.cut(x).project(x - 0.3 * H.A(x)))


def towards_two(constraint):
    return fv.Problem(fv.Euclidean(2), fv.Operator(lambda x: x - 2), constraint)


def test_partial_sets_a_parameter():
    method = partial(gradient_steps, step=0.25)
    assert next(fv.iterate(towards_two(None), method)).x == pytest.approx(0.5)
    assert fv.solve(towards_two(None), method).method == "gradient-steps"


def test_a_parameter_without_a_value_is_named():
    def needy(H, x, x1, step):
        yield x

    with pytest.raises(fv.FuncviError, match="step has no value"):
        fv.solve(towards_two(None), needy)


@pytest.mark.parametrize("constraint", [DISC, fv.Ball()])
def test_a_method_that_only_cuts(constraint):
    result = fv.solve(towards_two(constraint), relaxed_steps, x0=[0.3, 0.1])
    assert np.abs(result.x - 0.5**0.5).max() < 1e-7


def test_the_cut_of_a_disc():
    cut = towards_two(DISC).oracle().cut(np.array([2.0, 0.0]))
    assert cut.level == 3 and cut.normal.tolist() == [4, 0]
    assert cut.project(np.array([3.0, 1.0])).tolist() == [1.25, 1]
    assert cut.project(np.array([1.0, 5.0])).tolist() == [1, 5]


@pytest.mark.parametrize(
    "method, constraint, words",
    [(gradient_steps, DISC, "no projection"), (relaxed_steps, fv.Box(0, 1), "Use H.P")],
)
def test_what_the_set_does_not_offer(method, constraint, words):
    with pytest.raises(fv.FuncviError, match=words):
        fv.solve(towards_two(constraint), method)


FILE = """
import funcvi as fv

def mine(H, x, x1, step=0.5):
    while True:
        yield (x := x - step * H.A(x))

fv.methods.NAMES["mine"] = mine

def problem(n):
    return fv.Example(fv.Problem(fv.interval(n), fv.Operator(lambda x: x - 1)), exact=1.0)
"""


def test_the_command_line_sets_a_parameter_and_doubles_n(tmp_path, capfd, monkeypatch):
    monkeypatch.setitem(fv.methods.NAMES, "mine", None)  # so that it is removed afterwards
    (path := tmp_path / "mine.py").write_text(FILE)
    words = "--method mine --set step=0.9 --n 5 --levels 2 --stop error:2e-4 --json"
    assert main(["refine", str(path), *words.split()]) == 0
    levels = json.loads(capfd.readouterr().out)["levels"]
    assert [(each["dofs"], each["iterations"]) for each in levels] == [(5, 4), (10, 4)]
    assert levels[1]["values"]["error"] == pytest.approx(1e-4)


def test_set_keeps_the_kind_of_a_default(tmp_path, capfd, monkeypatch):
    monkeypatch.setitem(fv.methods.NAMES, "mine", None)
    text = FILE.replace("step=0.5", "size=1, step=lambda n: 0.5").replace("step *", "step(1) *")
    (path := tmp_path / "mine.py").write_text(text)
    command = ["solve", str(path), "--n", "2", "--method", "mine", "--json", "--set"]
    assert main([*command, "step=1"]) == 0
    assert json.loads(capfd.readouterr().out)["iterations"] == 1
    assert main([*command, "size=1/n"]) != 0
    assert "takes a number" in "".join(capfd.readouterr())
