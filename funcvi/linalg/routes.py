"""Sending items to the ranks that own them, and answers back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from funcvi.linalg.halo import Halo
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices


class Route:
    """Each item goes to the owner of its entry in `indices`, which are global ones of `halo`."""

    def __init__(self, halo: Halo, indices: Indices) -> None:
        self._ranks = halo.ranks
        if self._ranks.size > 1:
            owners = np.searchsorted(halo.offsets, indices, "right") - 1
            self._order = np.argsort(owners, kind="stable")
            self._sent = np.bincount(owners, minlength=self._ranks.size)
            self._received = np.array(self._ranks.comm.alltoall(self._sent.tolist()))

    def out(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self._ranks.size == 1 else self._swap(values[self._order], self._sent)

    def back(self, values: NDArray[Any]) -> NDArray[Any]:
        if self._ranks.size == 1:
            return values
        return self._swap(values, self._received)[np.argsort(self._order)]

    def _swap(self, values: NDArray[Any], counts: Indices) -> NDArray[Any]:
        return np.concatenate(self._ranks.comm.alltoall(np.split(values, np.cumsum(counts)[:-1])))


def transposed(matrix: Matrix) -> Matrix:
    """It need not be square."""
    halo, count = matrix.halo, matrix.rows.shape[0]
    if halo.ranks.size == 1:
        return Matrix.from_rows(matrix.rows.T, halo.ranks, count)
    entries, own = halo.globalize(matrix.rows).tocoo(), Halo(halo.ranks, count)
    route = Route(halo, entries.col)
    places = route.out(entries.col) - halo.start, route.out(entries.row + own.start)
    rows = sparse.csr_array((route.out(entries.data), places), (halo.size, own.global_size))
    return Matrix.from_rows(rows, halo.ranks, count)
