"""The kernel 1, as sums of the integrals over the cells. Nothing here is dense."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from funcvi.affine.states import HessianBlocks, ReducedMatrix, StateMap
from funcvi.fem.integrals.cells import Cells, gauss
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector


def plain_matrix(cells: Cells, sides: tuple[int, ...]) -> Matrix:
    """∫∫ x(s) v(t) over s < t for the side −1, and over s > t for the side 1."""
    return _whole(cells) if len(sides) == 2 else _one_side(cells, *sides)


def _through_state(
    local: Matrix, direct: Matrix, by_state: Matrix, by_x: Matrix, state: Callable[[Vector], Vector]
) -> ReducedMatrix:
    """local·x + direct·z, where by_state·z + by_x·x = 0."""
    kinds = np.zeros(by_state.halo.size, np.int32)
    blocks = HessianBlocks(StateMap(state, by_state, by_x, kinds, state, state), direct=direct)
    return ReducedMatrix(local, [blocks], lambda x: local @ x + direct @ state(x))


def _whole(cells: Cells) -> ReducedMatrix:
    """wz. The state is the one number z = w·x, which the first rank holds."""
    mine, first = cells.my_nodes, slice(0, int(cells.ranks.rank == 0))
    w = cells.integrals().sum(axis=0)[None]
    by_x, by_state = cells.matrix(-w[first], mine), cells.matrix(np.ones((1, 1))[first], first)
    local = Matrix.from_diagonal(np.zeros(by_x.halo.size), cells.ranks)
    return _through_state(
        local, cells.matrix(w.T[mine], first), by_state, by_x, lambda x: -(by_x @ x)
    )


def _one_side(cells: Cells, side: int) -> ReducedMatrix:
    """Dx + Wᵀz. The state z is the integral up to each cell: z(next) − z = Wx."""
    count, mine, order = len(cells), cells.my_cells, cells.order[::-side]
    W = cells.integrals()
    shift = sparse.csr_array((np.ones(count - 1), (order[1:], order[:-1])), shape=(count, count))
    by_state = cells.matrix((sparse.eye_array(count, format="csr") - shift)[mine], mine)
    by_x = cells.matrix(-(shift @ W)[mine], cells.my_nodes)
    direct = cells.matrix(W.T.tocsr()[cells.my_nodes], mine)
    local = cells.matrix(_within_cells(cells, side)[cells.my_nodes], cells.my_nodes)

    def state(x: Vector) -> Vector:
        sums = cells.gathered(-(by_x @ x)).reshape(count, cells.width)
        sums[order] = sums[order].cumsum(axis=0)
        return sums[mine].ravel()

    return _through_state(local, direct, by_state, by_x, state)


def _within_cells(cells: Cells, side: int) -> sparse.csr_array:
    """The triangle s < t is the image of a square under (t, u) ↦ (t, tu)."""
    everywhere, (places, weights) = np.arange(len(cells)), gauss(cells.degree + 1)
    t, u = (each.ravel() for each in np.meshgrid(places, places))
    later, earlier = cells.basis(everywhere, t), cells.basis(everywhere, t * u)
    blocks = np.einsum("q,cqi,cqj->cij", t * np.outer(weights, weights).ravel(), later, earlier)
    return cells.assembled(blocks if side < 0 else blocks.swapaxes(1, 2), everywhere, everywhere)
