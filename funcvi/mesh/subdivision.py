"""Uniform refinement of any supported cell, curved or not, with its groups.

DOLFINx's own refinement takes straight simplices only, and numbers the new cells by rank.
"""

import basix
import numpy as np

from funcvi.fem.child_cells import children
from funcvi.linalg.halo import Halo
from funcvi.linalg.routes import Route, fetched
from funcvi.mesh.labels import Marks, inherited
from funcvi.mesh.pieces import Piece
from funcvi.mesh.raw import SHAPES
from funcvi.runtime.parallel import Ranks

# Times this, every vertex weight of a child's node is a whole number, up to degree 3.
_DENOMINATOR = 12**3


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


def vertex_weights(shape: str, points: np.ndarray) -> np.ndarray:
    """The share of each of the cell's vertices in these reference points."""
    return _basis(shape, 1, points)


def child_marks(shape: str, marks: Marks) -> Marks:
    """For the children of one cell after another."""
    each = [inherited(shape, marks, vertex_weights(shape, child)) for child in children(shape)]
    return {
        dim: np.stack([child[dim] for child in each], axis=1).reshape(-1, rows.shape[1])
        for dim, rows in marks.items()
    }


def refined(piece: Piece, ranks: Ranks) -> Piece:
    """Cells and nodes get an order that does not depend on the ranks, as saved solutions need."""
    shape, degree, nodes = piece.shape, piece.degree, piece.cells
    random = np.random.PCG64(0).advance(Halo(ranks, len(piece.points)).start)
    names = fetched(ranks, random.random_raw(len(piece.points)), nodes[:, : SHAPES[shape][1][0]])
    keys = _keys(shape, degree, names).ravel()
    keys, first, cells = np.unique(keys, return_index=True, return_inverse=True)
    basis = _basis(shape, degree, _child_nodes(shape, degree))
    parent, node = np.divmod(first, len(basis))
    points = np.einsum("nk,nkd->nd", basis[node], fetched(ranks, piece.points, nodes[parent]))
    if ranks.size > 1:  # the keys are spread evenly, so each rank sorts an equal range of them
        route = Route(ranks, (keys // np.uint64(2**64 // ranks.size + 1)).astype(int))
        _, first, numbers = np.unique(route.out(keys), return_index=True, return_inverse=True)
        points = route.out(points)[first]
        cells = route.back(numbers + Halo(ranks, len(first)).start)[cells]
    cells = cells.reshape(-1, nodes.shape[1]).astype(np.int64)
    return Piece(shape, points, cells, child_marks(shape, piece.marks))
