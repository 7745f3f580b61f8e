import pytest
from mesh_checks import by_meshio, read_text, sizes
from mesh_files import CELLS, POINTS

import funcvi as fv

TEXT = """# a strip
MeshVersionFormatted 1
Dimension
2
Vertices 6
0 0 7  1 0 7  1 1 0  0 1 0  3 0 7  3E0 1 0
Corners 1 1
Quadrilaterals 2
1 2 3 4 0
2 5 6 3 2
"""


def test_references_are_groups(tmp_path):
    cells = {"": 3, "cell-0": 1, "cell-2": 2}
    assert sizes(read_text(tmp_path, TEXT)) == {**cells, "nodes-7": 3}
    edges = "Edges\n2\n1 2 0\n5 6 4\nEnd\n"
    assert sizes(read_text(tmp_path, TEXT + edges)) == {**cells, "facet-4": 1}
    with pytest.raises(fv.FuncviError, match="announces 18000000000000"):
        read_text(tmp_path, TEXT.replace("Vertices 6", "Vertices 6000000000000"))


def test_a_file_that_ends_after_its_edges_is_noticed(tmp_path):
    with pytest.warns(UserWarning, match="may be cut off"):
        read_text(tmp_path, TEXT.partition("Quad")[0] + "Edges 1 1 2 0")


def test_binary(tmp_path):
    path = by_meshio(tmp_path / "a.meshb", POINTS, "triangle", CELLS, ref=[1, 1, 2, 2])
    assert sizes(fv.read_mesh(path)) == {"": 3, "cell-1": 1, "cell-2": 2}
    with pytest.raises(fv.FuncviError, match="truncated"):
        read_text(tmp_path, path.read_bytes()[:100])


def test_serendipity_cells_are_not_called_damaged(tmp_path):
    text = TEXT.replace("3 4 0", "3 4 1 2 3 4 0").replace("6 3 2", "6 3 1 2 3 4 2")
    with pytest.raises(fv.FuncviError, match="more than the 4 nodes"):
        read_text(tmp_path, text + "End\n")
