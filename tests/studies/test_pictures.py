from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import funcvi as fv


def test_dollar_signs_are_a_formula_only_if_they_make_one(tmp_path):
    result = fv.solve(fv.Problem(fv.Euclidean(2), fv.Operator(lambda x: x - 1)))
    lines = {"a_$1_$2": ([0, 1], [0, 1]), "$u_h$": ([0, 1], [1, 0])}
    figure = fv.plots.solution(result, None, [fv.Curves(r"$\nonsense$", "from $^$", lines)])
    figure.savefig(tmp_path / "a.png")
    legend = figure.axes[0].get_legend().get_texts()
    assert [each.get_parse_math() for each in legend] == [False, True]


def lifted_membrane(degree, floor):
    """A membrane on springs, which pull it to the height 0."""
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 8, 8), ("P", degree))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = (ufl.inner(ufl.grad(u), ufl.grad(v)) + u * v) * ufl.dx
    return fv.solve(fv.Problem(fv.H1(V), fv.WeakForm(F, u), floor))


@pytest.mark.filterwarnings("ignore:At degree 2")
@pytest.mark.parametrize("degree", [1, 2])
def test_contact_along_two_sides_is_drawn_on_them(degree):
    ledge = fv.Box(lower=1.0, region=lambda x: np.isclose(x[0] * x[1], 0))
    figure = fv.plots.solution(lifted_membrane(degree, ledge))
    assert [each.get_text() for each in figure.legends[0].get_texts()] == ["active nodes"]
    nodes = np.unique(figure.axes[0].lines[0].get_xydata().round(12), axis=0)
    assert len(nodes) == 16 * degree + 1 and not nodes.prod(axis=1).any()


def test_contact_on_an_area_is_outlined():
    step = fv.Box(lower=lambda x: 1.0 * (x[0] < 0.51))
    figure = fv.plots.solution(lifted_membrane(1, step))
    assert [each.get_text() for each in figure.legends[0].get_texts()] == ["free boundary"]
