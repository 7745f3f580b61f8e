"""Proofs that the set is empty, or that an inner problem has no solution (after Farkas).

Let ν be forces that the constraints could exert, and e a direction, with Mᵀe = Λᵀν. Any solution has

    g·e + Φ∞(e) + the greatest ν·Λd in the set ≥ 0,

so there is none if that is negative beyond rounding. If e = 0, there is not even a point in the set.
"""

from collections.abc import Sequence

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm, relative_energy
from funcvi.affine.interior_point.rows import Rows
from funcvi.affine.maps import Values
from funcvi.affine.problem import AffineVI
from funcvi.errors import EmptySet, NoSolution
from funcvi.linalg.rounding import EPSILON, NOISE, TINY
from funcvi.linalg.routes import transposed
from funcvi.runtime.parallel import Vector

CANCELLED = 1e-10  # the net force, over the gross one
SURPLUS = 100  # times what is left of the net force, by which the inequality must fail


type Witnesses = Sequence[tuple[Values, Vector]]  # for each of the rows: ν, and the greatest ν·z


class Certificates:
    """Tests a solver's directions. `stiffness` gives each unknown its weight."""

    def __init__(
        self, problem: AffineVI, norm: EnergyNorm, stiffness: Vector, rows: list[Rows]
    ) -> None:
        self._problem, self._norm, self._ranks, self._rows = problem, norm, norm.ranks, rows
        self._stiffness, matrix = stiffness, problem.matrix
        self._transpose = matrix if matrix.is_symmetric else transposed(matrix)

    def _witnesses(self, rises: list[Values]) -> Witnesses:
        return [rows.barrier.witness(rise) for rows, rise in zip(self._rows, rises, strict=True)]

    def refuse_empty(self, direction: Vector, rises: list[Values], aim: Vector) -> None:
        """A solver that `aim`s far away may be on its way to a set that is only far."""
        reach = self._ranks.max(np.abs(self._problem.x) + np.abs(aim) * ~self._norm.is_adjoint)
        # An adjoint only carries forces from a state to its control.
        if self._proves(-direction * self._norm.is_adjoint, self._witnesses(rises), reach):
            raise EmptySet

    def refuse_motion(self, e: Vector, rises: list[Values]) -> None:
        """Given that Me = −Λᵀν. Along a direction without energy, Mᵀ acts as 0, as −M or as M."""
        if abs(relative_energy(self._problem.matrix, e, self._stiffness)) > EPSILON:
            return
        witnesses, reach = self._witnesses(rises), self._ranks.max(np.abs(self._problem.x))
        if any(self._proves(*each, reach) for each in ((e, []), (e, witnesses), (-e, witnesses))):
            raise NoSolution(e)

    def _proves(self, e: Vector, witnesses: Witnesses, reach: float) -> bool:
        """With a margin for what is left of the net force, on points up to this `reach`."""
        problem, ranks, roots = self._problem, self._ranks, np.sqrt(self._stiffness)
        pairs, motion = list(zip(self._rows, witnesses, strict=False)), e * ~self._norm.is_adjoint
        net = self._transpose @ e - sum(rows.spread(force) for rows, (force, _) in pairs)
        gross = sum((rows.gross(force) for rows, (force, _) in pairs), np.zeros(len(e)))
        weights, whole = self._norm.free / roots, gross + self._transpose.magnitude(e)
        left, whole, moved = ranks.peaks(weights * net, weights * whole, roots * motion)
        doubt = left / max(whole, moved, TINY)
        if doubt > CANCELLED:
            return False
        margin = SURPLUS * (CANCELLED if moved else doubt + NOISE)
        noise = margin * np.abs(problem.g) + NOISE * problem.matrix.magnitude(problem.x)
        room = problem.g @ e + noise @ np.abs(e) + margin * reach * gross.sum()
        for rows, (force, most) in pairs:
            work = rows.barrier.dot(force, rows.barrier.z)
            room += rows.share * (most - work + margin * np.abs(work)).sum()
        return ranks.sum(room) + problem.terms.recession(motion, margin / SURPLUS) < 0
