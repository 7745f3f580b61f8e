"""When multigrid gives way to a direct solver."""

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector
from funcvi.runtime.stagnation import Stagnation

# A factorisation costs about as much as a V-cycle for every so many unknowns across the mesh.
WIDTH_PER_CYCLE, LEAST_PATIENCE = 12, 6
# A whole run of pivoting costs about so many V-cycles, up to so many entries.
PIVOTING_CYCLES, PIVOTING_ENTRIES = 200, 1_000_000


class CyclesStalled(InnerSolveFailed):
    """`best` is an iterate to start from, if the cycles made any headway."""

    def __init__(self, cycles: int, best: Vector | None) -> None:
        super().__init__(f"Multigrid did not converge in {cycles} cycles.")
        self.best = best


class CycleBudget:
    """Raises `CyclesStalled` once the cycles have cost as much as pivoting would.

    Without symmetry, also once the error has not halved for as long as a factorisation takes.
    """

    def __init__(self, matrix: Matrix) -> None:
        may_factor = matrix.ranks.sum(matrix.rows.nnz) <= PIVOTING_ENTRIES
        self._budget = PIVOTING_CYCLES if may_factor else np.inf
        patience = max(LEAST_PATIENCE, np.sqrt(matrix.halo.global_size) / WIDTH_PER_CYCLE)
        # With symmetry the line search makes headway, however its steps may look.
        self._patience = np.inf if matrix.is_symmetric else patience
        self._errors, self._cycles, self._spent, self._last_work = Stagnation(), 0, 0, 0
        self._best: Vector | None = None

    def observe(self, x: Vector, error: float, v_cycles: int) -> None:
        """`error` is that before the `v_cycles` which led to `x`."""
        self._cycles, self._spent = self._cycles + 1, self._spent + v_cycles
        if self._spent > self._budget:
            raise CyclesStalled(self._cycles, x)
        idle, self._last_work = self._errors.note(error, self._last_work), v_cycles
        if idle >= self._patience:
            raise CyclesStalled(self._cycles, self._best)
        if not idle and self._patience < np.inf and self._cycles > 1:
            self._best = x.copy()
