"""One to four ranks, on a strip that is cut across, so that a rank has two neighbours at most."""

import json

import meshio
import numpy as np
import pytest
from processes import ROOT, python

import funcvi as fv

pytestmark = pytest.mark.slow


def test_one_to_four_ranks(tmp_path):
    done = python(ROOT / "tests" / "support" / "mpi_scale.py", tmp_path, ranks=4)
    assert done.returncode == 0, done.stderr
    runs = json.loads(done.stdout)
    assert np.all(runs.pop("nan"))
    serial = runs.pop("1")
    assert len({round(each, 3) for each in serial["integrals"].values()}) == 5
    for run in runs.values():
        assert run["integrals"] == pytest.approx(serial["integrals"], rel=1e-7)
        assert run["v_cycles"] <= 1.3 * serial["v_cycles"]
        assert run["holders"][0] > 1 == run["holders"][-1] and run["reductions"] == 0
    # Two shared levels take four exchanges each, with the one neighbour of the last rank.
    assert runs["4"]["holders"][:3] == [4, 4, 1] and runs["4"]["messages"][-1] == 8

    alone = fv.load_solution(tmp_path / "1-0" / "solution.npz")
    for name, pieces in ("3-1", ["1.vtu", "2.vtu"]), ("4-0", [f"{n}.vtu" for n in range(4)]):
        folder = tmp_path / name
        saved, whole = fv.load_solution(folder), meshio.read(folder / "solution.vtu")
        assert np.array_equal(saved.midpoints, alone.midpoints)
        assert saved.values == pytest.approx(alone.values, abs=1e-7)
        assert sorted(each.name for each in (folder / "solution-pieces").iterdir()) == pieces
        assert fv.read_mesh(folder / "solution.pvtu").mesh.geometry.x.shape[0] == 193 * 49
        mean = whole.point_data["solution"][whole.cells[0].data].mean()
        assert 4 * mean == pytest.approx(serial["integrals"]["box 192"], rel=1e-7)
