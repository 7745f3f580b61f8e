"""Strong against weak on a user's problem. With A(x) = t·x, steps of 1 give xₙ = (1 − t)ⁿ."""

import json

import numpy as np
import pytest

import funcvi as fv
from funcvi.cli import main
from funcvi.studies import weak_against_strong


def weighted(n):
    space = fv.interval(n)
    t = space.vector(lambda t: t)
    return fv.Example(fv.Problem(space, fv.Operator(lambda x: t * (x - 2))), x0=3.0, exact=2.0)


def forward(H, x, x1):
    while True:
        yield (x := x - H.A(x))


def test_the_norm_and_the_pairings_of_the_error():
    tests = {"one": 1.0, "t": lambda t: t}
    traces = weak_against_strong([50, 800], 20, problem=weighted, methods=[forward], tests=tests)
    assert [each.cells for each in traces] == [50, 800]
    fine, n = traces[1], np.arange(1, 21)
    assert fine.norms == pytest.approx((2 * n + 1) ** -0.5, rel=1e-4)
    assert fine.by_test["one"] == pytest.approx(1 / (n + 1), rel=1e-4)
    assert fine.by_test["t"] == pytest.approx(1 / ((n + 1) * (n + 2)), rel=1e-4)


def test_an_anchor_at_the_solution_is_pointed_out():
    methods = {"rigged": fv.methods.ViscosityTseng(anchor=2.0)}
    [note] = weak_against_strong([8], 5, problem=weighted, methods=methods).notes
    assert "The anchor is the solution for rigged" in note
    assert not weak_against_strong([8], 5, problem=weighted).notes


def test_the_solution_must_be_known():
    with pytest.raises(fv.FuncviError, match="exact="):
        weak_against_strong([8], 5, problem=lambda n: weighted(n).problem)


def test_the_command(tmp_path, capfd):
    """From 0, an extragradient step of 1/2 takes a quarter off the error of the mean."""
    words = "trace unit-mean --n 4 --levels 2 --steps 3 --method extragradient --set step=0.5"
    assert main([*words.split(), "--test", "t", "--json", "--out", str(tmp_path)]) == 0
    coarse, fine = json.loads(capfd.readouterr().out)["traces"]
    assert (coarse["cells"], fine["cells"]) == (4, 8)
    assert fine["by_test"]["t"] == pytest.approx(-(0.75 ** np.arange(1, 4)) / 2)
    assert {each.suffix for each in tmp_path.iterdir()} == {".json", ".csv", ".tex", ".png"}
