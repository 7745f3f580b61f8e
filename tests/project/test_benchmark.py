"""The benchmark's peers solve the same problems as funcvi, so that its ratios mean something."""

import pytest
from processes import ROOT


@pytest.mark.parametrize("solver", ["direct", "sequenced"])
@pytest.mark.parametrize("case", ["unstructured", "advection-obstacle", "minimal-surface"])
def test_snes_reaches_funcvis_answer(case, solver, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import measure

    figures = measure.prepare(case, 32, solver, tmp_path)()
    assert figures["error"] <= 1e-8 and figures["steps"] > 0


@pytest.mark.parametrize("name", ["time-loop", "staggered-loop", "mixed-obstacle", "stokes-wall"])
def test_snes_reaches_funcvis_answer_in_applications(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import applications
    import races

    assert {"funcvi", "MUMPS"} <= set(races.race(applications.build(name, 8), repeats=1))


@pytest.mark.parametrize("name", ["torsion", "friction"])
def test_clarabel_reaches_funcvis_answer(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import conic

    ours, theirs = conic.race(conic.CASES[name](12), repeats=1)
    # A duality gap of 1e-8 bounds the error by about its square root.
    assert ours.error <= 1e-7 and theirs.error <= 2e-4


def test_the_measures_of_reuse_run(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import measure

    assert set(measure.prepare("advection-obstacle", 8, "projection", tmp_path)()) == {"seconds"}
    assert measure.prepare("oscillating", 64, "repeated", tmp_path)()["hierarchies"] == 0
