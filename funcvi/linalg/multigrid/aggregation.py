"""Prolongations for elastic bodies, by smoothed aggregation (Vaněk, Mandel and Brezina).

Neighbouring nodes join in aggregates, and the coarse unknowns are each aggregate's translations and
rotations. Without the rotations, a coarse level could not bend a slender body.
"""

from typing import NamedTuple

import numpy as np
from pyamg.amg_core import standard_aggregation
from scipy import sparse

from funcvi.linalg.halo import Halo, csr, on_used_columns
from funcvi.linalg.layout import rigid_motions
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.multigrid.coarsening import STRONG, TIE_MARGIN
from funcvi.runtime.parallel import Indices, Mask, Vector
from funcvi.runtime.rounding import TINY

COUPLED = 0.1  # the couplings between components, over the diagonal, that elasticity exceeds
FREE_TURN = 0.7  # the forces of a rotation over those of a shear, which are equal for a Laplacian
DAMPING = 4 / 3  # over the largest eigenvalue
# In a solid of irregular cells, a higher threshold leaves tiny aggregates and full coarse levels.
STRONG_IN = {2: STRONG, 3: 0.1}
POWER_STEPS, POWER_MARGIN = 8, 1.1


class Aggregation(NamedTuple):
    prolongation: sparse.csr_array  # the owned rows, with global columns
    parents: Indices  # for each owned unknown, the coarse one that takes its bounds, or −1
    centres: np.ndarray
    frames: np.ndarray | None
    size: int

    def bounds(self, box: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        """The mean of the members' bounds, so that a bound on the surface reaches every level."""

        def mean(bound: Vector, none: float) -> Vector:
            counted = (self.parents >= 0) & np.isfinite(bound)
            counts = np.bincount(self.parents[counted], minlength=self.size)
            sums = np.bincount(self.parents[counted], bound[counted], self.size)
            return np.where(counts > 0, sums / np.maximum(counts, 1), none)

        lower, upper = mean(box[0], -np.inf), mean(box[1], np.inf)
        return np.minimum(lower, upper), upper


def is_coupled(matrix: Matrix, dim: int) -> bool:
    """Whether the components are coupled as in elasticity, and unlike in a vector Laplacian."""
    components = np.arange(matrix.halo.size) % dim
    coupling = matrix.magnitude((components == 0).astype(float))[components > 0]
    share = coupling / np.abs(matrix.diagonal[components > 0]).clip(TINY)
    return matrix.ranks.sum(np.minimum(share, 1).sum()) > COUPLED * matrix.ranks.sum(len(share))


def turns_freely(matrix: Matrix, places: np.ndarray) -> bool:
    """Whether a rotation meets far less resistance than a shear, apart from mass and springs."""

    def forces(moved: int, along: int) -> Vector:
        shift = np.zeros(places.shape)
        shift[:, moved] = 1.0
        slope = np.repeat(places[:, along], places.shape[1])
        return matrix @ (shift.ravel() * slope) - slope * (matrix @ shift.ravel())

    scale = 1 / np.abs(matrix.diagonal).clip(TINY)
    one, other = scale * forces(0, 1), scale * forces(1, 0)
    turn, shear = (matrix.ranks.dot(each, each) for each in (one - other, one + other))
    return turn < FREE_TURN**2 * shear


def aggregate(
    matrix: Matrix, places: np.ndarray, frames: np.ndarray | None, free: Mask, width: int
) -> Aggregation:
    """Each node has a place, and `width` unknowns: its translations, and then any rotations.

    With `frames`, the translations are along each node's own axes.
    """
    dim, halo = places.shape[1], matrix.halo
    members = _members(matrix, free, dim, width)
    count, joined = int(members.max(initial=-1)) + 1, members >= 0
    sums = [np.bincount(members[joined], each[joined], count) for each in places.T]
    centres = np.transpose(sums) / np.bincount(members[joined], minlength=count)[:, None]
    motions = rigid_motions(places[joined] - centres[members[joined]], width)
    if frames is not None:
        frames = _turn(motions, frames[joined], members[joined], count)
    modes = motions.shape[2]
    coarse = Halo(halo.ranks, count * modes)
    indptr = np.concatenate([[0], np.cumsum(joined)])
    motions *= free.reshape(-1, width)[joined, :, None]
    blocks = motions, members[joined] + coarse.start // modes, indptr
    tentative = sparse.bsr_array(blocks, shape=(halo.size, coarse.global_size)).tocsr()
    tentative.eliminate_zeros()
    parents = (modes * members[:, None] + np.arange(width)).ravel()
    parents[~(free & np.repeat(joined, width))] = -1
    return Aggregation(_smoothed(matrix, tentative, free), parents, centres, frames, coarse.size)


def _turn(motions: np.ndarray, frames: np.ndarray, members: Indices, count: int) -> np.ndarray:
    """Changes `motions`. An aggregate gets the axes of a turned member, so that bounds pass on."""
    dim = frames.shape[1]
    coarse, is_turned = np.tile(np.eye(dim), (count, 1, 1)), (frames != np.eye(dim)).any((1, 2))
    coarse[members[is_turned]] = frames[is_turned]
    near = np.isin(members, members[is_turned])
    motions[near, :dim] = frames[near].transpose(0, 2, 1) @ motions[near, :dim]
    motions[near, :, :dim] = motions[near, :, :dim] @ coarse[members[near]]
    return coarse


def _members(matrix: Matrix, free: Mask, dim: int, width: int) -> Indices:
    """Each node's aggregate, which lies within one rank; or −1."""
    size, count = matrix.halo.size, matrix.halo.size // width
    # The coupling of two nodes is the norm of the block between their translations.
    moves = np.flatnonzero(np.arange(size) % width < dim)
    shape = matrix.rows.shape[1], count
    to_nodes = sparse.csr_array((np.ones(len(moves)), (moves, moves // width)), shape)
    squares = csr(matrix.rows.data**2, matrix.rows.indices, matrix.rows.indptr, shape[0])
    graph = (sparse.csr_array(to_nodes[:size].T) @ (squares @ to_nodes)).tocoo()
    is_held = ~free.reshape(-1, width).any(axis=1)
    i, j = graph.coords
    coupling = np.where((i == j) | is_held[i] | is_held[j], 0.0, np.sqrt(graph.data))
    largest = np.zeros(count)
    np.maximum.at(largest, i, coupling)
    strong = coupling > TIE_MARGIN * STRONG_IN[dim] * np.sqrt(largest[i] * largest[j])
    graph = sparse.csr_array((coupling[strong], (i[strong], j[strong])), shape=(count, count))
    graph = csr(graph.data, graph.indices, graph.indptr, count)
    members, roots = np.empty((2, count), np.int32)
    if count:
        standard_aggregation(count, graph.indptr, graph.indices, members, roots)
    return members


def _smoothed(matrix: Matrix, tentative: sparse.csr_array, free: Mask) -> sparse.csr_array:
    """After a step of damped Jacobi, which lowers the energy and keeps the rigid motions."""
    ranks, diagonal = matrix.ranks, matrix.diagonal
    inverse = np.divide(1, diagonal, np.zeros(len(free)), where=free & (diagonal > 0))
    x, largest = np.random.default_rng(ranks.rank).uniform(-1, 1, len(free)) * np.sqrt(inverse), 1.0
    for _ in range(POWER_STEPS):
        image = matrix @ x
        square, energy = ranks.dots((image, inverse * image), (x, image))
        largest = square / max(energy, TINY)
        x = inverse * image
    weights = sparse.diags_array(DAMPING / (POWER_MARGIN * largest or 1.0) * inverse)
    result = on_used_columns(
        ranks, lambda a, b: a - weights @ b, tentative, matrix.times(tentative)
    )
    return csr(result.data, result.indices, result.indptr, result.shape[1])
