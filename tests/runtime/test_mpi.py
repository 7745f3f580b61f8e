import json

import meshio
import pytest
from processes import ROOT, funcvi, funcvi_json, python

OWN_FILE = """
from mpi4py import MPI
from dolfinx import fem
import funcvi as fv

def problem(mesh):
    space = fv.L2(fem.functionspace(mesh, ("P", 1)))
    def operator(x):
        if MPI.COMM_WORLD.rank == 1:
            raise ValueError("only here")
        return {value}
    return fv.Problem(space, fv.Operator(operator))
"""


@pytest.mark.slow
def test_one_and_three_ranks_agree(tmp_path):
    runs = []
    for ranks in (1, 3):
        done = python(ROOT / "tests" / "support" / "mpi_cases.py", tmp_path, ranks=ranks)
        assert done.returncode == 0, done.stderr
        runs.append(json.loads(done.stdout))
    serial, *parallel = runs
    assert serial["figures"]["caught by all"] == serial["figures"]["no solution"] == [1]
    assert serial["figures"]["few solves for DG0"] == serial["figures"]["few solves for P1"] == [1]
    assert serial["figures"]["estimate"][0] == 0
    assert max(error for run in runs for error in run["errors"].values()) < 1e-7
    for run in parallel:
        assert min(run["contact"]) == 0 < sum(run["contact"]) == serial["contact"][0]
        for label, expected in serial["figures"].items():
            assert run["figures"][label] == pytest.approx(expected, rel=1e-6, abs=1e-8), label


@pytest.mark.slow
def test_data_are_read_rightly_on_any_number_of_ranks(tmp_path):
    for ranks in (1, 3, 2):
        done = python(ROOT / "tests" / "support" / "mpi_data.py", tmp_path, ranks=ranks)
        assert done.returncode == 0, done.stderr
        errors = json.loads(done.stdout)
        assert {label: error for label, error in errors.items() if not error < 1e-6} == {}
    assert {"curl-1", "curl-2", "curl-3"} < set(errors)


@pytest.mark.slow
def test_the_command_line_on_two_ranks(tmp_path):
    record = funcvi_json("solve", "obstacle", "--n", 128, "--out", tmp_path, ranks=2)
    assert record["ranks"] == 2 and f"{record['values']['max_nodal_error']:.3e}" == "2.154e-04"
    assert record["counts"]["multigrid_cycles"] <= 8 and record["counts"]["factorizations"] == 0
    assert len(meshio.read(tmp_path / "solution.vtu").cells[0]) == 2 * 128**2
    again = funcvi_json("solve", "obstacle", "--n", 128, "--start", tmp_path, "--method", "tseng")
    assert again["iterations"] == 1


@pytest.mark.parametrize("value", ["x", "x * space.norm(x)"], ids=["others go on", "others wait"])
@pytest.mark.slow
def test_an_error_on_one_rank_ends_all_with_one_message(tmp_path, value):
    (tmp_path / "mine.py").write_text(OWN_FILE.format(value=value))
    done = funcvi("solve", tmp_path / "mine.py", "--n", 4, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("ValueError: only here") == 1 and "line 10" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("words", ["solve obstacle --mesh missing.msh", "solve obstacle --bogus"])
def test_bad_input_is_reported_once(words):
    done = funcvi(*words.split(), ranks=2)
    assert done.returncode == 2 and done.stderr.count("funcvi: ") == 1


@pytest.mark.slow
def test_ranks_that_work_write_and_fail_apart(tmp_path):
    done = python(ROOT / "tests" / "support" / "mpi_apart.py", tmp_path, ranks=2)
    assert done.stdout.startswith("[25, 81]") and "cannot see all the files" in done.stderr
    assert done.returncode != 0 and "KeyError: 'only here'" in done.stderr
