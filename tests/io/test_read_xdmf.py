from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem, io, mesh
from mesh_checks import by_meshio, read_text, size, sizes
from mesh_files import CELLS, POINTS, words

import funcvi as fv
from funcvi.fem.compat import import_h5py

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def item(values, more=""):
    return f'<DataItem Dimensions="{words(np.shape(values))}" {more}>{words(values)}</DataItem>'


def topology(cells=CELLS, kind="Triangle", more=""):
    return f'<Topology TopologyType="{kind}" {more}>{item(cells)}</Topology>'


def geometry(content=None, kind="XY"):
    return f'<Geometry GeometryType="{kind}">{content or item(POINTS)}</Geometry>'


def attribute(name, values):
    return f'<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>'


def grid(*content):
    return f"<Grid>{''.join(content)}</Grid>"


def collection(kind, *grids):
    return f'<Grid GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'


def xdmf(*content):
    return f"<Xdmf><Domain>{''.join(content)}</Domain></Xdmf>"


SHARED = item(POINTS, 'Name="x"')
XPATH = "/Xdmf/Domain/DataItem[@Name='x']"
SLAB = item([[1, 0], [1, 1], [6, 2]]) + item(np.pad(POINTS, 1)[:, 1:])
SPELLINGS = {
    "reference": (topology(), geometry(f'<DataItem Reference="XML">{XPATH}</DataItem>')),
    "reference in place": (topology(), geometry(f'<DataItem Reference="{XPATH}"/>')),
    "columns": (topology(), geometry(item(POINTS[:, 0]) + item(POINTS[:, 1]), "X_Y")),
    "slab": (topology(), geometry(f'<DataItem ItemType="HyperSlab">{SLAB}</DataItem>')),
    "offset": (topology(CELLS.ravel() + 1, "TRIANGLE", 'BaseOffset="1"'), geometry()),
    "mixed": (topology([2, 2, 0, 1, 5, 0, 1, 2, 3, 3, 4, 1, 4, 5, 2], "Mixed"), geometry()),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_mesh(tmp_path, name):
    assert sizes(read_text(tmp_path, xdmf(SHARED, grid(*SPELLINGS[name])))) == {"": 3}


@pytest.mark.parametrize("dtype, more", [(">f8", 'Endian="Big" Precision="8"'), ("<f4", "")])
def test_binary_data(tmp_path, dtype, more):
    (tmp_path / "x.bin").write_bytes(b"skip!" + POINTS.astype(dtype).tobytes() + b"rest")
    data = f'<DataItem Dimensions="6 2" Format="Binary" Seek="5" {more}>x.bin</DataItem>'
    assert sizes(read_text(tmp_path, xdmf(grid(topology(), geometry(data))))) == {"": 3}


@pytest.mark.parametrize("encoding, name", [("utf-16", "côté"), ("shift_jis", "材料")])
def test_declared_encodings(tmp_path, encoding, name):
    cells = f'<Set Name="{name}" SetType="Cell">{item([2, 3])}</Set>'
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + xdmf(
        grid(topology(), geometry(), cells)
    )
    assert sizes(read_text(tmp_path, text.encode(encoding))) == {"": 3, name: 2}


def test_time_series(tmp_path):
    first = grid(topology(), geometry(), attribute("u", [1, 1, 2, 2]))
    again = grid(topology(), geometry(item(POINTS.astype(int))))
    assert sizes(read_text(tmp_path, xdmf(collection("Temporal", first, again)))) == {"": 3}
    moved = grid(topology(), geometry(item(2 * POINTS)))
    with pytest.warns(UserWarning, match="changes with time"):
        assert size(read_text(tmp_path, xdmf(collection("Temporal", first, moved)))) == 3


def test_parts_are_joined_but_meshes_are_not(tmp_path):
    parts = [
        grid(topology(CELLS[:2]), geometry(item(POINTS[nodes])), attribute("material", [n, n]))
        for n, nodes in ((1, [0, 1, 2, 3]), (2, [1, 4, 5, 2]))
    ]
    tagged = read_text(tmp_path, xdmf(collection("Spatial", *parts)))
    assert sizes(tagged) == {"": 3, "cell-1": 1, "cell-2": 2} and len(tagged.mesh.geometry.x) == 6
    with pytest.raises(fv.FuncviError, match="different meshes"):
        read_text(tmp_path, xdmf(*parts))


def test_a_part_of_lower_dimension_is_not_dropped_silently(tmp_path):
    wire = grid(topology([[0, 1]], "Polyline"), geometry(item(POINTS + 9)))
    with pytest.warns(UserWarning, match="1 lines or faces in the file lie outside"):
        read_text(tmp_path, xdmf(collection("Spatial", grid(topology(), geometry()), wire)))


def test_only_tags_become_groups_and_cells_keep_their_saved_order(tmp_path):
    others = attribute("GlobalElementId", [4, 3, 2, 1]), attribute("rank", [0, 1, 0, 1])
    text = xdmf(grid(topology(), geometry(), *others, attribute("steel", [1, 1, 2, 2])))
    tagged = read_text(tmp_path, text)
    assert sizes(tagged) == {"": 3, "cell-1": 1, "cell-2": 2}
    order = np.argsort(tagged.mesh.topology.original_cell_index)
    assert tagged.cell_tags.values[order].tolist() == [2, 2, 1, 1]


def test_results_that_include_the_mesh_leave_its_order_alone(tmp_path):
    included = """<xi:include xpointer="xpointer(/Xdmf/Domain/Grid[2]/*)"/>"""
    steps = collection("Temporal", grid(included, attribute("material", [2, 2, 1, 1])))
    tagged = read_text(tmp_path, xdmf(steps, grid(topology(), geometry())))
    order = np.argsort(tagged.mesh.topology.original_cell_index)
    assert tagged.cell_tags.values[order].tolist() == [2, 2, 1, 1]


def test_whole_real_numbers_need_a_telling_name_or_the_users_word(tmp_path):
    values, groups = np.array([1.0, 1, 2, 2]), {"": 3, "cell-1": 1, "cell-2": 2}
    path = by_meshio(tmp_path / "a.xdmf", POINTS, "triangle", CELLS, subdomains=values)
    assert sizes(fv.read_mesh(path)) == groups
    path = by_meshio(tmp_path / "b.xdmf", POINTS, "triangle", CELLS, pressure=values)
    with pytest.warns(UserWarning, match="pressure.*not taken for groups"):
        assert not fv.read_mesh(path).groups
    assert sizes(fv.read_mesh(path, tags=path)) == groups


@pytest.mark.parametrize("unmarked", [-1, 2**64 - 1])
def test_a_mesh_function_of_old_fenics(tmp_path, unmarked):
    shared = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'
    tags = attribute("f", np.array([unmarked, 5], object))
    facets = grid(topology([[0, 1], [1, 4]], "PolyLine"), shared, tags)
    tagged = read_text(tmp_path, xdmf(grid(topology(), geometry()), facets))
    assert sizes(tagged) == {"": 3, "facet-5": 2}


@pytest.mark.parametrize(
    "second, names", [(1, ["clamped-1", "contact-1"]), (2, ["facet-1", "facet-2"])]
)
def test_tag_sets_and_results_from_dolfinx(tmp_path, second, names):
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, 1)], (2, 2))
    box.topology.create_connectivity(1, 2)
    with io.XDMFFile(box.comm, tmp_path / "m.xdmf", "w") as file:
        file.write_mesh(box)
        for axis, name, number in ((0, "clamped", 1), (1, "contact", second)):
            facets = mesh.locate_entities_boundary(box, 1, lambda x, i=axis: np.isclose(x[i], 0))
            tags = mesh.meshtags(box, 1, facets, np.full(2, number, np.int32))
            tags.name = name
            file.write_meshtags(tags, box.geometry)
        for time in (0, 1):
            file.write_function(fem.Function(fem.functionspace(box, ("DG", 0))), time)
    tagged = fv.read_mesh(tmp_path / "m.xdmf").refined()
    assert sizes(tagged) == {"": 2, names[0]: 1, names[1]: 2}
    assert tagged[f"contact-{second}"] is tagged[names[1]]


def test_claims_beyond_the_data_and_circles_are_refused(tmp_path):
    with import_h5py().File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", (10**11, 2), "f8", chunks=(10, 2))
    (tmp_path / "x.bin").write_bytes(bytes(48))
    for storage, text in (("XML", "0 0"), ("HDF", "x.h5:/x"), ("Binary", "x.bin")):
        data = f'<DataItem Dimensions="{10**11} 2" Format="{storage}">{text}</DataItem>'
        with pytest.raises(fv.FuncviError, match="announces 200000000000"):
            read_text(tmp_path, xdmf(grid(topology(), geometry(data))))
    with pytest.raises(fv.FuncviError, match="refers to itself"):
        read_text(tmp_path, xdmf(grid(topology(), '<Geometry Reference="//Geometry"/>')))


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [5, 4, 1]])
def test_tags_from_further_files(tmp_path, order):
    raised = np.pad(POINTS, ((0, 0), (0, 1)), constant_values=7)
    path = by_meshio(tmp_path / "mesh.xdmf", raised, "triangle", CELLS)
    files = [
        by_meshio(
            tmp_path / name, POINTS[order], "line", [[*map(order.index, edge)]], name_to_read=[1]
        )
        for name, edge in (("right.xdmf", (4, 5)), ("floor.xdmf", (1, 4)))
    ]
    assert sizes(fv.read_mesh(path, tags=str(files[1]))) == {"": 3, "facet-1": 2}
    cells = by_meshio(tmp_path / "c.xdmf", POINTS, "triangle", CELLS[::-1], any=[8, 8, 9, 9])
    expected = {"": 3, "cell-8": 2, "cell-9": 1, "right-1": 1, "floor-1": 2}
    assert sizes(fv.read_mesh(path, tags=[*files, cells]).refined()) == expected


@pytest.mark.parametrize("points, edge", [(2 * POINTS, [0, 1]), (POINTS, [1, 3])])
def test_tags_of_another_mesh_are_refused(tmp_path, points, edge):
    path = by_meshio(tmp_path / "mesh.xdmf", POINTS, "triangle", CELLS)
    tags = by_meshio(tmp_path / "facets.xdmf", points, "line", [edge], name_to_read=[1])
    with pytest.raises(fv.FuncviError, match="facets.xdmf: it belongs to another mesh"):
        fv.read_mesh(path, tags=tags)
    with pytest.raises(fv.FuncviError, match="holds no tags"):
        fv.read_mesh(path, tags=by_meshio(tags, POINTS, "line", [[0, 1]]))


def test_materials_in_a_checkpoint_of_old_fenics(tmp_path):
    lists = [3, 2, 1, 0], [7.0, 7.0, 5.0, 5.0], range(5), range(4)
    function = (
        '<Attribute ItemType="FiniteElementFunction" ElementFamily="DG" ElementDegree="0" '
        f'Name="material" Center="Other">{"".join(map(item, lists))}</Attribute>'
    )
    text = xdmf(collection("Temporal", grid(topology(), geometry(), function)))
    assert sizes(read_text(tmp_path, text)) == {"": 3, "cell-5": 1, "cell-7": 2}
