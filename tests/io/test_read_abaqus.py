import numpy as np
import pytest
from dolfinx import fem
from mesh_checks import read_text, size, sizes
from mesh_files import CUBE, SIMPLEX, warped

import funcvi as fv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PART = """*Node
10, 0., 0.
20, 1.D0, 0.
30, 1., 1.
** a comment
40, , 1.
50, 3., 0.
60, 3., 1.,
*Element, type=CPS4R,
  elset=All
1, 10, 20, 30, 40
3, 20, 50,
   60, 30
*Elset, elset=Wide, generate
3, 3000000000000, 2
"""
SETS = """*Nset, nset=Floor
10, 20, 50
*Elset, elset=Floor
all
*Elset, elset=_Top_S3, internal
3,
*Surface, type=ELEMENT, name="Top side"
_Top_S3, S3
*Element, type=MASS
9, 10
*Node Output
U
"""


def test_sets_and_surfaces(tmp_path):
    (tmp_path / "part.inp").write_text(PART)
    tagged = read_text(tmp_path, f"*Heading\n*Include, input=part.inp\n{SETS}")
    assert sizes(tagged) == {
        "": 3,
        "All": 3,
        "Wide": 2,
        "Floor": 3,
        "Floor-cells": 3,
        "Top side": 2,
    }
    finer = tagged.refined()
    V = fem.functionspace(finer.mesh, ("P", 2))
    heights = V.tabulate_dof_coordinates()[finer["Floor"].dofs(V), 1]
    assert heights == pytest.approx(np.zeros(9))


def test_nodes_that_span_nothing_stay_points(tmp_path):
    tagged = read_text(tmp_path, PART + "*NSET, NSET=Pins\n10, 60\n").refined()
    V = fem.functionspace(tagged.mesh, ("P", 2))
    found = np.sort(V.tabulate_dof_coordinates()[tagged["pins"].dofs(V), 0])
    assert found == pytest.approx([0, 3])


def test_instances_are_placed(tmp_path):
    tagged = read_text(
        tmp_path,
        f"*Part, name=P\n{PART}*End Part\n*Assembly, name=A\n*Instance, name=a, part=P\n"
        "*End Instance\n*Instance, name=b, part=P\n5, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
        "*Nset, nset=Tip, instance=b\n60\n*End Assembly\n",
    )
    assert [size(tagged), size(tagged, "b.Wide")] == pytest.approx([6, 2])
    V = fem.functionspace(tagged.mesh, ("P", 1))
    assert V.tabulate_dof_coordinates()[tagged["Tip"].dofs(V)[0]] == pytest.approx([-1, 8, 0])


HEX_27 = "01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0145 1256 2367 0347"


@pytest.mark.parametrize(
    "kind, points, volume, area",
    [
        ("C3D10", warped(SIMPLEX, "01 12 20 03 13 23"), 1 / 4, 1 / 2),
        ("C3D8R", warped(CUBE, ""), 2, 1),
        ("C3D27", warped(CUBE, HEX_27), 2, 1),
    ],
)
def test_warped_solids(tmp_path, kind, points, volume, area):
    nodes = "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(points, start=1))
    cell = ", ".join(map(str, range(1, len(points) + 1)))
    text = f"*NODE\n{nodes}*ELEMENT, TYPE={kind}\n1, {cell}\n*SURFACE, NAME=s\n1, S4\n"
    assert sizes(read_text(tmp_path, text)) == {"": volume, "s": area}


@pytest.mark.parametrize(
    "more, cause",
    [
        ("*ELGEN\n1, 5\n", "ELGEN"),
        ("*ELCOPY, OLD SET=All, ELEMENT SHIFT=10, SHIFT NODES=1\n", "ELCOPY"),
        ("*SYS\n1, 0, 0\n", "SYSTEM"),
        ("*Element, type=CPS4\n3, 10, 20, 30, 40\n", "another's number"),
        ("*Element, type=CPS3\n5, 10, 20, 30, 40, 50, 60, 10\n", "more than the 3 nodes"),
        ("*Element, type=CPS3\n5, 10, 20\n6, 10, 20, 30, 40\n", "does not have 3 nodes"),
    ],
)
def test_what_would_give_another_mesh_is_refused(tmp_path, more, cause):
    with pytest.raises(fv.FuncviError, match=cause):
        read_text(tmp_path, PART + more)


def test_short_keywords_and_a_node_that_is_defined_again(tmp_path):
    more = "*NOD\n70, 4, 0\n80, 4, 1\n50, 2, 0\n*ELEM, TY=CPS4, ELS=Tip\n4, 50, 70, 80, 60\n"
    assert sizes(read_text(tmp_path, PART + more)) == {"": 4, "All": 2.5, "Wide": 1.5, "Tip": 1.5}


def test_a_set_outside_the_mesh_is_noticed(tmp_path):
    with pytest.warns(UserWarning, match="'Springs' holds no cell"):
        read_text(tmp_path, PART + "*Element, type=SPRINGA, elset=Springs\n9, 10, 60\n")
