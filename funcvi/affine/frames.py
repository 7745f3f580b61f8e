"""Turning each node's unknowns, so that a wall's normal and its tangents become axes."""

import numpy as np
from scipy import sparse

from funcvi.affine.maps import PointMap
from funcvi.linalg.halo import Halo
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Mask

NEW_DIRECTION = 1e-4  # the share of a row that must lie outside the axes found so far


def node_frames(maps: list[PointMap], is_bounded: Mask, dim: int) -> np.ndarray | None:
    """For each node, its new axes as columns; or None if no map has a slanted row at one node.

    An unknown that `is_bounded` keeps its axis and its place.
    """
    found = [_nodal_rows(each, dim) for each in maps]
    if not maps or not maps[0].ranks.any([np.any((rows != 0).sum(1) > 1) for _, rows in found]):
        return None
    nodes = np.unique(np.concatenate([each for each, _ in found]))
    taken = is_bounded.reshape(-1, dim)[nodes]
    axes = np.eye(dim) * taken[:, None, :]
    for owners, rows in found:
        while len(owners):
            first = np.unique(owners, return_index=True)[1]
            _extend(axes, taken, np.searchsorted(nodes, owners[first]), rows[first])
            owners, rows = np.delete(owners, first), np.delete(rows, first, axis=0)
    for _ in range(dim):
        least_covered = (axes**2).sum(axis=2).argmin(axis=1)
        _extend(axes, taken, np.arange(len(nodes)), np.eye(dim)[least_covered])
    frames = np.tile(np.eye(dim), (len(is_bounded) // dim, 1, 1))
    frames[nodes] = axes
    return frames


def as_matrix(frames: np.ndarray, halo: Halo) -> Matrix:
    """From the turned unknowns to the plain ones."""
    count, dim = frames.shape[:2]
    blocks = frames, np.arange(count), np.arange(count + 1)
    rows = sparse.bsr_array(blocks, shape=(count * dim, count * dim)).tocsr()
    rows.eliminate_zeros()
    return Matrix(rows, Halo(halo.ranks, halo.size))


def _nodal_rows(points: PointMap, dim: int) -> tuple[Indices, np.ndarray]:
    """The nodes and the entries of the rows, if each involves a single node of this rank."""
    entries = points.matrix.rows.tocoo()
    nodes = np.full(entries.shape[0], -1)
    nodes[entries.row] = entries.col // dim
    if not points.ranks.all(
        (nodes[entries.row] == entries.col // dim) & (entries.col < points.size)
    ):
        return nodes[:0], np.zeros((0, dim))
    rows = np.zeros((len(nodes), dim))
    rows[entries.row, entries.col % dim] = entries.data
    # A point's longest row goes first, since a short one is mostly rounding.
    sizes = np.linalg.norm(rows, axis=1).reshape(points.width, points.count)
    is_sound = (sizes > NEW_DIRECTION * sizes.max(axis=0)).ravel()
    order = np.argsort(-sizes, axis=0, kind="stable") * points.count + np.arange(points.count)
    order = order.ravel()[is_sound[order.ravel()]]
    return nodes[order], rows[order]


def _extend(axes: np.ndarray, taken: Mask, nodes: Indices, rows: np.ndarray) -> None:
    """Gram and Schmidt's step: what is new in a row becomes the node's next axis."""
    rest = rows
    for _ in range(2):  # twice, against rounding
        rest = rest - np.einsum("nij,nkj,nk->ni", axes[nodes], axes[nodes], rest)
    size = np.linalg.norm(rest, axis=1)
    is_new = size > NEW_DIRECTION * np.linalg.norm(rows, axis=1)
    nodes, place = nodes[is_new], taken[nodes[is_new]].argmin(axis=1)
    axes[nodes, :, place], taken[nodes, place] = rest[is_new] / size[is_new, None], True
