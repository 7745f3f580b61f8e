"""A mesh of straight simplices as XDMF, for `read_mesh` and for DOLFINx.

DOLFINx's own writer lists the cells by rank, and a saved solution would not fit that order.
"""

import json
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from funcvi.fem import compat
from funcvi.io.formats.xdmf_groups import GROUPS, GROUPS_VERSION, LABELS
from funcvi.mesh.arrays import distinct_rows
from funcvi.mesh.entities import local_entities
from funcvi.mesh.labels import UNMARKED, numbers_of
from funcvi.mesh.tagged import TaggedMesh
from funcvi.runtime.files import replacing
from funcvi.runtime.parallel import Ranks
from funcvi.runtime.streaming import Stream, streamed

MESH_FILE = "mesh.xdmf"
TOPOLOGIES = "PolyVertex", "PolyLine", "Triangle", "Tetrahedron"


def write_mesh(tagged: TaggedMesh, path: Path) -> None:
    """The numbers go to a file beside it, with the suffix .h5."""
    piece, top = tagged.piece(), tagged.mesh.topology.dim
    points = np.pad(piece.points, ((0, 0), (0, max(2 - piece.points.shape[1], 0))))
    arrays = {"mesh/geometry": points, "mesh/topology": piece.cells}
    names = {0: "point_tags", 1: "edge_tags"} | {top - 1: "facet_tags", top: "cell_tags"}
    groups = {names[dim]: [g for g in tagged.named if g.dim == dim] for dim in piece.marks}
    for dim, marks in piece.marks.items():
        cells, sides = np.nonzero(marks != UNMARKED)
        rows = piece.cells[cells[:, None], local_entities(piece.shape, dim)[sides]]
        first, name = distinct_rows(rows)[0], names[dim]
        labels = marks[cells, sides][first]
        arrays[f"{name}/topology"], arrays[f"{name}/{LABELS}"] = rows[first], labels
        arrays[f"{name}/{name}"] = numbers_of(groups[name], labels)

    def write(streams: dict[str, Stream]) -> None:
        root = Element("Xdmf", Version="3.0")
        domain = SubElement(root, "Domain")
        for name in ["mesh", *groups]:
            grid = _grid(domain, name, streams, path.with_suffix(".h5").name)
            if name in groups:
                listed = {"format_version": GROUPS_VERSION, "groups": groups[name]}
                SubElement(grid, "Information", Name=GROUPS).text = json.dumps(listed)
        indent(root)
        with replacing(path) as text, replacing(path.with_suffix(".h5")) as numbers:
            _write_numbers(streams, numbers)
            ElementTree(root).write(text, encoding="utf-8", xml_declaration=True)

    streamed(Ranks(tagged.mesh.comm), arrays, write)


def _grid(domain: Element, name: str, streams: dict[str, Stream], file: str) -> Element:
    grid = SubElement(domain, "Grid", Name=name, GridType="Uniform")

    def add(tag: str, key: str, **attributes: str) -> None:
        shape, dtype, _ = streams[key]
        SubElement(
            SubElement(grid, tag, attributes),
            "DataItem",
            Dimensions=" ".join(map(str, (*shape, 1)[:2])),
            NumberType="Float" if dtype.kind == "f" else "Int",
            Precision=str(dtype.itemsize),
            Format="HDF",
        ).text = f"{file}:/{key}"

    count, width = streams[f"{name}/topology"].shape
    sizes = {"NumberOfElements": str(count), "NodesPerElement": str(width)}
    add("Topology", f"{name}/topology", TopologyType=TOPOLOGIES[width - 1], **sizes)
    add("Geometry", "mesh/geometry", GeometryType="XYZ"[: streams["mesh/geometry"].shape[1]])
    for key in (name, LABELS) if name != "mesh" else ():
        add("Attribute", f"{name}/{key}", Name=key, AttributeType="Scalar", Center="Cell")
    return grid


def _write_numbers(streams: dict[str, Stream], path: Path) -> None:
    with compat.import_h5py().File(path, "w") as file:
        for key, (shape, dtype, chunks) in streams.items():
            table, start = file.create_dataset(key, (*shape, 1)[:2], dtype), 0
            for rows in chunks():
                table[start : start + len(rows)] = rows.reshape(len(rows), -1)
                start += len(rows)
