import json

import pytest
from processes import ROOT, python

pytestmark = pytest.mark.slow


def test_inexact_steps_follow_exact_ones_on_two_ranks():
    done = python(ROOT / "tests" / "support" / "mpi_inexact.py", ranks=2)
    assert done.returncode == 0, done.stderr
    runs = json.loads(done.stdout)
    assert len(runs) == 4
    for label, (inexact, exact) in runs.items():
        for key in "steps", "early residual":
            assert inexact[key] == pytest.approx(exact[key], rel=0.1), label
        assert exact["cycles"] - inexact["cycles"] > 12 * exact["steps"], label
        assert inexact["error"] < (5e-2 if label.startswith("relaxed") else 1e-3), label
