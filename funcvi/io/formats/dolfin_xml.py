"""The XML meshes and mesh functions of old FEniCS.

meshio 5.3.5 reads no intervals and no markers within a mesh, and takes facet tags for cell data.
"""

from array import array
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.formats.dolfin_numbering import Marks, marked
from funcvi.io.listing import Block, Listing
from funcvi.io.tag_arrays import as_tags

# DOLFIN's vertices in VTK's order.
CORNERS = {
    "interval": "01",
    "triangle": "012",
    "tetrahedron": "0123",
    "quadrilateral": "0132",
    "hexahedron": "01324576",
}
FUNCTIONS = ("mesh_function", "meshfunction")
TABLES = ("vertices", "cells", "mesh_value_collection", *FUNCTIONS)
COLUMNS = {
    "entity": ("index", "value"),
    "value": ("cell_index", "local_entity", "value"),
    **{shape: ("index", *(f"v{i}" for i in corners)) for shape, corners in CORNERS.items()},
}


@dataclass
class _Table:
    tag: str
    attributes: dict[str, str]
    values: array = field(default_factory=lambda: array("d"))
    width: int = 1

    def rows(self) -> np.ndarray:
        rows = np.frombuffer(self.values).reshape(-1, self.width)
        if (size := int(self.attributes.get("size", len(rows)))) != len(rows):
            raise ValueError(f"it announces {size} entries in <{self.tag}>, but holds {len(rows)}")
        return rows

    def by_index(self) -> np.ndarray:
        rows = self.rows()
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
        if not np.array_equal(rows[:, 0], np.arange(len(rows))):
            raise ValueError(f"the indices in <{self.tag}> do not count from 0 without gaps")
        return rows[:, 1:]


def siblings(path: Path) -> list[Path]:
    """The files of tags that dolfin-convert writes beside a mesh."""
    stem = path.name.removesuffix(".gz").removesuffix(".xml")
    found = []
    for kind in ("physical", "facet"):
        names = [f"{stem}_{kind}_region.xml{suffix}" for suffix in ("", ".gz")]
        found += [path.with_name(name) for name in names if path.with_name(name).is_file()][:1]
    return found


def read(data: bytes) -> Listing:
    mesh, tables = _parsed(data)
    found = {table.tag: table for table in tables}
    if not mesh:
        raise FuncviError(
            "it is old FEniCS XML without a mesh. If it holds tags, give it as `tags` of its mesh"
        )
    if mesh["celltype"] not in CORNERS:
        raise FuncviError(f"it has {mesh['celltype']} cells. Mesh it with others")
    cells = Block(mesh["celltype"], found["cells"].by_index().astype(np.int64))
    functions = _functions(tables, cells, None)
    return Listing(found["vertices"].by_index(), [cells], companions=functions)


def read_functions(data: bytes, cells: Block, regions: np.ndarray) -> list[Listing]:
    """`regions` tells the cells of different groups apart."""
    return _functions(_parsed(data)[1], cells, regions)


def _functions(tables: list[_Table], cells: Block, regions: np.ndarray | None) -> list[Listing]:
    listings = []
    for before, table in zip([None, *tables], tables, strict=False):
        if table.tag in ("vertices", "cells") or not table.values:
            continue
        is_indexed = table.tag in FUNCTIONS
        rows = table.by_index() if is_indexed else table.rows()
        tags = as_tags(rows[:, -1])
        if tags is None:
            continue
        # FEniCS saves a mesh function as an empty one around a collection.
        is_whole = is_indexed or bool(before and before.tag in FUNCTIONS and not before.values)
        places = None if is_indexed else rows[:, :2].astype(np.int64)
        marks = Marks(int(table.attributes["dim"]), tags, places, is_whole)
        listings.append(
            Listing(np.zeros((0, 3)), [marked(cells, marks, regions)], is_zero_unmarked=is_whole)
        )
    return listings


def _parsed(data: bytes) -> tuple[dict[str, str], list[_Table]]:
    """The attributes of the mesh, and the lists. A tree would take ten times the file's size."""
    mesh: dict[str, str] = {}
    tables: list[_Table] = []
    columns = dict(COLUMNS)

    def start(tag: str, attributes: dict[str, str]) -> None:
        if (names := columns.get(tag)) and tables:
            if attributes.get("value") in ("true", "false"):
                attributes["value"] = str(int(attributes["value"] == "true"))
            tables[-1].values.extend([float(attributes[name]) for name in names])
            tables[-1].width = len(names)
        elif tag in TABLES:
            tables.append(_Table(tag, attributes))
        elif tag == "mesh":
            mesh.update(attributes)
            columns["vertex"] = ("index", *"xyz"[: int(attributes["dim"])])

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    try:
        parser.Parse(data, True)
    except expat.ExpatError as error:
        raise ValueError(f"its XML is not well-formed ({error})") from None
    return mesh, tables
