"""The table and the figure of a paper. With A(x) = x, steps of 1/2 halve the iterate."""

import csv
from functools import partial

import numpy as np
import pytest

import funcvi as fv
from funcvi.methods import Extragradient, State, ViscosityTseng
from funcvi.studies import compare


def identity(exact=0.0):
    return fv.Example(fv.Problem(fv.interval(4), fv.Operator(lambda x: x)), x0=1.0, exact=exact)


def halving(H, x, x1, step=0.5):
    while True:
        yield (x := H.P(x - step * H.A(x)))


def extragradient(H, x, x1):
    while True:
        y = H.P(x - 0.5 * H.A(x))
        yield (x := H.P(x - 0.5 * H.A(y)))


@pytest.mark.parametrize(
    "stop, steps",
    [
        ("step:1e-2", 7),
        ("error:1e-3", 10),
        ("residual:1e-4", 14),
        (lambda before, state: bool(state.x[0] < 0.1 <= before.x[0]), 4),
    ],
)
def test_a_papers_rule_finishes_a_run_that_is_not_called_converged(stop, steps):
    [run] = compare(identity(), [halving], stop=stop).runs
    assert (run["iterations"], run["status"], run["converged"]) == (steps, "stopped", False)
    assert run["finished"] and run["values"]["error"] == pytest.approx(0.5**steps)
    assert run["own_counts"] == {"operator_values": steps, "projections": steps}
    assert run["counts"]["operator_values"] > steps


def test_without_the_solution_the_error_is_estimated():
    [run] = compare(identity(None), [partial(halving, step=1e-3)], stop="step:1e-2").runs
    assert run["iterations"] == 1 and run["error"] == pytest.approx(0.999, rel=1e-3)


def test_a_rule_that_is_not_met():
    [run] = compare(identity(), [halving], stop="step:1e-9", max_iter=5).runs
    assert not run["finished"] and "did not meet the rule step:1e-09 in 5" in run["message"]


def test_each_method_runs_from_each_start():
    methods = {"half": halving, "tenth": partial(halving, step=0.9)}
    study = compare(identity(), methods, starts={"one": 1.0, "ten": 10.0}, stop="error:2e-3")
    found = [(run["start"], run["label"], run["iterations"]) for run in study.runs]
    assert found == [
        ("one", "half", 9),
        ("one", "tenth", 3),
        ("ten", "half", 13),
        ("ten", "tenth", 4),
    ]


def test_a_pair_gives_both_starts():
    def difference(H, x0, x1):
        while True:
            yield x1 - x0

    [run] = compare(identity(), [difference], starts=[(1.0, 4.0)], max_iter=1).runs
    assert run["values"]["error"] == pytest.approx(3)


@pytest.mark.parametrize("options", [{"rtol": 1e-5}, {"max_iter": 10}, {"stop": "step:1e-4"}])
def test_a_recurrence_fares_alike_whoever_wrote_it(options):
    own, ours = compare("hammerstein", [extragradient, Extragradient(0.5)], n=16, **options).runs
    for key in "iterations", "status", "own_counts":
        assert own[key] == ours[key]
    assert own["values"]["error"] == pytest.approx(ours["values"]["error"], rel=1e-9)


def test_one_contraction_has_one_name_from_every_start():
    method = ViscosityTseng(contraction=lambda x: x / 2 + 1)
    study = compare(identity(), [method], starts=[1.0, 3.0], max_iter=3)
    assert [run["anchor"] for run in study.runs] == 2 * ["contraction 1"] and not study.notes


def test_a_contraction_selects_in_a_method_of_ones_own():
    """F(x) = (0.2 + 0.8t)x selects, of the functions with the mean 1, a multiple of 1/F(1)."""
    space = fv.interval(50)
    mean, weight = fv.Integral(space), space.vector(lambda t: 0.2 + 0.8 * t)

    def f(x):
        return x - 1.5 * weight * x

    def hybrid(H, x, x1):
        for n in range(1, 10**6):
            x = x - H.A(x)
            yield State(x := x + n**-0.8 * (f(x) - x), contraction=f)

    result = fv.solve(fv.Problem(space, fv.Operator(lambda x: mean(x) - 1)), hybrid, rtol=1e-2)
    assert space.norm(result.x - 0.8 / np.log(5) / weight) < 0.06


def test_labels_stay_text_in_both_files(tmp_path):
    study = compare(identity(), {"=A_1 & 5%, α": halving, "007": halving}, stop="error:1e-3")
    study.to_csv(tmp_path / "table.csv")
    study.to_latex(tmp_path / "table.tex")
    with open(tmp_path / "table.csv", newline="", encoding="utf-8") as file:
        first, second = csv.DictReader(file)
    assert (first["method"], second["method"]) == ("'=A_1 & 5%, α", "007")
    assert first["iterations"] == "10" and float(first["error"]) == pytest.approx(2**-10, rel=1e-14)
    lines = (tmp_path / "table.tex").read_text().splitlines()
    row = lines[lines.index(r"\midrule") + 1]
    assert row.startswith(r"=A\_1 \& 5\%, \ensuremath{\alpha} & stopped & 10 & 10 & 10 & ")
    assert row.endswith(r"$9.766 \times 10^{-4}$ \\")


@pytest.mark.parametrize("show, first", [("error", 0), ("residual", 0), ("step", 1)])
def test_the_figure_shows_every_step(show, first):
    study = compare(identity(), [extragradient], max_iter=20)
    [axes] = fv.plots.comparison(study, show=show, against="operator_values").axes
    n, [line] = np.arange(first, 21), axes.lines
    assert list(line.get_xdata()) == list(2 * n)
    assert line.get_ydata() == pytest.approx(0.75**n / (3 if show == "step" else 1))


def test_a_notebook_gets_short_tables_and_pictures():
    study, result = compare(identity(), {"<b>": halving}), fv.solve(identity().problem)
    refinement = fv.studies.refine("pseudomonotone", "tseng", levels=2)
    for each in study, result, refinement:
        assert len(repr(each)) < 1500 and "<table>" in each._repr_html_()
    assert "&lt;b&gt;" in study._repr_html_()
    for figure in fv.plots.comparison(study), fv.plots.refinement(refinement):
        assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options, words",
    [
        ({"stop": "1e-4"}, "Give step:1e-4"),
        ({"stop": "gap:1e-4"}, "stopping rule"),
        ({"stop": "error:1e-4"}, "needs the solution"),
        ({"stop": lambda before, state: 1e-3}, "True or False"),
        ({"starts": {"short": np.ones(3)}}, "The start short"),
        ({"starts": []}, "no starts"),
        ({"n": 8}, r"problem\(n\)"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(fv.FuncviError, match=words):
        compare(identity(None), [halving], **options)


def test_a_second_start_that_the_method_ignores_ends_no_run():
    [run] = compare(identity(), [halving], starts=[(1.0, 0.5)], stop="step:1e-2").runs
    assert run["iterations"] == 7


def test_an_error_that_the_mesh_cannot_reach_is_blamed_on_it():
    study = compare(identity(exact=0.1), [halving], stop="error:1e-3", max_iter=60)
    assert "Refine the mesh" in study.runs[0]["message"] and not study.notes
