"""In an interpreter that really has no DOLFINx: one that sees only NumPy, SciPy and funcvi."""

from importlib.util import find_spec
from pathlib import Path

import pytest
from processes import ENVIRONMENT, python


@pytest.fixture
def bare(tmp_path, monkeypatch):
    for name in ("numpy", "scipy", "funcvi"):
        package = Path(find_spec(name).origin).parent
        for folder in package.parent.glob(f"{name}*"):
            (tmp_path / folder.name).symlink_to(folder)
    monkeypatch.setitem(ENVIRONMENT, "PYTHONPATH", str(tmp_path))
    return lambda *words: python("-S", *words, cwd=tmp_path)


def test_problems_in_rn_run(bare):
    assert "converged" in bare("-m", "funcvi", "solve", "kojima-shindo").stdout


def test_the_others_say_how_to_get_it(bare):
    done = bare("-m", "funcvi", "solve", "obstacle")
    assert (
        done.returncode == 2 and "funcvi[fenics]" in done.stderr and "Traceback" not in done.stderr
    )
    assert "FuncviError: This needs DOLFINx" in bare("-c", "import funcvi; funcvi.H1").stderr
