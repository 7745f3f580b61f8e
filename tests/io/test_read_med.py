import meshio
import numpy as np
import pytest
from mesh_checks import by_meshio, size, sizes
from mesh_files import CELLS, CUBE, POINTS, warped

import funcvi as fv
from funcvi.fem.compat import import_h5py


def test_groups_gather_their_families(tmp_path):
    import_h5py()
    source = meshio.Mesh(
        POINTS,
        [("triangle", CELLS), ("line", [[0, 1], [1, 4]])],
        point_data={"point_tags": np.array([1, 0, 0, 1, 0, 0])},
        cell_data={"cell_tags": [[-1, -1, -2, -2], [0, -3]]},
    )
    source.cell_tags = {-1: ["all"], -2: ["all", "wide"], -3: ["floor"]}
    source.point_tags = {1: ["left"]}
    source.write(tmp_path / "a.med")
    expected = {"": 3, "all": 3, "wide": 2, "floor": 2, "left": 1}
    assert sizes(fv.read_mesh(tmp_path / "a.med")) == expected


def test_a_curved_hexahedron(tmp_path):
    points = warped(
        CUBE, "01 12 23 30 45 56 67 74 04 15 26 37 0123 0145 1256 2367 0347 4567 01234567"
    )
    path = by_meshio(tmp_path / "a.med", points, "hexahedron", [np.arange(8)])
    with import_h5py().File(path, "r+") as file:
        (step,) = file["ENS_MAA/mesh"].values()
        del step["MAI/HE8"]
        step["MAI/H27/NOD"] = np.arange(1, 28)
        step["MAI/H27/NOD"].attrs["NBR"] = 1
    assert size(fv.read_mesh(path)) == pytest.approx(2)
