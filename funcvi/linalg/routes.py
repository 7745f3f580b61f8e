"""Sending items to the ranks that own them, and answers back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from funcvi.linalg.halo import Halo
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Ranks


class Route:
    """Each item goes to the rank that `owners` names."""

    def __init__(self, ranks: Ranks, owners: Indices) -> None:
        self._ranks = ranks
        if self._ranks.size > 1:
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


def fetched(ranks: Ranks, rows: NDArray[Any], indices: Indices) -> NDArray[Any]:
    """`rows[indices]`, where the rows of all ranks count as one array."""
    if ranks.size == 1:
        return rows[indices]
    halo, (wanted, copy_of) = Halo(ranks, len(rows)), np.unique(indices, return_inverse=True)
    route = Route(ranks, halo.owners(wanted))
    return route.back(rows[route.out(wanted) - halo.start])[copy_of.reshape(indices.shape)]


def in_order(ranks: Ranks, places: Indices, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """This rank's even share of each array, after all ranks' rows have gone to their `places`."""
    count = int(ranks.max(float(places.max(initial=-1)))) + 1
    share = max(-(-count // ranks.size), 1)
    start, end = min(share * ranks.rank, count), min(share * (ranks.rank + 1), count)
    route = Route(ranks, places // share)
    here, ordered = route.out(places) - start, []
    for each in arrays:
        ordered.append(np.zeros((end - start, *each.shape[1:]), each.dtype))
        ordered[-1][here] = route.out(each)
    return ordered


def transposed(matrix: Matrix) -> Matrix:
    """It need not be square."""
    halo, count = matrix.halo, matrix.rows.shape[0]
    if halo.ranks.size == 1:
        return Matrix.from_rows(matrix.rows.T, halo.ranks, count)
    entries, own = halo.globalize(matrix.rows).tocoo(), Halo(halo.ranks, count)
    route = Route(halo.ranks, halo.owners(entries.col))
    places = route.out(entries.col) - halo.start, route.out(entries.row + own.start)
    rows = sparse.csr_array((route.out(entries.data), places), (halo.size, own.global_size))
    return Matrix.from_rows(rows, halo.ranks, count)
