"""Proofs that the set is empty, or that an inner problem has no solution (after Farkas).

For forces ν that the constraints could exert, and a direction e with Mᵀe = Λᵀν, any solution has

    g·e + Φ∞(e) + the greatest ν·Λd in the set ≥ 0,

so there is none if that is negative beyond rounding. If e = 0, the set is even empty.
"""

from collections.abc import Sequence

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm, relative_energy
from funcvi.affine.interior_point.rows import Rows
from funcvi.affine.interior_point.system import NewtonSystem
from funcvi.affine.maps import Values
from funcvi.affine.problem import AffineVI
from funcvi.errors import EmptySet, NoSolution
from funcvi.linalg.routes import transposed
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON, NOISE, TINY

UNRESISTED = 1e-10  # the net force along a free motion, over the gross one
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

    def _normalised(self, e: Vector, rises: list[Values]) -> tuple[Vector, list[Values]]:
        """So that no square underflows."""
        size = self._ranks.peaks(e, *rises).max() or 1.0
        return e / size, [each / size for each in rises]

    def _witnesses(self, rises: list[Values]) -> Witnesses:
        return [rows.barrier.witness(rise) for rows, rise in zip(self._rows, rises, strict=True)]

    def refuse_empty(self, direction: Vector, rises: list[Values], system: NewtonSystem) -> None:
        """The forces must cancel to rounding, or the set might only be far away.

        Where they nearly do, the firm rows take up the rest. An adjoint carries forces too.
        """
        is_adjoint, last = self._norm.is_adjoint, 1 / SURPLUS
        e, rises = self._normalised(-direction * is_adjoint, rises)
        while True:
            witnesses = self._witnesses(rises)
            doubt = self._net(e, witnesses)[1]
            if doubt > last / 2 or self._room(e, witnesses, max(doubt, NOISE)) >= 0:
                return
            if doubt <= NOISE:
                raise EmptySet
            rises, last = list(map(np.multiply, rises, system.firm)), doubt
            change, more = system.solve(self._net(e, self._witnesses(rises))[0])
            rises = [(a + b) * firm for a, b, firm in zip(rises, more, system.firm, strict=True)]
            e = e - change * is_adjoint

    def refuse_motion(self, e: Vector, rises: list[Values]) -> None:
        """Given that Me = −Λᵀν. Along a direction without energy, Mᵀ acts as 0, as −M or as M."""
        e, rises = self._normalised(e, rises)
        if abs(relative_energy(self._problem.matrix, e, self._stiffness)) > EPSILON:
            return
        forces = self._witnesses(rises)
        for way, witnesses in (e, []), (e, forces), (-e, forces):
            is_free = self._net(way, witnesses)[1] <= UNRESISTED
            if is_free and self._room(way, witnesses, UNRESISTED) < 0:
                raise NoSolution(way)

    def _net(self, e: Vector, witnesses: Witnesses) -> tuple[Vector, float]:
        """Mᵀe − Λᵀν, and its size over that of its terms."""
        net, gross = self._transpose @ e, self._transpose.magnitude(e)
        for rows, (force, _) in zip(self._rows, witnesses, strict=False):
            net, gross = net - rows.spread(force), gross + rows.gross(force)
        gross += self._stiffness * np.abs(e) * ~self._norm.is_adjoint
        weights = self._norm.free / np.sqrt(self._stiffness)
        left, whole = self._ranks.peaks(weights * net, weights * gross)
        return net, left / max(whole, TINY)

    def _room(self, e: Vector, witnesses: Witnesses, doubt: float) -> float:
        """The left side of the inequality, with a margin for the net force's `doubt`."""
        problem, margin, roots = self._problem, SURPLUS * doubt, np.sqrt(self._stiffness)
        motion = e * ~self._norm.is_adjoint
        reach, size = self._ranks.peaks(problem.x, roots * motion)
        blur = doubt * size / roots * self._norm.free
        room = problem.g @ e + SURPLUS * np.abs(problem.g) @ blur
        room += NOISE * problem.matrix.magnitude(problem.x) @ np.abs(e)
        for rows, (force, most) in zip(self._rows, witnesses, strict=False):
            work = rows.barrier.dot(force, rows.barrier.z)
            room += rows.share * (most - work + margin * np.abs(work)).sum()
            room += margin * reach * rows.gross(force).sum()
        return self._ranks.sum(room) + problem.terms.recession(motion, blur)
