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


@pytest.mark.parametrize("seed", [3305, 3726, 3922, 3972])
def test_a_skew_operator_with_no_solution_is_not_followed_into_rounding(seed):
    assert Drawn(seed, "diverged").solved()[0] == "diverged"


@pytest.mark.parametrize("seed", [3082, 3184, 3382])
def test_one_of_a_linear_programs_many_solutions_is_not_left_again(seed):
    drawn = Drawn(seed, "converged")
    found, x = drawn.solved()
    assert found == "converged" and drawn.error(x) < 1e-6
