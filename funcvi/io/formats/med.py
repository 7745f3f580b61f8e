"""Salome's MED files. Each element has a family, and each family belongs to some named groups.

meshio 5.3.5 fails on the complete quadrilaterals and hexahedra of order 2.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.formats import hdf
from funcvi.io.formats.text import exactly, padded_name
from funcvi.io.formats.vtk_cells import in_vtk_order
from funcvi.io.listing import Block, Label, Listing, warn
from funcvi.mesh.arrays import by_value

_TYPES = {
    "point": "PO1",
    "interval": "SE2 SE3 SE4",
    "triangle": "TR3 TR6 TR7",
    "quadrilateral": "QU4 QU8 QU9",
    "tetrahedron": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "prism": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
SHAPE_OF = {name: shape for shape, names in _TYPES.items() for name in names.split()}
HEXAHEDRON_27 = [*range(20), 24, 22, 21, 23, 20, 25, 26]
NAME_BYTES = 80


def read(file: Any) -> Listing:
    names = list(file["ENS_MAA"])
    if len(names) != 1:
        raise FuncviError(f"it holds the meshes {names}. Export one mesh to a file")
    mesh = step = file["ENS_MAA"][names[0]]
    if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
        raise FuncviError("it is a structured or curvilinear MED grid. Export it as unstructured")
    if "NOE" not in mesh:
        step = mesh[min(mesh)]
        if len(mesh) > 1:
            warn("The mesh in the file changes with time. That of the first step is read.")
    families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
    node_groups, cell_groups = (_families(families.get(kind, {})) for kind in ("NOEUD", "ELEME"))
    points = _table(step["NOE/COO"], int(mesh.attrs.get("ESP", mesh.attrs["DIM"])))
    blocks = []
    for kind, elements in step.get("MAI", {}).items():
        if kind not in SHAPE_OF or "NOD" not in elements:
            raise FuncviError(
                f"it has MED elements of the kind {kind}, or lists them by their faces. "
                "Export triangles, quadrilaterals, tetrahedra or hexahedra with their nodes"
            )
        nodes = _table(elements["NOD"], int(kind.lstrip("ABCDEFGHIJKLMNOPQRSTUVWXYZ"))) - 1
        groups = _members(elements, len(nodes), cell_groups)
        blocks.append(
            Block(
                SHAPE_OF[kind],
                in_vtk_order(points, nodes.astype(np.int64), HEXAHEDRON_27),
                {Label(name=name): rows for name, rows in groups.items()},
            )
        )
    return Listing(points, blocks, _members(step["NOE"], len(points), node_groups))


def _table(dataset: Any, width: int) -> np.ndarray:
    count = int(dataset.attrs["NBR"])
    return exactly(hdf.values(dataset), count * width, dataset.name).reshape(width, count).T


def _families(listed: Any) -> dict[int, list[str]]:
    return {
        int(family.attrs["NUM"]): [
            padded_name(letters)
            for letters in hdf.values(family["GRO/NOM"]).view("u1").reshape(-1, NAME_BYTES)
        ]
        for family in listed.values()
        if "GRO" in family and "NOM" in family["GRO"]
    }


def _members(elements: Any, count: int, families: dict[int, list[str]]) -> dict[str, np.ndarray]:
    members = defaultdict(list)
    if "FAM" in elements:
        for family, rows in by_value(exactly(hdf.values(elements["FAM"]), count, "families")):
            for name in families.get(family, []):
                members[name].append(rows)
    return {name: np.concatenate(rows) for name, rows in members.items()}
