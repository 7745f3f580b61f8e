"""A file's format is told from its contents, since suffixes such as .msh and .xml are shared."""

import re
from pathlib import Path

from funcvi.errors import FuncviError
from funcvi.io.formats import abaqus, dolfin_xml, exodus, gmsh, hdf, med, medit, vtk, vtu, xdmf
from funcvi.io.formats.text import xml_root_name
from funcvi.io.listing import Listing
from funcvi.io.tag_arrays import Context

HEADER_BYTES = 1_000_000  # comments may come first
CONVERT = (
    "it is neither Gmsh, XDMF, VTK, Abaqus, Medit, MED, Exodus nor old FEniCS XML. "
    "Convert it to one of those"
)


def parse(data: bytes, path: Path, are_tags: bool) -> Listing:
    context = Context.TAGS if are_tags else Context.MESH
    header = data[:HEADER_BYTES].lstrip()
    if not header:
        raise FuncviError("the file is empty. Save the mesh again")
    if data.startswith(hdf.SIGNATURE):
        return _from_hdf(path)
    if data.startswith(b"CDF"):
        return exodus.read_classic(data)
    if data[:4] in medit.BYTE_ORDERS:
        return medit.read_binary(data)
    if root := xml_root_name(data):
        if root.lower() == "xdmf":
            return xdmf.read(data, path, context)
        if root == "VTKFile":
            return vtu.read(data, path, context)
        if root == "dolfin":
            return dolfin_xml.read(data)
        raise FuncviError(f"it is XML with the root <{root}>, so {CONVERT}")
    if header.lower().startswith(b"# vtk datafile"):
        return vtk.read(data.lstrip(), context)
    if re.search(rb"(?m)^[ \t]*\$(MeshFormat|NOD\b)", header):
        return gmsh.read(data)
    if re.search(rb"(?mi)^[ \t]*MeshVersionFormatted", header):
        return medit.read_text(data)
    if re.search(rb"(?mi)^[ \t]*\*[ \t]*(head\w*|node?|part|inc\w*)[ \t]*(,|$)", header):
        return abaqus.read(data, path)
    if header.startswith(b"version https://git-lfs"):
        raise FuncviError("it is only a Git LFS pointer. Run `git lfs pull`")
    raise FuncviError(CONVERT)


def _from_hdf(path: Path) -> Listing:
    with hdf.opened(path) as file:
        if "ENS_MAA" in file:
            return med.read(file)
        if "num_nodes" in file:
            return exodus.read_hdf(file)
    raise FuncviError(
        "it is HDF5, but neither MED nor Exodus. If an XDMF file describes it, give that file"
    )
