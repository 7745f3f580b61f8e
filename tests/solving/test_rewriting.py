"""The verdict and the answer depend on the problem, and not on how it is written."""

import json

import pytest
from processes import ROOT, python
from rewritten import Drawn


@pytest.mark.parametrize("seed", range(1000, 1020))
@pytest.mark.parametrize("verdict", ["converged", "empty", "diverged"])
def test_units_spelling_order_idle_sets_and_the_operators_kind(seed, verdict):
    drawn = Drawn(seed, verdict)
    for _ in range(2):
        found, x = drawn.solved()
        assert found == verdict
        assert verdict != "converged" or drawn.error(x) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_on_a_mesh_and_on_any_number_of_ranks(ranks):
    done = python(ROOT / "tests" / "support" / "mpi_rewritten.py", ranks, ranks=ranks)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found.pop("verdicts") == ["diverged", "diverged", "empty"]
    assert len(found) == 4
    for name, (error, path) in found.items():
        assert error < 1e-6 and ("interior point" in path or name == "block"), name
