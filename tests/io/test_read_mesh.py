import codecs

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import io
from mesh_checks import size
from mesh_files import CUBE, NODES, QUADS, SIMPLEX, SQUARE, TRIANGLES, gmsh_bytes, one_cell
from processes import ROOT

import funcvi as fv
from funcvi.fem.compat import import_h5py
from funcvi.gallery.shorthand import integrate


@pytest.fixture
def read(tmp_path):
    def from_bytes(data):
        path = tmp_path / "pièce numéro 1.msh"
        path.write_bytes(data)
        return fv.read_mesh(path)

    return from_bytes


def assert_two_squares(tagged):
    assert tagged.mesh.geometry.dim == 2
    sizes = [size(tagged, name) for name in (None, "côté", "all", "left wall", "ends")]
    assert sizes == pytest.approx([2, 1, 2, 1, 2])
    x = ufl.SpatialCoordinate(tagged.mesh)
    both = (
        x[0] * tagged["ends"].measure
        + 5 * tagged["left wall"].measure
        + x[0] * tagged["côté"].measure
    )
    assert integrate(both) == pytest.approx(7.5)


@pytest.mark.parametrize("blocks", [TRIANGLES, QUADS])
@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_overlapping_groups_survive_reading_and_refinement(read, version, binary, blocks):
    tagged = read(gmsh_bytes(version, binary, blocks))
    assert_two_squares(tagged)
    assert set(tagged.cell_tags.values) == {1, 2} and set(tagged.facet_tags.values) == {1, 3}
    finer = tagged.refined().refined()
    assert_two_squares(finer)
    assert len(finer.mesh.geometry.x) == 9 * 5


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize(
    "save",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: codecs.BOM_UTF8 + data,
        lambda data: data.decode().encode("utf-16"),
        lambda data: data.decode().encode("cp1252"),
        lambda data: data.decode().encode("utf-16-be"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: data.replace(b"\n", b" \t\n"),
        lambda data: b"$Comments\n$Nodes\nare below\n$EndComments\n" + data,
    ],
)
def test_as_windows_saves_it(read, version, save):
    assert_two_squares(read(save(gmsh_bytes(version, False))))


def test_groups_without_names_and_no_groups_at_all(read):
    assert size(read(gmsh_bytes("2.2", False, names={})), "facet-3") == pytest.approx(2)
    bare = read(gmsh_bytes("4.1", False, [(d, c, (), e) for d, c, _, e in TRIANGLES], names={}))
    assert size(bare) == pytest.approx(2) and not bare.groups and bare.facet_tags is None


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_surface_keeps_its_third_coordinate(read, version):
    nodes = {k: (x, y, y) for k, (x, y, _) in NODES.items()}
    twice = [(dim, code, (1, 2), cells) for dim, code, _, cells in TRIANGLES]
    tilted = read(gmsh_bytes(version, False, twice, nodes))
    assert tilted.mesh.geometry.dim == 3 and size(tilted) == pytest.approx(2 * np.sqrt(2))


HEX_27 = "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567"


# The map x → x + x² has the Jacobian 1 + 2x, so a wrong node order changes the size.
@pytest.mark.parametrize(
    "code, dim, corners, extra, exact",
    [
        (5, 3, CUBE, "", 2),
        (4, 3, SIMPLEX, "", 1 / 3),
        (9, 2, SIMPLEX[:3], "01 12 20", 1 / 2 + 1 / 3),
        (10, 2, SQUARE, "01 12 23 30 0123", 2),
        (11, 3, SIMPLEX, "01 12 20 03 23 13", 1 / 6 + 1 / 12),
        (12, 3, CUBE, HEX_27, 2),
    ],
)
def test_solids_and_curved_cells(read, code, dim, corners, extra, exact):
    tagged = read(one_cell(code, dim, corners, extra.split(), lambda x: x + [x[0] ** 2, 0, 0]))
    assert [size(tagged), size(tagged.refined())] == pytest.approx([exact, exact])


def test_cells_that_gmsh_left_out_are_noticed(read):
    data = gmsh_bytes("4.1", False)
    with pytest.warns(UserWarning, match=r"no cells for the geometry's entities \[5\]"):
        read(data.replace(b"2 5 2 2\n", b"2 4 2 2\n"))


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_big_endian_with_short_sizes(read, version):
    assert_two_squares(read(gmsh_bytes(version, True, order=">", size=4)))


def test_parametric_nodes_in_several_sections(read):
    tagged = read(
        b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1\n1 0 0 0\n$EndNodes\n"
        b"$ParametricNodes\n3\n2 3 0 0 0 2\n3 3 1 0 1 1 0.5\n4 0 1 0 2 1 0.5 0.5\n"
        b"$EndParametricNodes\n$Elements\n1\n1 2 0 1 2 3\n$EndElements\n"
        b"$Elements\n1\n2 2 0 1 3 4\n$EndElements\n"
    )
    assert size(tagged) == pytest.approx(3)


@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_solid_whose_volume_was_left_out_is_noticed(read, version):
    skin = [(2, 2, (1,), [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)]), (3, 4, (), [])]
    with pytest.warns(UserWarning, match="volume"):
        tagged = read(gmsh_bytes(version, False, skin, dict(enumerate(SIMPLEX))))
    assert size(tagged) == pytest.approx(1.5 + np.sqrt(3) / 2)


def test_a_line_that_is_no_edge_is_left_out_of_its_group(read):
    with pytest.warns(UserWarning, match="1 entities of mesh group 'ends' belong to no cell"):
        tagged = read(gmsh_bytes("4.1", False, [(1, 1, (3,), [(10, 7)]), *TRIANGLES]))
    assert_two_squares(tagged.refined())


@pytest.mark.parametrize(
    "version, old, new, cause",
    [
        ("4.1", b"4.1 0 8", b"4 0 8", "has Gmsh format 4.0"),
        ("2.2", b"$Nodes\n7", b"$Nodes\n7000000000000", "announces"),
        ("2.2", b"$Elements\n10", b"$Elements\n7000000000000", "announces"),
        ("4.1", b"2 1 0 7", b"2 1 0 7000000000000", "announces"),
    ],
)
def test_refusals_give_the_cause(read, version, old, new, cause):
    with pytest.raises(fv.FuncviError, match=cause):
        read(gmsh_bytes(version, False).replace(old, new))


def test_cells_are_never_dropped(read):
    with pytest.raises(fv.FuncviError, match="mixes 4-node quadrilateral cells and 3-node"):
        read(gmsh_bytes("4.1", False, [TRIANGLES[3], QUADS[4]]))
    with pytest.raises(fv.FuncviError, match="8-node quadrilateral"):
        read(one_cell(16, 2, SQUARE, ["01", "12", "23", "30"]))


@pytest.mark.parametrize(
    "version, binary", [("2.2", False), ("2.2", True), ("4.1", False), ("4.1", True)]
)
def test_a_truncated_file_is_refused_wherever_it_ends(read, version, binary):
    data = gmsh_bytes(version, binary)
    for end in range(0, len(data) - 2, 7):
        with pytest.raises(fv.FuncviError, match="empty|truncated|neither"):
            read(data[:end])


def test_a_missing_file_and_a_misspelt_group(read):
    with pytest.raises(fv.FuncviError, match="No such file"):
        fv.read_mesh("nowhere.msh")
    with pytest.raises(fv.FuncviError, match="Did you mean 'ends'"):
        read(gmsh_bytes("2.2", False))["end"]


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_from_dolfinx_with_tags(read, tmp_path, encoding):
    source, path = read(gmsh_bytes("4.1", False, QUADS)), tmp_path / "a mesh é.xdmf"
    source.mesh.name, source.cell_tags.name, source.facet_tags.name = "whatever", "cells", "facets"
    with io.XDMFFile(source.mesh.comm, path, "w", getattr(io.XDMFFile.Encoding, encoding)) as file:
        file.write_mesh(source.mesh)
        for tags in (source.cell_tags, source.facet_tags):
            file.write_meshtags(tags, source.mesh.geometry)
    tagged = fv.read_mesh(path)
    assert [size(tagged, name) for name in (None, "cell-2", "facet-3")] == pytest.approx([2, 1, 1])


def test_xdmf_of_curved_cells(read, tmp_path):
    source = read(
        one_cell(
            11, 3, SIMPLEX, ["01", "12", "20", "03", "23", "13"], lambda x: x + [x[0] ** 2, 0, 0]
        )
    )
    with io.XDMFFile(source.mesh.comm, tmp_path / "curved.xdmf", "w") as file:
        file.write_mesh(source.mesh)
    assert size(fv.read_mesh(tmp_path / "curved.xdmf")) == pytest.approx(1 / 4)


def test_xdmf_from_meshio(tmp_path):
    import_h5py()  # before meshio does
    source, path = meshio.read(ROOT / "meshes" / "l-shape.msh"), tmp_path / "converted.xdmf"
    tags = {"gmsh:physical": source.cell_data["gmsh:physical"]}
    meshio.Mesh(source.points, source.cells, cell_data=tags).write(path)
    tagged = fv.read_mesh(path)
    assert [size(tagged), size(tagged, "facet-2")] == pytest.approx([12, 4])
    path.with_suffix(".h5").unlink()
    with pytest.raises(fv.FuncviError, match="converted.h5 is missing"):
        fv.read_mesh(path)


@pytest.mark.parametrize(
    "name, whole, group, part",
    [
        ("disc", np.pi, "wall", 2 * np.pi),
        ("l-shape", 12, "notch", 4),
        ("graded", 1, "top", 1),
        ("block", 4, "top", 4),
    ],
)
def test_the_projects_meshes(name, whole, group, part):
    tagged = fv.read_mesh(ROOT / "meshes" / f"{name}.msh").refined()
    assert [size(tagged), size(tagged, group)] == pytest.approx([whole, part], rel=2e-3)


def test_names_without_marked_elements_are_noticed(read):
    with pytest.warns(UserWarning, match="marks no element"):
        read(gmsh_bytes("2.2", False, [(2, 2, (), TRIANGLES[3][3])]))


def test_a_given_name_comes_before_a_made_one(read):
    tagged = read(gmsh_bytes("4.1", False, names={(1, 3): "facet-1"}))
    assert size(tagged, "facet-1") == pytest.approx(2)


@pytest.mark.parametrize("counts", [b"0 3 1 0", b"0 3 -2 0", b"0 3 1e30 0"])
def test_wrong_counts_of_entities(read, counts):
    with pytest.raises(fv.FuncviError, match="damaged: (a section holds more|it has a count)"):
        read(gmsh_bytes("4.1", False).replace(b"0 3 2 0", counts))


def test_refinement_follows_the_moved_mesh():
    shape = fv.read_mesh(ROOT / "meshes" / "l-shape.msh")
    before = np.ptp(shape.mesh.geometry.x, axis=0)
    shape.mesh.geometry.x[:] *= 1e-3
    assert np.ptp(shape.refined().mesh.geometry.x, axis=0) == pytest.approx(1e-3 * before)
