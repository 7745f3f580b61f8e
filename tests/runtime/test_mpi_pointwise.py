import json

import pytest
from processes import ROOT, python

pytestmark = pytest.mark.slow


def test_pointwise_terms_on_three_ranks_are_those_on_one():
    runs = [python(ROOT / "tests" / "support" / "mpi_pointwise.py", ranks=n) for n in (1, 3)]
    assert [each.returncode for each in runs] == [0, 0], runs[0].stderr + runs[1].stderr
    serial, parallel = (json.loads(each.stdout) for each in runs)
    assert len(serial["figures"]) == 13 and len(serial["errors"][0]) == 2
    for name, (answer, *others) in serial["figures"].items():
        assert parallel["figures"][name][0] == pytest.approx(answer, rel=1e-7, abs=0), name
        assert parallel["figures"][name][1:] == pytest.approx(others, rel=1e-5, abs=0), name
    assert parallel["errors"] == 3 * serial["errors"]
