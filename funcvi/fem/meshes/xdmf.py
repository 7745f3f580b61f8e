"""XDMF, as DOLFINx and meshio write it: a mesh grid of any name, and perhaps grids of tags."""

from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem.compat import import_h5py
from funcvi.fem.meshes.raw import SHAPES, Block, RawMesh, from_blocks

_NAMES = {"polyvertex": "point", "polyline": "interval", "edge": "interval", "wedge": "prism"}
_MIXED = {
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("prism", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    37: ("quadrilateral", 8),
    38: ("tetrahedron", 10),
    48: ("hexahedron", 20),
    50: ("hexahedron", 27),
}


def read(data: bytes, folder: Path) -> RawMesh:
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise ValueError(str(error)) from None
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    # A time series may repeat its mesh at every step.
    geometries = {
        (item.text or "").strip(): item
        for grid in grids
        for item in grid.findall("Geometry/DataItem")
    }
    if len(geometries) != 1:
        raise FuncviError(f"it holds {len(geometries)} meshes. Save one mesh to a file")
    points = _array(next(iter(geometries.values())), folder)
    if points.ndim == 1:
        points = points.reshape(
            -1, 2 if root.find(".//Geometry[@GeometryType='XY']") is not None else 3
        )
    blocks = [block for grid in grids for block in _blocks(grid, folder)]
    return from_blocks(points, blocks, _names(root), "vtk")


def _array(item: Element | None, folder: Path) -> np.ndarray:
    if item is None:
        raise ValueError("a DataItem is missing")
    text, storage = (item.text or "").strip(), item.get("Format", "XML")
    shape = [int(size) for size in item.get("Dimensions", "-1").split()]
    if storage == "XML":
        return np.array(text.split(), dtype=np.float64).reshape(shape)
    name, _, key = text.rpartition(":") if storage == "HDF" else (text, "", "")
    path = next(
        (each for each in (folder / name, folder / Path(name).name) if each.is_file()), None
    )
    if path is None:
        raise FuncviError(f"its data file {name} is missing. Keep the two files together")
    if storage == "HDF":
        with import_h5py().File(path, "r") as file:
            return file[key][()].reshape(shape)
    kind = {"Float": "f", "Int": "i", "UInt": "u"}[
        item.get("DataType") or item.get("NumberType", "Float")
    ]
    return np.fromfile(path, f"<{kind}{item.get('Precision', '4')}").reshape(shape)


def _blocks(grid: Element, folder: Path) -> list[Block]:
    topology = grid.findall("Topology")[0]
    words = _array(topology.find("DataItem"), folder).astype(np.int64)
    name, _, nodes = (
        (topology.get("TopologyType") or topology.attrib["Type"]).lower().partition("_")
    )
    if name == "mixed":
        kinds = _split_mixed(words.ravel().tolist())
    else:
        shape = _NAMES.get(name, name)
        if shape not in SHAPES:
            raise FuncviError(f"its topology '{name}' is not supported. Save an unstructured mesh")
        words = words if words.ndim == 2 else words.reshape(-1, int(nodes or SHAPES[shape][1][0]))
        kinds = [(shape, words, np.arange(len(words)))]
    tags = _tags(grid, folder)
    if tags is None:
        return [Block(shape, rows, ()) for shape, rows, _ in kinds]
    return [
        Block(shape, rows[tags[places] == number], (int(number),))
        for shape, rows, places in kinds
        for number in np.unique(tags[places])
    ]


def _split_mixed(words: list[int]) -> list[tuple[str, np.ndarray, np.ndarray]]:
    rows: dict[tuple[str, int], list[list[int]]] = defaultdict(list)
    at = place = 0
    while at < len(words):
        if words[at] in (1, 2):  # these two give their number of nodes
            kind, at = ("point" if words[at] == 1 else "interval", words[at + 1]), at + 2
        else:
            kind, at = _MIXED[words[at]], at + 1
        rows[kind].append([place, *words[at : at + kind[1]]])
        at, place = at + kind[1], place + 1
    tables = {kind: np.array(each) for kind, each in rows.items()}
    return [(shape, table[:, 1:], table[:, 0]) for (shape, _), table in tables.items()]


def _tags(grid: Element, folder: Path) -> np.ndarray | None:
    """The first attribute of whole numbers on the cells, with Gmsh's physical tags preferred."""
    attributes = [each for each in grid.findall("Attribute") if each.get("Center") == "Cell"]
    for attribute in sorted(attributes, key=lambda each: each.get("Name") != "gmsh:physical"):
        values = _array(attribute.find("DataItem"), folder)
        is_tags = values.size == len(values) and np.array_equal(values, np.round(values))
        if is_tags and attribute.get("Name") != "gmsh:geometrical":
            return values.ravel().astype(np.int64)
    return None


def _names(root: Element) -> dict[tuple[int, int], str]:
    """Names that meshio may have kept from Gmsh."""
    names = {}
    for information in root.iter("Information"):
        if "<map" in (information.text or ""):
            for entry in ElementTree.fromstring(information.text or ""):
                names[int(entry.attrib["dim"]), int(entry.text or 0)] = entry.attrib["key"]
    return names
