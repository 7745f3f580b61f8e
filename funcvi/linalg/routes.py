"""Sending items to the ranks that own them, and answers back."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from funcvi.linalg.halo import Halo, forest, ranges
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Ranks


class Route:
    """Each item goes to the rank that `owners` names. They arrive in order, and by their rank.

    `is_typed` promises that all ranks give arrays of one type and width, even if they are empty.
    """

    def __init__(self, ranks: Ranks, owners: Indices, is_typed: bool = False) -> None:
        self._forest, self._alike = None, np.asarray if is_typed else partial(_alike, ranks)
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
        return self._forest.fetch(self._alike(values)[self._order]) if self._forest else values

    def back(self, values: NDArray[Any]) -> NDArray[Any]:
        if not self._forest:
            return values
        values = self._alike(values)
        answers = np.empty((len(self._order), *values.shape[1:]), values.dtype)
        answers[self._order] = self._forest.store(values)
        return answers


def _alike(ranks: Ranks, values: NDArray[Any]) -> NDArray[Any]:
    """Messages are bare bytes, but a rank with no rows may not know their type or width."""
    if not (kinds := ranks.union({(values.dtype.str, values.shape[1:])} if len(values) else set())):
        kinds = ranks.union({(values.dtype.str, values.shape[1:])})
    types, shapes = zip(*kinds, strict=True)
    return values.astype(np.result_type(*types), copy=False).reshape(len(values), *max(shapes))


def fetched(ranks: Ranks, rows: NDArray[Any], indices: Indices) -> NDArray[Any]:
    """`rows[indices]`, where the rows of all ranks count as one array."""
    if ranks.size == 1:
        return rows[indices]
    wanted, copy_of = np.unique(indices, return_inverse=True)
    return (
        Halo(ranks, len(rows))
        .reader(wanted)
        .fetch(_alike(ranks, rows))[copy_of.reshape(indices.shape)]
    )


def in_order(ranks: Ranks, places: Indices, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """This rank's even share of each array, after all ranks' rows have gone to their `places`."""
    count = int(ranks.max(float(places.max(initial=-1)))) + 1
    share = max(-(-count // ranks.size), 1)
    start, end = min(share * ranks.rank, count), min(share * (ranks.rank + 1), count)
    route = Route(ranks, places // share)
    here, ordered = route.out(places) - start, []
    for each in arrays:
        rows = route.out(each)
        ordered.append(np.zeros((end - start, *rows.shape[1:]), rows.dtype))
        ordered[-1][here] = rows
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
