"""Uniform refinement of any supported cell, curved or not, with its groups."""

from itertools import product

import basix
import numpy as np

from funcvi.fem.meshes.raw import SHAPES, RawMesh

# Each child's vertices, as midpoints of two of the parent's. Bey's order keeps tetrahedra in shape.
_SIMPLICES = {
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    "tetrahedron": [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}
_BY_VERTICES = {(dim, nodes[0]): shape for shape, (dim, nodes) in SHAPES.items() if nodes}
# Times this, every vertex weight of a child's node is a whole number, up to degree 3.
_DENOMINATOR = 12**3


def children(shape: str) -> np.ndarray:
    """The reference coordinates of each child's vertices."""
    corners = basix.geometry(getattr(basix.CellType, shape))
    if shape in _SIMPLICES:
        pairs = [[list(map(int, pair)) for pair in child.split()] for child in _SIMPLICES[shape]]
        return corners[np.array(pairs)].mean(axis=2)
    return np.array([(corners + shift) / 2 for shift in product((0, 1), repeat=corners.shape[1])])


def _lagrange(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    cell = getattr(basix.CellType, shape)
    return basix.create_element(
        basix.ElementFamily.P, cell, degree, basix.LagrangeVariant.equispaced
    )


def _basis(shape: str, degree: int, points: np.ndarray) -> np.ndarray:
    return _lagrange(shape, degree).tabulate(0, points)[0, :, :, 0]


def _child_nodes(shape: str, degree: int) -> np.ndarray:
    return np.concatenate(_basis(shape, 1, _lagrange(shape, degree).points) @ children(shape))


def _keys(shape: str, degree: int, vertex_keys: np.ndarray) -> np.ndarray:
    """A 64-bit name for each child node, the same from every cell that holds it."""
    weights = np.rint(_DENOMINATOR * _basis(shape, 1, _child_nodes(shape, degree)))
    return vertex_keys @ weights.astype(np.uint64).T


def refined(mesh: RawMesh) -> RawMesh:
    shape, degree, split = mesh.shape, mesh.degree, 2**mesh.dim
    names = np.random.default_rng(0).integers(0, 2**64, len(mesh.points), dtype=np.uint64)
    keys = _keys(shape, degree, names[mesh.cells[:, : SHAPES[shape][1][0]]])
    keys, first, cells = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    basis = _basis(shape, degree, _child_nodes(shape, degree))
    parent, node = np.divmod(first, len(basis))
    points = np.einsum("nk,nkd->nd", basis[node], mesh.points[mesh.cells[parent]])

    groups = []
    for group in mesh.groups:
        width = group.members.shape[-1]
        if group.dim == mesh.dim:
            members = (split * group.members[:, None] + np.arange(split)).ravel()
        elif group.dim == 0:
            members = np.searchsorted(keys, names[group.members] * np.uint64(_DENOMINATOR))
        else:
            wanted = _keys(_BY_VERTICES[group.dim, width], 1, names[group.members])
            members = np.searchsorted(keys, wanted).reshape(-1, width)
        groups.append(group._replace(members=members))
    return RawMesh(shape, points, cells.reshape(-1, mesh.cells.shape[1]).astype(np.int64), groups)
