import numpy as np
import pytest
from fem_problems import membrane, square
from processes import ROOT
from small_problems import reference

import funcvi as fv
from funcvi.runtime.files import replacing


@pytest.mark.parametrize(
    "make", [reference, lambda: membrane(V=fv.bernstein(square(4), 3)).problem]
)
def test_a_saved_solution_is_a_start(tmp_path, make):
    result = fv.solve(make(), "extragradient")
    result.save(tmp_path / "answer")
    saved, problem = fv.load_solution(tmp_path / "answer"), make()
    np.testing.assert_array_equal(problem.space.vector(saved), result.x)
    assert saved.status == "converged"
    assert fv.solve(problem, "extragradient", x0=saved, rtol=1e-7).iterations == 1


def test_format_version_1_still_opens():
    problem = fv.load_problem("obstacle", n=4).problem
    assert (
        problem.residual(fv.load_solution(ROOT / "tests" / "data" / "obstacle-format-1.npz"))
        < 1e-12
    )


def test_files_that_do_not_fit(tmp_path):
    path = tmp_path / "solution.npz"
    fv.solve(membrane(4).problem).save(path)
    for other in (membrane(5).problem, fv.load_problem("obstacle", n=4).problem, reference()):
        with pytest.raises(fv.FuncviError, match="was saved"):
            fv.solve(other, x0=fv.load_solution(tmp_path))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(fv.FuncviError, match="damaged"):
        fv.load_solution(path)
    np.savez(path, format_version=2)
    with pytest.raises(fv.FuncviError, match="format version 2"):
        fv.load_solution(path)


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "run.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as partial:
        partial.write_text("half of the n")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
