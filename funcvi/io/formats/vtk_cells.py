"""Cells in VTK's terms, which XDMF shares and into which other formats are translated."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.listing import (
    Block,
    Listing,
    coincident_pairs,
    merged,
    numbered,
    too_many_nodes,
    warn,
)
from funcvi.io.tag_arrays import Context, chosen
from funcvi.mesh.arrays import by_value

_TYPES = {
    "polyvertex": (1, 2),
    "polyline": (4,),
    "polygon": (7,),
    "interval": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quadrilateral": (8, 9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 72),
    "prism": (13, 26, 32, 73),
    "pyramid": (14, 27),
}
SHAPE_OF = {code: shape for shape, codes in _TYPES.items() for code in codes}
NODE_COUNTS = {5: 3, 22: 6, 8: 4, 9: 4, 23: 8, 28: 9, 10: 4, 24: 10, 11: 8, 12: 8, 25: 20, 29: 27}
LINE_CELL, PIXEL, VOXEL, LAGRANGE_HEXAHEDRON = 3, 8, 11, 72
# The corners between which each further node of a hexahedron lies.
HEXAHEDRON_27 = "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567"
OLD_LAGRANGE_27 = [*range(18), 19, 18, *range(20, 27)]  # before VTK 9
SAMPLE = 100


class Cells(NamedTuple):
    shape: str
    nodes: np.ndarray
    places: np.ndarray  # in the arrays of cell data


def polygons_resolved(cells: Cells) -> Cells:
    """With the shapes that have any number of nodes as ordinary ones."""
    shape, nodes, places = cells
    width = nodes.shape[1]
    if shape == "polyvertex":
        return Cells("point", nodes.reshape(-1, 1), places.repeat(width))
    if shape == "polyline":
        segments = np.stack([nodes[:, :-1], nodes[:, 1:]], axis=2)
        return Cells("interval", segments.reshape(-1, 2), places.repeat(width - 1))
    if shape == "polygon":
        if width not in (3, 4):
            raise FuncviError(f"it has polygons with {width} corners. Triangulate them")
        return cells._replace(shape="triangle" if width == 3 else "quadrilateral")
    return cells


def from_vtk(code: int, nodes: np.ndarray, places: np.ndarray, points: np.ndarray) -> Cells:
    if code not in SHAPE_OF:
        raise FuncviError(
            f"it has cells of VTK type {code}, which are not supported. "
            "Convert them, with ParaView's Tetrahedralize filter say"
        )
    held: int = nodes.shape[1]
    expected = NODE_COUNTS.get(code, held)
    if held > expected:
        raise too_many_nodes(f"cells of VTK type {code}", expected)
    if held < expected:
        raise ValueError(f"a cell of VTK type {code} has {held} nodes, not {expected}")
    if code in (PIXEL, VOXEL):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: nodes.shape[1]]]
    if code == LAGRANGE_HEXAHEDRON:
        nodes = in_vtk_order(points, nodes, OLD_LAGRANGE_27)
    return polygons_resolved(Cells(SHAPE_OF[code], nodes, places))


def from_offsets(
    types: np.ndarray,
    nodes: np.ndarray,
    ends: np.ndarray,
    widths: np.ndarray,
    start: int,
    points: np.ndarray,
) -> list[Cells]:
    """Cells whose nodes follow one another, and whose data begin at `start`."""
    if widths.min(initial=0) < 0 or ends.max(initial=0) > len(nodes):
        raise ValueError("its offsets do not fit its connectivity")
    kinds = []
    for code, of_type in by_value(types):
        for width, rows in by_value(widths[of_type]):
            places = of_type[rows]
            if width:
                table = nodes[ends[places, None] + np.arange(-width, 0)].astype(np.int64)
                kinds.append(from_vtk(code, table, start + places, points))
    return kinds


def in_vtk_order(points: np.ndarray, nodes: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """For 27-node hexahedra, which meshio writes in VTK's order whatever the format's `order`."""
    if nodes.shape[1] != 27 or not len(nodes):
        return nodes
    sample = points[nodes[:: max(1, len(nodes) // SAMPLE)]]
    between = [sample[:, [*map(int, word)]].mean(axis=1) for word in HEXAHEDRON_27.split()]
    expected = np.stack(between, axis=1)
    own, vtk = (np.sum((each[:, 8:] - expected) ** 2) for each in (sample[:, order], sample))
    return nodes[:, order] if own <= vtk else nodes


def sides(nodes: np.ndarray, corners: str) -> tuple[str, np.ndarray]:
    """The shape and nodes of one side of these cells, given as digits such as '013'."""
    shape = ("point", "interval", "triangle", "quadrilateral")[len(corners) - 1]
    return shape, nodes[:, [*map(int, corners)]]


def piece(points: np.ndarray, kinds: list[Cells], tag_sets: dict[str, np.ndarray]) -> Listing:
    blocks = [
        Block(
            shape,
            nodes.astype(np.int64),
            {
                label: rows
                for name, tags in tag_sets.items()
                for label, rows in numbered(tags[places], name).items()
            },
        )
        for shape, nodes, places in kinds
    ]
    return _connected(Listing(points, blocks, is_zero_unmarked=True))


def tag_sets_of(pieces: list[dict[str, np.ndarray]], context: Context) -> dict[str, np.ndarray]:
    """Chosen once, from the cell data of all pieces one after another."""
    shared = [name for name in pieces[0] if all(name in each for each in pieces)]
    return chosen({name: np.concatenate([p[name] for p in pieces]) for name in shared}, context)


def _connected(listing: Listing) -> Listing:
    """Programs often give each cell points of its own, so as to draw fields that jump."""
    listing.check_nodes(len(listing.points))
    top = [block.nodes.ravel() for block in listing.blocks if block.dim == listing.dim]
    if not top:
        return listing
    uses = np.bincount(np.concatenate(top), minlength=len(listing.points))
    pairs = coincident_pairs(listing.points)
    if uses.max(initial=0) == 1:
        return merged(listing, pairs)
    if doubled := np.sum(uses[pairs].all(axis=1)):
        warn(
            f"The mesh has {doubled} pairs of points in the same place, where its cells are not "
            "connected. Unless that is a crack, merge them with ParaView's Clean to Grid filter."
        )
    return listing
