"""Factorisations on one rank. Each keeps the symbolic work for one sparsity pattern."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from funcvi.errors import SINGULAR, InnerSolveFailed
from funcvi.linalg.advection import downstream_order
from funcvi.linalg.halo import csr
from funcvi.runtime.parallel import Indices, Mask, Vector
from funcvi.runtime.path import handed_over

if TYPE_CHECKING:
    from funcvi.linalg.petsc import Mumps

type Solve = Callable[[Vector], Vector]

# A band is quickest up to this value of size times width squared, or up to this width.
BAND_WORK, NARROW = 2e7, 40
MUMPS_SIZE = 1500  # below it, loading PETSc takes longer than SuperLU
# An analysis by MUMPS serves while this share of the unknowns that it covers is free.
STILL_SUITS = 0.6
# A diagonal pivot serves unless it is this small beside its column, which keeps the ordering.
SMALLEST_PIVOT = 0.01
BALANCING_SWEEPS, BALANCED = 8, 100  # and the ratio of the largest entries that is even enough


class Pattern:
    """The places of a matrix's entries, followed by those of the whole diagonal.

    A new factorisation may overwrite the last one.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        self._indptr, self._indices, self._size = rows.indptr, rows.indices.copy(), rows.shape[0]
        diagonal = np.arange(self._size, dtype=np.int32)
        self._rows = np.concatenate([diagonal.repeat(np.diff(rows.indptr)), diagonal])
        self._columns = np.concatenate([rows.indices, diagonal])
        self._on_diagonal = np.flatnonzero(self._rows == self._columns)
        self._mumps: tuple[Mask, Mask, Mumps] | None = None
        self._order: Indices | None = None

    def fits(self, rows: sparse.csr_array) -> bool:
        is_alike = np.array_equal(rows.indptr, self._indptr)
        return is_alike and np.array_equal(rows.indices, self._indices)

    def factor(
        self, data: Vector, free: Mask, may_iterate: bool, is_symmetric: bool
    ) -> tuple[Solve, Solve | None]:
        """Solves for the matrix with these entries, made diagonal outside `free`.

        The first is exact. There is a second, rough one where that is quicker.
        """
        if not free.any():
            return np.zeros_like, None
        kept = data * self._among(free)[: len(data)]
        values = np.concatenate([kept, ~free * (np.abs(kept).max(initial=0) or 1.0)])
        left, right = self._balance(values)
        rough = None
        if self._band:
            solve = (is_symmetric and self._band.cholesky(values)) or self._band.lu(values)
        elif self._size > MUMPS_SIZE and _has_mumps():
            if may_iterate and self._order is None:
                self._order = downstream_order(csr(data, self._indices, self._indptr, self._size))
            mumps = self._by_mumps(values, free, may_iterate)
            solve, rough = mumps.solve, mumps.solve_roughly if mumps.iterates else None
        else:
            solve = self._by_superlu(values)
        return (lambda b: right * solve(left * b)), rough and (lambda b: right * rough(left * b))

    def _among(self, unknowns: Mask) -> Mask:
        return unknowns.take(self._rows) & unknowns.take(self._columns)

    def _balance(self, values: Vector) -> tuple[Vector, Vector]:
        """Scale rows and columns in place, after Ruiz, so that units do not choose the pivots."""
        left, right = np.ones((2, self._size))
        diagonal = np.bincount(self._rows[self._on_diagonal], values[self._on_diagonal])
        if max(values.max(), -values.min()) <= BALANCED * np.abs(diagonal).min():
            return left, right
        for _ in range(BALANCING_SWEEPS):
            (by_row, by_column), sizes = np.zeros((2, self._size)), np.abs(values)
            np.maximum.at(by_row, self._rows, sizes)
            np.maximum.at(by_column, self._columns, sizes)
            least = min(by_row.min(), by_column.min())
            if least == 0 or by_row.max() <= BALANCED * least:
                break
            left, right = left / np.sqrt(by_row), right / np.sqrt(by_column)
            values /= np.sqrt(by_row).take(self._rows) * np.sqrt(by_column).take(self._columns)
        return left, right

    @cached_property
    def _band(self) -> "_Band | None":
        parts = np.ones(len(self._indices), np.int8), self._indices, self._indptr
        order = reverse_cuthill_mckee(sparse.csr_array(parts, shape=(self._size,) * 2))
        place = np.argsort(order)
        rows, columns = place[self._rows], place[self._columns]
        width = int(np.abs(rows - columns).max())
        if width > NARROW and self._size * width**2 > BAND_WORK:
            return None
        return _Band(order, place, rows, columns, width)

    def _by_mumps(self, values: Vector, free: Mask, may_iterate: bool) -> "Mumps":
        from funcvi.linalg.petsc import Mumps

        if not (self._mumps and _suits(self._mumps[0], free)):
            missed_rtol = self._mumps[2].missed_rtol if self._mumps else 0.0
            self._mumps = None  # frees its factors first
            everything = np.ones(self._size, bool)
            covered = everything if _suits(everything, free) else self._widened(free)
            used = self._among(covered)
            order = np.arange(self._size) if self._order is None else self._order
            mumps = Mumps(order[covered[order]], self._rows[used], self._columns[used], missed_rtol)
            self._mumps = covered, used, mumps
        _, used, mumps = self._mumps
        mumps.load(values[used], may_iterate)
        return mumps

    def _widened(self, free: Mask) -> Mask:
        """With the neighbours, which the next step of pivoting may set free."""
        covered = np.zeros(self._size, bool)
        covered[self._rows[free.take(self._columns)]] = True
        return covered

    def _by_superlu(self, values: Vector) -> Solve:
        columns = sparse.csc_array((values, (self._rows, self._columns)), shape=(self._size,) * 2)
        columns.eliminate_zeros()
        # The symmetric ordering fills in ruinously once the pivots leave the diagonal.
        largest = abs(columns).max(axis=0).toarray().ravel()
        keeps_diagonal = np.all(np.abs(columns.diagonal()) >= SMALLEST_PIVOT * largest)
        ordering = "MMD_AT_PLUS_A" if keeps_diagonal else "COLAMD"
        try:
            return splu(columns, ordering, SMALLEST_PIVOT).solve
        except RuntimeError:
            raise InnerSolveFailed(SINGULAR) from None


class _Band:
    """LAPACK's band factorisations, after a renumbering. The entries' `rows` are in its numbers."""

    def __init__(
        self, order: Indices, place: Indices, rows: Indices, columns: Indices, width: int
    ) -> None:
        self._order, self._place, self._width = order, place, width
        self._slots = (3 * width + 1) * columns + 2 * width + rows - columns
        self._lower = np.flatnonzero(rows >= columns)
        self._lower_slots = (width * columns + rows)[self._lower]

    def cholesky(self, values: Vector) -> Solve | None:
        """None if the matrix is not positive definite."""
        order, place = self._order, self._place
        stored = np.bincount(self._lower_slots, values[self._lower], len(order) * (self._width + 1))
        factors, failure = lapack.dpbtrf(stored.reshape(len(order), -1).T, 1, overwrite_ab=True)
        if failure:
            handed_over("band Cholesky", "band LU", "the matrix is not positive definite")
            return None
        return lambda b: lapack.dpbtrs(factors, b[order], 1)[0][place]

    def lu(self, values: Vector) -> Solve:
        order, place, width = self._order, self._place, self._width
        stored = np.bincount(self._slots, values, len(order) * (3 * width + 1))
        band = stored.reshape(len(order), -1).T
        factors, pivots, failure = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        if failure:
            raise InnerSolveFailed(SINGULAR)
        return lambda b: lapack.dgbtrs(factors, width, width, b[order], pivots)[0][place]


def _suits(covered: Mask, free: Mask) -> bool:
    return not (free & ~covered).any() and bool(free.sum() >= STILL_SUITS * covered.sum())


def _has_mumps() -> bool:
    from petsc4py import PETSc

    return PETSc.Sys.hasExternalPackage("mumps")
