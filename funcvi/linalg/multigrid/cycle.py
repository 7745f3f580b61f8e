"""The V-cycle, with the active unknowns of its top level switched off."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg

from funcvi.linalg.halo import Exchange, csr
from funcvi.linalg.multigrid import galerkin, smoothers
from funcvi.linalg.multigrid.hierarchy import COARSEST_SIZE, Hierarchy, Level
from funcvi.runtime.parallel import Mask, Vector

# Both are relative to the diagonal of the coarsest matrix.
COARSEST_SHIFT, LEAST_EIGENVALUE = 1e-12, 1e-10


class TruncatedLevel:
    """A level's matrix under the current active set, with its work vectors."""

    def __init__(self, level: Level, is_top: bool) -> None:
        indptr, indices, data = level.rows
        self.level = level
        self.rows = level.rows if is_top else (indptr, indices, data.copy())
        self.inverse = level.inverse.copy()
        self.off = np.zeros(level.width, bool)
        self.defect, self.load = np.zeros(level.width), np.zeros(level.size)

    @cached_property
    def _row_exchange(self) -> Exchange:
        matrix = self.level.matrix
        return matrix.halo.ghost_row_exchange(matrix.rows.indptr)

    def share_rows(self) -> None:
        if self.level.ranks.size > 1:
            self.rows[2][self.level.matrix.rows.nnz :] = self._row_exchange(self.rows[2])

    def dense_matrix(self) -> np.ndarray:
        """The whole matrix, on every rank."""
        level, (indptr, indices, data) = self.level, self.rows
        end = indptr[level.size]
        rows = csr(data[:end], indices[:end], indptr[: level.size + 1], level.width)
        return np.vstack(level.ranks.gather(level.halo.globalize(rows).toarray()))

    def dense_solver(self) -> Callable[[Vector], Vector]:
        ranks, halo = self.level.ranks, self.level.halo
        scale = np.sqrt(np.concatenate(ranks.gather(self.inverse)))
        matrix = scale[:, None] * self.dense_matrix() * scale
        # Truncation can make coarse functions dependent, and the matrix singular.
        matrix[np.diag_indices_from(matrix)] += np.where(scale > 0, COARSEST_SHIFT, 1.0)
        factors = linalg.lapack.dgetrf(matrix)[:2]
        mine = slice(halo.start, halo.start + halo.size)

        def solve(load: Vector) -> Vector:
            whole = np.concatenate(ranks.gather(load))
            return (scale * linalg.lapack.dgetrs(*factors, scale * whole)[0])[mine]

        return solve


class Cycle:
    """An approximate inverse of level `top`'s matrix on the unknowns that are not active."""

    def __init__(self, hierarchy: Hierarchy, top: int = 0) -> None:
        self.level, self.is_symmetric = hierarchy.levels[top], hierarchy.is_symmetric
        self._transfers = hierarchy.transfers[top:]
        self._levels = [TruncatedLevel(each, each is self.level) for each in hierarchy.levels[top:]]
        self._is_small = hierarchy.levels[-1].halo.global_size <= COARSEST_SIZE
        self._coarsest: Callable[[Vector], Vector] | None = None

    def truncate(self, active: Mask) -> int:
        """Switch `active` off, and return how many unknowns changed sides."""
        top, level = self._levels[0], self.level
        off = level.halo.extend(active)
        changed = off != top.off
        count = int(level.ranks.sum(np.count_nonzero(changed[: level.size])))
        if count == 0:
            return 0
        top.off, self._coarsest = off, None
        moved = np.flatnonzero(changed[: level.size])
        top.inverse[moved] = level.inverse[moved] * ~active[moved]
        stale = galerkin.touched_columns(top.rows, changed, level.size)
        for fine, coarse, transfer in zip(
            self._levels, self._levels[1:], self._transfers, strict=False
        ):
            _, prolongation, restriction = transfer
            stale = fine.level.halo.extend(stale)
            stale = galerkin.touched_columns(prolongation, stale, coarse.level.size)
            rows = np.flatnonzero(stale)
            galerkin.recompute(rows, restriction, fine.rows, prolongation, fine.off, coarse.rows)
            smoothers.invert_diagonal(coarse.rows, rows, coarse.inverse)
            coarse.off = coarse.level.halo.extend(coarse.inverse == 0)
            coarse.share_rows()
        return count

    def free_product(self, level: Level, x: Vector) -> Vector:
        """The matrix of `level` times `x`, zero on the active set."""
        level.halo.update(x)
        out = np.zeros(level.size)
        smoothers.masked_multiply_add(level.rows, self._levels[0].inverse, x, out)
        return out

    def __call__(self, load: Vector, depth: int = 0) -> Vector:
        """One V-cycle from zero. The answer has room for its ghosts."""
        here = self._levels[depth]
        halo, x = here.level.halo, np.zeros(here.level.width)
        is_last = depth == len(self._transfers)
        if is_last and self._is_small:
            self._coarsest = self._coarsest or here.dense_solver()
            x[: halo.size] = self._coarsest(load)
            return x
        if self.is_symmetric:
            smoothers.sweep_from_zero(here.rows, here.inverse, load, x, here.defect)
            halo.update(x)
            smoothers.subtract_ghosts(here.rows, here.inverse, here.level.border, x, here.defect)
        else:
            smoothers.gauss_seidel(here.rows, here.inverse, load, x, False)
            halo.update(x)
            smoothers.masked_defect(here.rows, here.inverse, load, x, here.defect)
        if not is_last:
            coarse, (_, prolongation, restriction) = self._levels[depth + 1], self._transfers[depth]
            halo.update(here.defect)
            smoothers.multiply(restriction, here.defect, coarse.load)
            correction = self(coarse.load, depth + 1)
            coarse.level.halo.update(correction)
            smoothers.masked_multiply_add(prolongation, here.inverse, correction, x)
            halo.update(x)
        smoothers.gauss_seidel(here.rows, here.inverse, load, x, True)
        return x

    def coarsest_is_definite(self) -> bool:
        """False proves that the top matrix is not positive definite either."""
        if not self._is_small:
            return True
        last = self._levels[-1]
        matrix = last.dense_matrix()
        on = np.diag(matrix) != 0
        scale = np.abs(np.diag(matrix))[on] ** -0.5
        scaled = scale[:, None] * matrix[np.ix_(on, on)] * scale
        return bool(np.all(np.linalg.eigvalsh(scaled) > LEAST_EIGENVALUE))
