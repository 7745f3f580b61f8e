"""Solves with one matrix, with bounds or without, by the quickest means that applies."""

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.linalg import splu

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.factors import Factor, has_petsc_options
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.pivoting import pivot
from funcvi.parallel import Indices, Mask, Vector

if TYPE_CHECKING:
    from funcvi.multigrid.solver import Multigrid

EXACT = 1e-12
# Up to this size pivoting is done before the compiled smoothers have loaded.
PIVOTING_SIZE = 1500
# Up to this many entries, a factorisation pays for itself in a few linear solves.
FACTOR_ENTRIES = 100_000


class BoxSolver:
    """`kinds` gives each unknown's component, or −1 where it is fixed.

    `like` is the solver of an earlier matrix, whose multigrid levels serve again if they suit.
    `is_reused` promises many linear solves, and so favours a factorisation.
    """

    def __init__(
        self,
        matrix: Matrix,
        kinds: Indices,
        work: Counter[str],
        prefix: str,
        like: "BoxSolver | None" = None,
        is_reused: bool = False,
    ) -> None:
        self.matrix, self.prefix, self.ranks = matrix, prefix, matrix.ranks
        self.is_users = has_petsc_options(prefix)  # PETSc's options choose the linear solver
        self.last_answer: Vector | None = None
        self._kinds, self._free, self._work = kinds, kinds >= 0, work
        self._factors: dict[bool, Factor] = {}
        self._multigrid: Multigrid | None = None
        self._coarsened_for = matrix.diagonal
        self._template = None
        if like is not None and like._multigrid is not None and self._resembles(like):
            self._template, self._coarsened_for = like._multigrid, like._coarsened_for
        size, entries = matrix.halo.global_size, self.ranks.sum(matrix.rows.nnz)
        is_serial = self.ranks.size == 1
        self._is_small = is_serial and (size <= PIVOTING_SIZE or entries > 0.1 * size**2)
        limit = FACTOR_ENTRIES * (20 if is_reused else 1)
        self._is_cheap_to_factor = is_serial and entries <= limit
        self._is_positive = self.ranks.all(matrix.diagonal[self._free] > 0)
        self._suits_multigrid = self._is_positive and not self._is_small

    def _resembles(self, other: "BoxSolver") -> bool:
        with np.errstate(all="ignore"):
            ratio = np.log(self.matrix.diagonal / other._coarsened_for)[self._free]
        return self.ranks.max(ratio) + self.ranks.max(-ratio) <= np.log(4)

    def under(self, prefix: str) -> "BoxSolver":
        """This solver, unless PETSc options under either prefix tell the two apart."""
        if not (has_petsc_options(prefix) or self.is_users):
            return self
        return BoxSolver(self.matrix, self._kinds, self._work, prefix, like=self)

    @property
    def multigrid(self) -> "Multigrid":
        if self._multigrid is None:
            from funcvi.multigrid.solver import Multigrid  # Numba is slow to import

            self._multigrid = Multigrid(self.matrix, self._kinds, self._work, self._template)
            self._template = None
        return self._multigrid

    @cached_property
    def _inverse_diagonal(self) -> Vector | None:
        if not (self._is_positive and self.matrix.is_diagonal):
            return None
        return self._free / np.where(self._free, self.matrix.diagonal, 1.0)

    def _factor(self, free: Mask) -> Factor:
        # Riesz maps and projections alternate, so each keeps its own factorisation.
        is_linear = self.ranks.all(free == self._free)
        factor = self._factors.get(is_linear)
        if factor is None or not self.ranks.all(factor.free == free):
            factor = self._factors[is_linear] = Factor(self.matrix, free, self.prefix)
            self._work["factorizations"] += 1
        return factor

    def solve(self, b: Vector, rtol: float = EXACT) -> Vector:
        """Solve A x = b, with x = 0 on the fixed unknowns."""
        if self._inverse_diagonal is not None:
            return b * self._inverse_diagonal
        prefers_factor = self._is_cheap_to_factor and rtol <= EXACT
        if self._suits_multigrid and not prefers_factor and not self.is_users:
            try:
                return self.multigrid.solve(b, rtol)
            except InnerSolveFailed:
                self._note_failure()
        return self._factor(self._free)(b)

    def step(
        self,
        x: Vector,
        g: Vector,
        box: tuple[Vector, Vector],
        guess: Vector | None,
        rtol: float = EXACT,
        atol: float = 0.0,
    ) -> tuple[Vector, Vector]:
        """Find y in the box with (A(y − x) + g)·(z − y) ≥ 0 for all z in it; return y and y − x.

        The tolerances bound the error of y − x in A's energy norm. Solving for that difference
        keeps a short step accurate.
        """
        lower, upper = box[0] - x, box[1] - x
        if self._inverse_diagonal is not None:
            move = np.clip(-g * self._inverse_diagonal, lower, upper)
        else:
            start = None if guess is None else guess - x
            move = self._bounded(-g, (lower, upper), start, rtol, atol)
        y = np.clip(x + move, *box)
        np.copyto(y, box[0], where=move <= lower)
        np.copyto(y, box[1], where=move >= upper)
        return y, move

    def _bounded(
        self, b: Vector, box: tuple[Vector, Vector], start: Vector | None, rtol: float, atol: float
    ) -> Vector:
        if self._suits_multigrid:
            try:
                if not self.is_users:
                    return self.multigrid.solve_bounded(b, box, start, rtol, atol)
                # The user's solver does the solving; this only spares it most active-set steps.
                start = self.multigrid.solve_bounded(b, box, start, 1e-2, 0.0)
            except InnerSolveFailed:
                self._note_failure()
        start = np.clip(np.zeros(len(b)) if start is None else start, *box)
        return pivot(self.matrix, self._factor, b, *box, start)

    def _note_failure(self) -> None:
        # Advection defeats multigrid every time; a symmetric matrix may only have had a bad start.
        self._suits_multigrid = self.matrix.is_symmetric

    def is_positive_definite(self) -> bool:
        """Decided by the pivots of a small matrix; a large one is tried on its coarsest level."""
        if not (self._is_positive and self.matrix.is_symmetric):
            return False
        if self.matrix.is_diagonal:
            return True
        if not (self._is_small or self._is_cheap_to_factor):
            try:
                self.multigrid.solve(np.random.default_rng(0).normal(size=len(self._free)), 1e-3)
            except InnerSolveFailed:
                return False
            return self.multigrid.linear_cycle.coarsest_is_definite()
        rows = self.matrix.restricted_to(self._free).tocsc()
        try:
            factors = splu(rows, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        pivots = factors.U.diagonal()[factors.perm_c] / rows.diagonal()
        return bool(np.all(factors.perm_r == factors.perm_c) and pivots.min() > 1e-11)
