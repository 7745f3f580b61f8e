"""The manual's code runs, and its tables keep up with the product."""

import re
import subprocess
from pathlib import Path

import pytest
from processes import ENVIRONMENT, ROOT

import funcvi as fv
from funcvi.gallery import GALLERY

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def page_text(name):
    return (ROOT / "docs" / name).read_text()


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for name in ("meshes", "demos"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_python_blocks(page, checkout):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    if page.name == "README.md":  # the membrane rests on the floor for 1/4 ≤ x ≤ 3/4
        assert names["result"].active.sum() == 33 * 65
    if page.name == "tutorial.md":
        assert names["result"].multiplier.max() == pytest.approx(8, rel=0.1)
        assert Path("out/tutorial.png").exists()
    if page.name == "experiments.md":  # only the runs with the contraction reach its solution
        errors = [run["values"]["error"] for run in names["study"].runs]
        assert [each < 0.02 for each in errors] == 2 * [True, True, False]
        assert len(blocks(page, "python")[0].splitlines()) < 40 and Path("out/table.tex").exists()


@pytest.mark.parametrize("page", [p for p in PAGES[1:] if blocks(p, "sh")], ids=lambda p: p.name)
@pytest.mark.slow
def test_shell_blocks(page, checkout):
    script = "".join(blocks(page, "sh"))
    done = subprocess.run(["bash", "-ec", script], env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)


def test_every_name_is_documented():
    for name, build in fv.methods.NAMES.items():
        method = build()
        row = f"| `{name}` | {method.assumes} | {method.converges} | {method.cost} |"
        assert row in page_text("methods.md")
    assert all(f"`{name}`" in page_text("gallery.md") for name in GALLERY)
    assert all(f"`{name}" in page_text("api.md") and getattr(fv, name) for name in dir(fv))
