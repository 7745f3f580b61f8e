"""VTK's legacy files, through meshio."""

import io
import math
import re
from contextlib import redirect_stderr
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem.meshes.formats.vtk_cells import from_vtk, piece, tag_sets_of
from funcvi.fem.meshes.listing import Listing
from funcvi.fem.meshes.tag_arrays import Context

HEADER = re.compile(rb"([^\n]*)\n[^\n]*\n\s*(ASCII|BINARY)\s+DATASET\s+(\w+)[^\n]*\n", re.I)
# Lines that announce how many numbers follow. The last kind is an array in a FIELD.
COUNTS = re.compile(
    rb"\n[ \t]*(?:(?:POINTS|CELL_TYPES|CELL_DATA|POINT_DATA|[XYZ]_COORDINATES) +(\d+)"
    rb"|CELLS +(\d+ +\d+)|(?:[A-Za-z]\S*) +(\d+ +\d+) +[a-z]\w+[ \t]*(?=\n))"
)
CODES = {
    "vertex": 1, "line": 3, "triangle": 5, "polygon": 7, "pixel": 8, "quad": 9, "tetra": 10,
    "voxel": 11, "hexahedron": 12, "wedge": 13, "pyramid": 14, "VTK_LAGRANGE_CURVE": 68,
    "VTK_LAGRANGE_TRIANGLE": 69, "VTK_LAGRANGE_QUADRILATERAL": 70, "VTK_LAGRANGE_TETRAHEDRON": 71,
    "VTK_LAGRANGE_HEXAHEDRON": 72,
}  # fmt: skip
SAVE_AS_VTU = "Save it as .vtu, after ParaView's Append Datasets filter"


def read(data: bytes, context: Context) -> Listing:
    if not (header := HEADER.match(data)):
        raise ValueError("its header is incomplete")
    if header[3].upper() in (b"POLYDATA", b"FIELD"):
        raise FuncviError(f"it holds legacy VTK {header[3].decode()}. {SAVE_AS_VTU}")
    _check_counts(data)
    body = data[header.end() :]
    if header[2].upper() == b"ASCII":
        body = re.sub(rb"[ \t]+\n", b"\n", body) + b"\n"
    # meshio knows the newer layout of cells by one spelling of the first line.
    version = b"5.1" if re.search(rb"\nOFFSETS ", body) else b"4.2"
    lines = (version, header[2].upper(), header[3], body)
    mesh = _through_meshio(b"# vtk DataFile Version %s\nmesh\n%s\nDATASET %s\n%s" % lines)

    kinds, start = [], 0
    for block in mesh.cells:
        code = CODES.get(block.type.rstrip("0123456789"))
        if code is None:
            raise FuncviError(f"it has {block.type} cells, which are not supported. Convert them")
        places, start = start + np.arange(len(block)), start + len(block)
        kinds.append(from_vtk(code, block.data, places, mesh.points))
    announced = re.search(rb"\nCELL_TYPES +(\d+)", body)
    if announced and int(announced[1]) != start:
        raise FuncviError(
            f"meshio reads only {start} of its {int(announced[1])} cells. If it is complete, "
            "save it as .vtu"
        )
    arrays = {name: np.concatenate(parts) for name, parts in mesh.cell_data.items()}
    scalars = {name: each.ravel() for name, each in arrays.items() if each.size == start}
    return piece(mesh.points, kinds, tag_sets_of([scalars], context))


def _check_counts(data: bytes) -> None:
    """meshio allocates whatever a line announces. Each number takes at least one byte."""
    for line in COUNTS.finditer(data):
        single, cells, array = line.groups()
        count = (
            math.prod(map(int, array.split()))
            if array
            else max(map(int, (single or cells).split()))
        )
        if count > len(data):
            raise ValueError(f"it announces {count} entries, but ends before them")
    grid = re.search(rb"\nDIMENSIONS((?: +\d+){3})", data)
    if grid and math.prod(map(int, grid[1].split())) > len(data):
        raise FuncviError(
            f"its grid has more points than the file has data for. {SAVE_AS_VTU}, or make "
            "the box with dolfinx.mesh.create_box"
        )


def _through_meshio(data: bytes) -> Any:
    import meshio

    with TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        path = Path(folder) / "mesh.vtk"
        path.write_bytes(data)
        try:
            return meshio.vtk.read(path)  # unlike meshio.read, this does not exit
        except Exception as error:
            raise FuncviError(
                f"meshio cannot read this legacy VTK file ({type(error).__name__}: {error}). "
                "If it is complete, save it as .vtu"
            ) from None
