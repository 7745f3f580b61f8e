"""Sending items to the ranks that own them, and answers back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from funcvi.linalg.halo import Halo, forest, ranges
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Ranks


class Route:
    """Each item goes to the rank that `owners` names. They arrive in order, and by their rank."""

    def __init__(self, ranks: Ranks, owners: Indices) -> None:
        self._forest = None
        if ranks.size > 1:
            self._order = np.argsort(owners, kind="stable")
            targets, starts, counts = np.unique(owners[self._order], True, return_counts=True)
            # A rank fetches what is meant for it, so it must first be told where that lies.
            notes = np.column_stack([np.full(len(targets), ranks.rank), starts, counts])
            notes = forest(ranks, 1, targets, 0 * targets).collect(notes.astype(np.int64))
            sources, starts, counts = notes[np.argsort(notes[:, 0])].T
            places = np.repeat(sources, counts), ranges(starts, counts)
            self._forest = forest(ranks, len(owners), *places)

    def out(self, values: NDArray[Any]) -> NDArray[Any]:
        return self._forest.fetch(values[self._order]) if self._forest else values

    def back(self, values: NDArray[Any]) -> NDArray[Any]:
        if not self._forest:
            return values
        answers = np.empty((len(self._order), *values.shape[1:]), values.dtype)
        answers[self._order] = self._forest.store(values)
        return answers


def fetched(ranks: Ranks, rows: NDArray[Any], indices: Indices) -> NDArray[Any]:
    """`rows[indices]`, where the rows of all ranks count as one array."""
    if ranks.size == 1:
        return rows[indices]
    wanted, copy_of = np.unique(indices, return_inverse=True)
    return Halo(ranks, len(rows)).reader(wanted).fetch(rows)[copy_of.reshape(indices.shape)]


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
