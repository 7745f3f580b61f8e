"""Medit's .mesh and .meshb files. Their references are the groups.

meshio 5.3.5 skips curved cells in binary files, and refuses a count on its keyword's line.
"""

import re
from typing import Literal

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.formats.text import binary, exactly, fortran_numbers
from funcvi.io.listing import Block, Listing, numbered, too_many_nodes, warn
from funcvi.mesh.arrays import by_value

BYTE_ORDERS: dict[bytes, Literal["<", ">"]] = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}
# Keyword: binary code, shape and number of nodes. These are in VTK's order.
ELEMENTS = {
    "edges": (5, "interval", 2),
    "triangles": (6, "triangle", 3),
    "quadrilaterals": (7, "quadrilateral", 4),
    "tetrahedra": (8, "tetrahedron", 4),
    "prisms": (9, "prism", 6),
    "hexahedra": (10, "hexahedron", 8),
    "pyramids": (49, "pyramid", 5),
    "trianglesp2": (24, "triangle", 6),
    "edgesp2": (25, "interval", 3),
    "quadrilateralsq2": (27, "quadrilateral", 9),
    "tetrahedrap2": (30, "tetrahedron", 10),
}
SPELLINGS = {"hexaedra": "hexahedra", "tetraedra": "tetrahedra", "pentahedra": "prisms"}
OTHER_CELLS = re.compile(r"(edges|triangles|quadrilaterals|\w+hedra|prisms|pyramids)[pq]\d\w*")
KEYWORD = re.compile(rb"(?<![\w.])[A-Za-z]\w+")
DIMENSION, VERTICES, END = 3, 4, 54
OTHER_CELL_CODES = (33, *range(86, 101))
UNSUPPORTED = "it has Medit cells of the kind {}, which are not supported. Save it as Gmsh .msh"


def read_text(data: bytes) -> Listing:
    data = re.sub(rb'#[^\n]*|"[^"\n]*"', b"", data)
    keywords = list(KEYWORD.finditer(data))
    ends = [each.start() for each in keywords[1:]] + [len(data)]
    dim, vertices, tables = 3, np.zeros((0, 4)), []
    for keyword, end in zip(keywords, ends, strict=True):
        name, body = keyword[0].decode().lower(), data[keyword.end() : end]
        name = SPELLINGS.get(name, name)
        if name == "end":
            break
        if name == "dimension":
            dim = int(body)
        elif name == "vertices":
            vertices = _table(body, dim + 1, name)
        elif name in ELEMENTS:
            _, shape, width = ELEMENTS[name]
            tables.append((shape, _table(body, width + 1, name)))
        elif OTHER_CELLS.fullmatch(name):
            raise FuncviError(UNSUPPORTED.format(keyword[0].decode()))
    listing = _listing(vertices[:, :-1], vertices[:, -1], tables)
    # Many writers leave End out, but the cells of a solid come after its faces.
    if keywords[-1][0].lower() != b"end" and 0 < listing.dim < dim:
        warn("The Medit file lacks the keyword End, so it may be cut off before its cells.")
    return listing


def _table(body: bytes, width: int, name: str) -> np.ndarray:
    values = fortran_numbers(body)
    if not len(values):
        raise ValueError(f"its {name} have no count")
    count, held = int(values[0]), len(values) - 1
    last_line = len(body.rstrip().rpartition(b"\n")[2].split())
    if name in ELEMENTS and last_line > width and held == count * last_line:
        raise too_many_nodes(name, width - 1)
    return exactly(values[1:], count * width, name).reshape(-1, width)


def read_binary(data: bytes) -> Listing:
    order, at = BYTE_ORDERS[data[:4]], 4

    def take(dtype: np.dtype | str, count: int = 1) -> np.ndarray:
        nonlocal at
        values = binary(data, np.dtype(dtype).newbyteorder(order), count, at)
        at += values.nbytes
        return values

    version = take("i4").item()
    if version not in (1, 2, 3, 4):
        raise FuncviError("it is binary, but of no known format. Convert it to Gmsh or XDMF")
    real, whole = "f4" if version == 1 else "f8", "i8" if version == 4 else "i4"
    kinds = {code: (shape, width) for code, shape, width in ELEMENTS.values()}
    dim, points, references, tables = 3, np.zeros((0, 3)), np.zeros(0), []
    while (code := take("i4").item()) != END:
        following = take("i8" if version > 2 else "i4").item()
        if code == DIMENSION:
            dim = take("i4").item()
        elif code == VERTICES:
            records = take(np.dtype([("x", real, (dim,)), ("ref", whole)]), take(whole).item())
            points, references = records["x"], records["ref"]
        elif code in kinds:
            shape, width = kinds[code]
            count = take(whole).item()
            tables.append((shape, take(whole, count * (width + 1)).reshape(count, width + 1)))
        elif code in OTHER_CELL_CODES:
            raise FuncviError(UNSUPPORTED.format(code))
        elif following:
            at = max(at, following)
        if not following or at == len(data):
            break
    return _listing(points, references, tables)


def _listing(
    points: np.ndarray, references: np.ndarray, tables: list[tuple[str, np.ndarray]]
) -> Listing:
    blocks = [
        Block(shape, table[:, :-1].astype(np.int64) - 1, numbered(table[:, -1].astype(np.int64)))
        for shape, table in tables
    ]
    listing = Listing(points, blocks, is_zero_unmarked=True)
    # Where facets have references, those of the vertices only repeat them, ambiguously.
    if not any(label.number for b in blocks if b.dim < listing.dim for label in b.groups):
        for number, nodes in by_value(references.astype(np.int64)):
            if number and len(nodes) < len(points):
                listing.node_sets[f"nodes-{number}"] = nodes
    return listing
