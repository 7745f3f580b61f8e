import numpy as np
import pytest
from mesh_checks import sizes
from mesh_files import CUBE, POINTS, warped
from scipy.io import netcdf_file

import funcvi as fv
from funcvi.fem.compat import import_h5py


def classic(path, kind, variables):
    with netcdf_file(path, "w") as file:
        for name, values in variables.items():
            values = np.asarray(values)
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            for axis, length in zip(axes, values.shape, strict=True):
                file.createDimension(axis, length)
            variable = file.createVariable(
                name, {"i": "i", "f": "d", "S": "c"}[values.dtype.kind], axes
            )
            variable[:], variable.elem_type = values, kind
    return fv.read_mesh(path)


def on_hdf(path, kind, variables):
    with import_h5py().File(path, "w") as file:
        for name, values in {"num_nodes": [0], **variables}.items():
            file[name] = values
            file[name].attrs["elem_type"] = kind
    return fv.read_mesh(path)


@pytest.mark.parametrize("write", [classic, on_hdf])
@pytest.mark.parametrize("kind, top", [("QUAD4", 3), ("SHELL4", 5)])
def test_blocks_and_sets(tmp_path, write, kind, top):
    variables = {
        "coordx": POINTS[:, 0],
        "coordy": POINTS[:, 1],
        "coordz": np.zeros(6),
        "connect1": [[1, 2, 3, 4]],
        "connect2": [[2, 5, 6, 3]],
        "eb_prop1": [10, 20],
        "eb_names": np.array([b"", b"wide"], "S8").view("S1").reshape(2, 8),
        "elem_ss1": [2],
        "side_ss1": [top],
        "ss_prop1": [7],
        "node_ns1": [1, 4],
        "ns_prop1": [7],
    }
    expected = {"": 3, "cell-10": 1, "wide": 2, "facet-7": 2, "nodes-7": 1}
    assert sizes(write(tmp_path / "a.exo", kind, variables)) == expected


def test_a_curved_hexahedron(tmp_path):
    points = warped(
        CUBE, "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367"
    )
    variables = {
        "coord": points.T,
        "connect1": [np.arange(1, 28)],
        "elem_ss1": [1],
        "side_ss1": [2],
    }
    assert sizes(classic(tmp_path / "a.exo", "HEX27", variables)) == {
        "": 2,
        "cell-1": 2,
        "facet-1": 1,
    }
