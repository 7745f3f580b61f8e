"""`read_mesh`."""

import codecs
import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

from funcvi.errors import FuncviError
from funcvi.fem.meshes import gmsh, xdmf
from funcvi.fem.meshes.raw import RawMesh
from funcvi.fem.meshes.tagged import TaggedMesh
from funcvi.runtime.parallel import Ranks

HEADER_BYTES = 10_000  # comments may come before Gmsh's first section


def read_mesh(path: str | os.PathLike[str], comm: Any = None) -> TaggedMesh:
    """Read a Gmsh (2.2 or 4.1) or an XDMF file on rank 0, and spread it over `comm`."""
    comm = MPI.COMM_WORLD if comm is None else comm
    return TaggedMesh(Ranks(comm).on_first(lambda: _read(Path(path))), comm)


def _read(path: Path) -> RawMesh:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise FuncviError(
            f"Cannot read the mesh {path}: {error.strerror}. Check the path."
        ) from None
    try:
        return _parse(data, path.parent)
    except FuncviError as error:
        raise FuncviError(f"Cannot use the mesh {path}: {error}.") from None
    except (ValueError, IndexError, KeyError, OSError) as error:
        raise FuncviError(
            f"The mesh {path} is truncated or damaged: {error}. Save or copy it again."
        ) from None


def _parse(data: bytes, folder: Path) -> RawMesh:
    if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        data = data.decode("utf-16").encode()
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    if not data:
        raise FuncviError("the file is empty. Save the mesh again")
    if data.startswith(b"<"):
        return xdmf.read(data, folder)
    if b"$MeshFormat" in data[:HEADER_BYTES]:
        return gmsh.read(data)
    raise FuncviError("it is neither a Gmsh .msh file nor XDMF. Convert it to one of those")
