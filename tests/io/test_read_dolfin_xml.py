import gzip

import pytest
from dolfinx.mesh import compute_midpoints
from mesh_checks import read_text, sizes
from mesh_files import CELLS, POINTS

import funcvi as fv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def mesh(domains="", points=POINTS, triangles=CELLS):
    vertices = "".join(f'<vertex index="{i}" x="{x}" y="{y}"/>' for i, (x, y) in enumerate(points))
    cells = "".join(
        f'<triangle index="{i}" v0="{a}" v1="{b}" v2="{c}"/>'
        for i, (a, b, c) in enumerate(triangles)
    )
    return (
        '<dolfin><mesh celltype="triangle" dim="2">'
        f'<vertices size="{len(points)}">{vertices}</vertices>'
        f'<cells size="{len(triangles)}">{cells}</cells>'
        f"<domains>{domains}</domains></mesh></dolfin>"
    )


def function(path, dim, values):
    entities = "".join(f'<entity index="{i}" value="{value}"/>' for i, value in enumerate(values))
    path.write_text(
        f'<dolfin><mesh_function type="uint" dim="{dim}" size="{len(values)}">{entities}'
        "</mesh_function></dolfin>"
    )
    return path


def test_markers_within_a_compressed_mesh(tmp_path):
    # The last cell's sorted vertices are 1, 2 and 5, so its facet 0 is the edge from 2 to 5.
    markers = (
        '<mesh_value_collection type="uint" dim="1" size="1">'
        '<value cell_index="3" local_entity="0" value="6"/></mesh_value_collection>'
    )
    tagged = read_text(tmp_path, gzip.compress(mesh(markers).encode()), "a.xml.gz")
    assert sizes(tagged) == {"": 3, "facet-6": 2}


# Early versions of DOLFIN count edges as the cells bring them up, and later ones sort them.
@pytest.mark.parametrize("counted", [list, sorted])
def test_the_files_of_dolfin_convert(tmp_path, counted):
    points = [(x, y) for y in range(5) for x in range(5)]
    corners = [i for i, (x, y) in enumerate(points) if x < 4 and y < 4]
    triangles = [(i, i + step, i + 6) for i in corners for step in (1, 5)]
    edges = counted(dict.fromkeys(e for a, b, c in triangles for e in ((b, c), (a, c), (a, b))))
    tags = {(i, i + 1): 1 for i in range(4)} | {(i, i + 5): 2 for i in (7, 12)}
    regions = [1 + (points[first][0] >= 2) for first, _, _ in triangles]
    function(tmp_path / "a_physical_region.xml", 2, regions)
    function(tmp_path / "a_facet_region.xml", 1, [tags.get(edge, 0) for edge in edges])
    tagged = read_text(tmp_path, mesh("", points, triangles), "a.xml")
    assert sizes(tagged) == {"": 16, "cell-1": 8, "cell-2": 8, "facet-1": 4, "facet-2": 2}
    middles = compute_midpoints(tagged.mesh, 1, tagged["facet-2"].entities)
    assert sorted(middles[:, :2].tolist()) == [[2, 1.5], [2, 2.5]]


@pytest.mark.parametrize(
    "dim, values, cause",
    [(1, [0] * 3 + [1] + [0] * 5, "do not show which"), (2, [1] * 5, "another mesh")],
)
def test_tags_are_never_guessed(tmp_path, dim, values, cause):
    with pytest.raises(fv.FuncviError, match=cause):
        read_text(tmp_path, mesh(), tags=function(tmp_path / "tags.xml", dim, values))


def test_a_size_beyond_the_file(tmp_path):
    with pytest.raises(fv.FuncviError, match="announces 6000000000000 entries"):
        read_text(tmp_path, mesh().replace('size="6"', 'size="6000000000000"'))


def test_a_mesh_function_that_lists_only_some_facets(tmp_path):
    (tmp_path / "tags.xml").write_text(
        '<dolfin><mesh_function><mesh_value_collection type="uint" dim="1" size="1">'
        '<value cell_index="3" local_entity="0" value="6"/>'
        "</mesh_value_collection></mesh_function></dolfin>"
    )
    assert sizes(read_text(tmp_path, mesh(), tags=tmp_path / "tags.xml")) == {"": 3, "facet-6": 2}
