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
