"""The choice among the diagonal, the multigrid and the direct solver, for one matrix."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.advection import skewness
from funcvi.linalg.diagonal import DiagonalSolver
from funcvi.linalg.direct import DirectSolver
from funcvi.linalg.factors import Options, has_petsc_options
from funcvi.linalg.layout import NO_LAYOUT, Layout
from funcvi.linalg.matrix import EXACT, Matrix
from funcvi.linalg.stalling import Stalled
from funcvi.runtime.parallel import Indices, Vector

if TYPE_CHECKING:
    from funcvi.linalg.multigrid.solver import Multigrid

# Up to this size pivoting is done before the compiled smoothers have loaded.
PIVOTING_SIZE = 1500
QUICK_PIVOTING_SIZE = 50_000  # under strong advection
DENSE_SHARE = 0.1  # of the entries; a fuller matrix has nothing to gain from coarsening
# Up to this many entries, a factorisation pays for itself in a few linear solves; or in many.
FACTOR_ENTRIES, REUSED_FACTOR_ENTRIES = 100_000, 2_000_000
START_RTOL = 1e-2  # for a solve that only finds the active set for the user's solver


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
        layout: Layout = NO_LAYOUT,
    ) -> None:
        self.matrix, self.prefix, self.ranks, self.free = matrix, prefix, matrix.ranks, kinds >= 0
        self.is_users = has_petsc_options(prefix)  # PETSc's options choose the linear solver
        self.last_answer: Vector | None = None
        self.is_patient = True  # with an active set that is slow to settle
        self._kinds, self._work, self.layout = kinds, work, layout
        earlier = like._direct if like else None
        self._direct: DirectSolver = DirectSolver(
            matrix, self.free, work, Options(prefix, layout.blocks), earlier
        )
        self._multigrid: Multigrid | None = None
        self._template: Multigrid | None = (like._multigrid or like._template) if like else None
        size, entries = matrix.halo.global_size, self.ranks.sum(matrix.rows.nnz)
        is_serial = self.ranks.size == 1
        self.is_small = is_serial and (size <= PIVOTING_SIZE or entries > DENSE_SHARE * size**2)
        limit = REUSED_FACTOR_ENTRIES if is_reused else FACTOR_ENTRIES
        self.is_cheap_to_factor = is_serial and entries <= limit
        self.has_positive_diagonal = self.ranks.all(matrix.diagonal[self.free] > 0)
        self.suits_multigrid = self.has_positive_diagonal and not self.is_small

    @property
    def has_levels(self) -> bool:
        return self._multigrid is not None

    def under(self, prefix: str) -> "BoxSolver":
        """This solver, unless PETSc options under either prefix tell the two apart."""
        if not (has_petsc_options(prefix) or self.is_users):
            return self
        return BoxSolver(self.matrix, self._kinds, self._work, prefix, self, layout=self.layout)

    @property
    def multigrid(self) -> "Multigrid":
        if self._multigrid is None:
            from funcvi.linalg.multigrid.solver import Multigrid  # Numba is slow to import

            self._multigrid = Multigrid(
                self.matrix, self._kinds, self._work, self.layout, self._template
            )
            self._template = None
        return self._multigrid

    @cached_property
    def _diagonal(self) -> DiagonalSolver | None:
        if not (self.has_positive_diagonal and self.matrix.is_diagonal):
            return None
        return DiagonalSolver(self.matrix.diagonal, self.free)

    def solve(self, b: Vector, rtol: float = EXACT) -> Vector:
        """Solve A x = b, with x = 0 on the fixed unknowns."""
        if self._diagonal is not None:
            return self._diagonal.solve(b)
        prefers_factor = self.is_cheap_to_factor and rtol <= EXACT
        if self.suits_multigrid and not prefers_factor and not self.is_users:
            try:
                return self.multigrid.solve(b, rtol)
            except InnerSolveFailed as failure:
                self._note_failure(failure)
        return self._direct.solve(b)

    def solve_checked(
        self, b: Vector, rtol: float, is_solved: Callable[[Vector], bool], most_cycles: int
    ) -> Vector:
        """As `solve`, but multigrid must also satisfy `is_solved`, or else is given up."""
        if self._diagonal is not None:
            return self._diagonal.solve(b)
        if self.suits_multigrid and not self.is_users:
            try:
                return self.multigrid.solve(b, rtol, is_solved, most_cycles)
            except InnerSolveFailed:
                self.suits_multigrid = False
        return self._direct.solve(b)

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
        start = None if guess is None else guess - x
        move = self._bounded(-g, (lower, upper), start, rtol, atol)
        y = np.clip(x + move, *box)
        np.copyto(y, box[0], where=move <= lower)
        np.copyto(y, box[1], where=move >= upper)
        return y, move

    def _bounded(
        self, b: Vector, box: tuple[Vector, Vector], start: Vector | None, rtol: float, atol: float
    ) -> Vector:
        if self._diagonal is not None:
            return self._diagonal.solve_bounded(b, box)
        if self.suits_multigrid and not self._is_all_flow:
            try:
                if not self.is_users:
                    return self.multigrid.solve_bounded(b, box, start, rtol, atol)
                start = self.multigrid.solve_bounded(b, box, start, START_RTOL, 0.0)
            except InnerSolveFailed as failure:
                self._note_failure(failure)
                if isinstance(failure, Stalled) and failure.best is not None:
                    start = failure.best
        start = np.clip(np.zeros(len(b)) if start is None else start, *box)
        return self._direct.solve_bounded(b, box, start, self.is_patient, (rtol, atol))

    @cached_property
    def _is_all_flow(self) -> bool:
        """Whether multigrid's smoother is likely to fail, while pivoting takes few steps."""
        matrix = self.matrix
        if self.ranks.size > 1 or matrix.halo.size > QUICK_PIVOTING_SIZE or matrix.is_symmetric:
            return False
        return skewness(matrix, self.free) > 1

    def _note_failure(self, failure: InnerSolveFailed) -> None:
        # Advection and stalling recur; otherwise a symmetric matrix may only have had a bad start.
        self.suits_multigrid = self.matrix.is_symmetric and not isinstance(failure, Stalled)
