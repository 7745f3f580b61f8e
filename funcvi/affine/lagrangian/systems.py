"""The linear systems of the augmented Lagrangian: the matrix plus the terms' stiffness."""

from functools import cached_property
from operator import add

import numpy as np
from scipy import sparse

from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.maps import PointMap
from funcvi.affine.terms import Unknowns
from funcvi.errors import InnerSolveFailed
from funcvi.linalg.halo import on_used_columns
from funcvi.linalg.linear_solver import LinearSolver
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over, ran
from funcvi.runtime.rounding import TINY

# A factorisation costs about so many V-cycles, for stencils up to this width and for wider ones.
PLANE_CYCLES, PLANE_STENCIL, SOLID_CYCLES = 50, 13, 300
EARLY_DEFECT, LAST_DEFECT = 10, 1  # times rtol
FAR_ABOVE = 10
STRICT = 1e-4  # a solve with a smaller rtol takes many cycles under any penalty
FEW = 0.2  # of the unknowns


class Systems:
    def __init__(
        self,
        norm: EnergyNorm,
        maps: list[PointMap],
        unknowns: Unknowns,
        prefix: str,
        like: LinearSolver | None,
    ) -> None:
        self.norm, self.maps, self._unknowns, self._prefix = norm, maps, unknowns, prefix
        self.last_solver, self._rows = like, norm.matrix.global_rows()
        self.too_stiff = np.inf  # the level from which multigrid has failed
        self._bare = self._bare_solver(like)

    def _solver_of(self, matrix: Matrix, like: LinearSolver | None) -> LinearSolver:
        kinds, work, layout = self._unknowns.kinds, self._unknowns.work, self._unknowns.layout
        return LinearSolver(matrix, kinds, work, self._prefix, like, layout=layout)

    def _bare_solver(self, like: LinearSolver | None) -> LinearSolver | None:
        """If the terms reach few unknowns, the levels of the matrix alone can serve every step."""
        matrix = self.norm.matrix
        reached = np.any([each.reach(np.ones(each.count, bool)) for each in self.maps], axis=0)
        if matrix.ranks.sum(reached.sum()) > FEW * matrix.halo.global_size:
            return None
        solver = self._solver_of(matrix, like)
        return solver if solver.suits_multigrid and not solver.is_users else None

    @property
    def reusable(self) -> LinearSolver | None:
        return self._bare or self.last_solver

    def assemble(self, blocks: list[np.ndarray], level: float) -> LinearSolver:
        ranks, last, rows = self.norm.ranks, self.last_solver, self._rows
        for points, each in zip(self.maps, blocks, strict=True):
            rows = on_used_columns(ranks, add, rows, points.weighted(each))
        self._level = level
        if level >= self.too_stiff or (last is not None and not last.suits_multigrid):
            rows = self._in_full_pattern(rows)
        matrix = Matrix.from_rows(rows, ranks)
        self.last_solver = self._solver_of(matrix, last)
        self.last_solver.suits_multigrid &= level < self.too_stiff
        return self.last_solver

    def solve(self, solver: LinearSolver, load: Vector, rtol: float, enough: Vector) -> Vector:
        """A step below `enough` is within the tolerance, and one far above it is not the last."""
        load = load * self.norm.free
        norm, work, could_cycle = self.norm, self._unknowns.work, solver.suits_multigrid

        def is_solved(x: Vector) -> bool:
            # Under a stiff penalty a cycle may miss the soft modes, and its steps do not show it.
            defect, size = norm.of_force(load - solver.matrix @ x), norm.of_step(x)
            share = np.where(size > FAR_ABOVE * enough, EARLY_DEFECT, LAST_DEFECT)
            return bool(np.all(defect <= share * rtol * (size + enough)))

        work["linear_solves"] += 1
        if could_cycle and self._bare is not None:
            try:
                ran("patched multigrid")
                return self._bare.multigrid.solve(
                    load, rtol, is_solved, PLANE_CYCLES, solver.matrix
                )
            except InnerSolveFailed as failure:
                handed_over("patched multigrid", "linear multigrid", failure)
                self._bare = None
        before = work["v_cycles"]
        x = solver.solve_checked(load, rtol, is_solved, self._most_cycles)
        if could_cycle and not solver.suits_multigrid:
            self.too_stiff = min(self.too_stiff, self._level)
        elif rtol > STRICT and work["v_cycles"] - before > self._most_cycles / 2:
            self.too_stiff = min(self.too_stiff, 2 * self._level)  # the next round would fail
        return x

    @cached_property
    def _most_cycles(self) -> int:
        assert self.last_solver is not None
        matrix, ranks = self.last_solver.matrix, self.norm.ranks
        components = ranks.max(self._unknowns.kinds.astype(float)) + 1
        stencil = ranks.sum(matrix.rows.nnz) / matrix.halo.global_size / components
        return PLANE_CYCLES if stencil <= PLANE_STENCIL else SOLID_CYCLES

    def _in_full_pattern(self, rows: sparse.csr_array) -> sparse.csr_array:
        """With stored zeros where other steps have entries, so that one analysis serves all."""
        rows = sparse.csr_array(rows + self._pattern)
        rows.sort_indices()
        rows.data[np.abs(rows.data) <= TINY] = 0.0
        return rows

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        pattern, random = abs(self._rows), np.random.default_rng(0)
        for points in self.maps:
            blocks = random.uniform(1, 2, (points.width, points.width, points.count))
            pattern = pattern + abs(points.weighted(blocks))
        pattern.data[:] = TINY
        return pattern
