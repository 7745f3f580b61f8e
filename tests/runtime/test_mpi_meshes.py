import json

import pytest
from adaptive_problems import SIZES_OF_GROUPS
from processes import ROOT, python

pytestmark = pytest.mark.slow


def test_adaptive_studies_on_three_ranks_are_like_those_on_one(tmp_path):
    runs = [python(ROOT / "tests/support/mpi_adaptive.py", tmp_path, ranks=n) for n in (3, 1)]
    assert [each.returncode for each in runs] == [0, 0], runs[0].stderr + runs[1].stderr
    parallel, serial = (json.loads(each.stdout) for each in runs)
    for name, expected in serial["figures"].items():
        # DOLFINx breaks ties between equally long edges by their numbers, which follow the ranks.
        assert parallel["figures"][name] == pytest.approx(expected, rel=0.15), name
    assert parallel["groups"] == pytest.approx(2 * SIZES_OF_GROUPS, abs=1e-12)
    assert serial["norms"] == pytest.approx([serial["norm"], parallel["norm"]], rel=1e-12)
    assert parallel["start"] < 1e-12
