"""A mesh as plain arrays, between a file and DOLFINx."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dolfinx import cpp
from dolfinx.mesh import CellType

from funcvi.errors import FuncviError

FLAT = 1e-12  # a coordinate this small beside the others is a rounded zero

# For each shape: its dimension, and its number of nodes at degrees 1, 2 and 3.
SHAPES = {
    "point": (0, (1,)),
    "interval": (1, (2, 3, 4)),
    "triangle": (2, (3, 6, 10)),
    "quadrilateral": (2, (4, 9, 16)),
    "tetrahedron": (3, (4, 10, 20)),
    "hexahedron": (3, (8, 27)),
    "prism": (3, ()),
    "pyramid": (3, ()),
}


class Block(NamedTuple):
    """Elements of one kind, as a file lists them, that belong to the same groups."""

    shape: str
    nodes: np.ndarray
    numbers: tuple[int, ...]


class Group(NamedTuple):
    dim: int
    number: int
    name: str
    # Cell indices; below the mesh's dimension, a row of vertices for each entity.
    members: np.ndarray


@dataclass(frozen=True)
class RawMesh:
    shape: str
    points: np.ndarray
    cells: np.ndarray  # nodes in Basix's order
    groups: list[Group]

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def degree(self) -> int:
        return SHAPES[self.shape][1].index(self.cells.shape[1]) + 1


def from_blocks(
    points: np.ndarray, blocks: list[Block], names: dict[tuple[int, int], str], order: str
) -> RawMesh:
    """`order` is 'gmsh' or 'vtk'; `names` are keyed by dimension and number."""
    blocks = [block for block in blocks if len(block.nodes)]
    dim = max((SHAPES[block.shape][0] for block in blocks), default=0)
    if dim == 0:
        raise FuncviError("it holds no cells. Mesh the geometry before saving")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise FuncviError("its cells refer to nodes that it does not hold. Save it again")
    top = [block for block in blocks if SHAPES[block.shape][0] == dim]
    shape = _only_kind(top)
    listed = np.concatenate([_reordered(block, order) for block in top])
    # Gmsh 2.2 repeats a cell for each group that holds it.
    _, first, copy_of = np.unique(np.sort(listed), axis=0, return_index=True, return_inverse=True)
    cell_of = np.argsort(np.argsort(first))[copy_of.ravel()]
    used, cells = np.unique(listed[np.sort(first)], return_inverse=True)
    renumber = np.full(len(points), -1)
    renumber[used] = np.arange(len(used))

    members: dict[tuple[int, int], list[np.ndarray]] = {}
    start = 0
    for block in blocks:
        block_dim, counts = SHAPES[block.shape]
        if block_dim == dim:
            mine, start = cell_of[start : start + len(block.nodes)], start + len(block.nodes)
        else:
            mine = renumber[_reordered(block._replace(nodes=block.nodes[:, : counts[0]]), order)]
        for number in block.numbers:
            members.setdefault((block_dim, number), []).append(mine)
    groups = [
        Group(*key, names.get(key, ""), np.concatenate(members[key])) for key in sorted(members)
    ]
    cells = cells.reshape(-1, listed.shape[1]).astype(np.int64)
    return RawMesh(shape, _flattened(points[used], dim), cells, groups)


def _only_kind(blocks: list[Block]) -> str:
    kinds = sorted({(block.shape, block.nodes.shape[1]) for block in blocks})
    described = " and ".join(f"{nodes}-node {shape} cells" for shape, nodes in kinds)
    if len(kinds) > 1:
        raise FuncviError(f"it mixes {described}. Mesh it with one kind of cell")
    shape, nodes = kinds[0]
    if nodes not in SHAPES[shape][1]:
        raise FuncviError(
            f"it has {described}, which are not supported. Use complete elements of order 1 or 2 "
            "(in Gmsh, Mesh.SecondOrderIncomplete = 0) without prisms or pyramids"
        )
    return shape


def _reordered(block: Block, order: str) -> np.ndarray:
    if block.shape == "point":
        return block.nodes
    permutation = cpp.io.perm_gmsh if order == "gmsh" else cpp.io.perm_vtk
    return block.nodes[:, permutation(getattr(CellType, block.shape), block.nodes.shape[1])]


def _flattened(points: np.ndarray, dim: int) -> np.ndarray:
    """Without the last coordinates, if they are zero throughout."""
    if not np.isfinite(points).all():
        raise FuncviError("a coordinate is NaN or infinite. Save it again")
    while points.shape[1] > dim and np.abs(points[:, -1]).max() <= FLAT * np.abs(points).max():
        points = points[:, :-1]
    return np.ascontiguousarray(points, dtype=np.float64)
