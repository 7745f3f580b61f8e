"""The levels, built once for a matrix and shared by all the solves with it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from funcvi.linalg.halo import Halo, csr
from funcvi.linalg.layout import Layout
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.multigrid import galerkin, smoothers
from funcvi.linalg.multigrid.aggregation import Aggregation, aggregate, is_coupled, turns_freely
from funcvi.linalg.multigrid.coarsening import Coarsening, coarsen
from funcvi.linalg.multigrid.compiled import Rows, unpack
from funcvi.runtime.parallel import Indices, Mask, Vector

COARSEST_SIZE = 150
USEFUL_COARSENING = 0.9  # a level must keep less than this share of the unknowns


class Level:
    """A matrix with copies of its ghosts' rows, so that coarse rows need no messages."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.size, self.ranks = matrix, matrix.halo.size, matrix.ranks
        rows = matrix.halo.append_ghost_rows(matrix.halo.globalize(matrix.rows))
        self.halo, rows = Halo.covering(self.ranks, self.size, rows, first=matrix.halo.ghosts)
        self.width = rows.shape[1]
        padding = np.full(self.width - rows.shape[0], rows.indptr[-1], np.int32)
        rows = csr(rows.data, rows.indices, np.concatenate([rows.indptr, padding]), self.width)
        self.rows = unpack(rows)
        foreign = np.flatnonzero(matrix.rows.indices >= self.size)
        self.border = np.unique(np.searchsorted(matrix.rows.indptr, foreign, "right") - 1)
        self.inverse = np.empty(self.size)
        smoothers.invert_diagonal(self.rows, np.arange(self.size), self.inverse)

    def defect_norm(self, defect: Vector) -> float:
        """Scaled by the diagonal, so that it compares with an energy norm."""
        return float(np.sqrt(self.ranks.dot(defect * self.inverse, defect)))

    def times(self, x: Vector) -> Vector:
        """The product with a vector that has room for its ghosts."""
        self.halo.update(x)
        out = np.empty(self.size)
        smoothers.multiply(self.rows, x, out)
        return out


class Transfer(NamedTuple):
    coarsening: Coarsening | Aggregation
    prolongation: Rows  # a row for each owned or ghost unknown of the fine level
    restriction: Rows  # a row for each owned unknown of the coarse level


class Hierarchy:
    """`kinds` gives each unknown's component, or −1 where it is fixed.

    With `like`, the prolongations of that hierarchy serve again.
    """

    def __init__(
        self, top: Level, kinds: Indices, layout: Layout, like: "Hierarchy | None" = None
    ) -> None:
        self.levels, self.is_symmetric = [top], top.matrix.is_symmetric
        self.transfers: list[Transfer] = []
        if like is not None:
            for transfer in like.transfers:
                self._add_level(transfer.coarsening)
            return
        is_turned = layout.frames is not None  # so its components cannot be coarsened one by one
        may_be_body = layout.places and (is_turned or is_coupled(top.matrix, layout.dim))
        places = layout.places() if layout.places and may_be_body else None
        if places is not None and (is_turned or turns_freely(top.matrix, places)):
            coarsenings = self._by_aggregates(places, layout.frames, kinds >= 0)
        else:
            coarsenings = self._by_points(kinds)
        while (size := self.levels[-1].halo.global_size) > COARSEST_SIZE:
            coarsening = next(coarsenings)
            # A mass matrix has nothing to coarsen, and needs nothing but its smoother.
            if not 0 < coarsening.prolongation.shape[1] < USEFUL_COARSENING * size:
                break
            self._add_level(coarsening)

    def _by_points(self, kinds: Indices) -> Iterator[Coarsening | Aggregation]:
        while True:
            yield (coarsening := coarsen(self.levels[-1].rows, self.levels[-1].halo, kinds))
            kinds = kinds[coarsening.points]

    def _by_aggregates(
        self, places: np.ndarray, frames: np.ndarray | None, free: Mask
    ) -> Iterator[Coarsening | Aggregation]:
        dim = width = places.shape[1]
        while True:
            yield (aggregation := aggregate(self.levels[-1].matrix, places, frames, free, width))
            places, frames = aggregation.centres, aggregation.frames
            width = dim * (dim + 1) // 2
            free = self.levels[-1].inverse > 0

    def _add_level(self, coarsening: Coarsening | Aggregation) -> None:
        fine, size = self.levels[-1], coarsening.size
        rows = fine.halo.append_ghost_rows(coarsening.prolongation)
        halo, prolongation = Halo.covering(fine.ranks, size, rows)
        width = prolongation.shape[1]
        transpose = sparse.csr_array(prolongation.T)
        restriction = unpack(transpose)[0][: size + 1], *unpack(transpose)[1:]
        transfer = Transfer(coarsening, unpack(prolongation), restriction)
        room = 2 * len(fine.rows[2]) + width
        while True:
            indptr, indices, data = galerkin.product(
                restriction, fine.rows, transfer.prolongation, width, room
            )
            if indptr[-1] <= room:
                break
            room *= 2
        self.transfers.append(transfer)
        end = indptr[-1]
        self.levels.append(Level(Matrix(csr(data[:end], indices[:end], indptr, width), halo)))
