"""Proofs that the set is empty, or that an inner problem has no solution (after Farkas).

Let ν be forces that the constraints could exert, and e a direction, with Mᵀe = Λᵀν. Any solution has

    g·e + Φ∞(e) + the greatest ν·Λd in the set ≥ 0,

so there is none if that is negative beyond rounding. If e = 0, there is not even a point in the set.
"""

from collections.abc import Callable, Sequence

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm, relative_energy
from funcvi.affine.interior_point.rows import Rows
from funcvi.affine.maps import Values
from funcvi.affine.problem import AffineVI
from funcvi.errors import EmptySet, NoSolution
from funcvi.linalg.rounding import EPSILON, NOISE, TINY
from funcvi.linalg.routes import transposed
from funcvi.runtime.parallel import Mask, Ranks, Vector

# Forces below one of these shares of the largest are left out, as no part of the proof.
NEGLIGIBLE = 10.0 ** -np.arange(2, 16, 2)
CANCELLED, EACH_CANCELLED = 1e-10, 1e-3  # the net force over the gross one: at most, and anywhere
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

    def refuse_empty(self, direction: Vector, witnesses: Witnesses) -> None:
        """An adjoint only carries forces from a state to its control."""
        if self._proves(-direction * self._norm.is_adjoint, witnesses):
            raise EmptySet

    def refuse_motion(self, e: Vector, witnesses: Witnesses) -> None:
        """Given that Me = −Λᵀν. Along a direction without energy, Mᵀ acts as 0, as −M or as M."""
        if abs(relative_energy(self._problem.matrix, e, self._stiffness)) <= EPSILON:
            if self._proves(e, []) or self._proves(e, witnesses) or self._proves(-e, witnesses):
                raise NoSolution(e)

    def _proves(self, e: Vector, witnesses: Witnesses) -> bool:
        ranks, roots, matrix = self._ranks, np.sqrt(self._stiffness), self._transpose
        forces = [(rows, force) for rows, (force, _) in zip(self._rows, witnesses, strict=False)]
        sizes = [r.barrier.length(force) * np.sqrt(r.give) for r, force in forces] + [
            np.abs(e) * roots
        ]
        ends = np.cumsum([len(each) for each in sizes])

        def sums(chosen: Mask) -> tuple[Vector, Vector]:
            *kept, moving = np.split(chosen, ends[:-1])
            parts = [(r, force * own) for (r, force), own in zip(forces, kept, strict=True)]
            net = matrix @ (e * moving) - sum(r.spread(force) for r, force in parts)
            gross = matrix.magnitude(e * moving) + sum(r.gross(force) for r, force in parts)
            return self._norm.free * net / roots, self._norm.free * gross / roots

        net, gross, reach = ranks.peaks(
            *sums(np.ones(ends[-1], bool)), sizes[-1] * ~self._norm.is_adjoint
        )
        doubt = net / max(gross, reach, TINY)
        if (
            doubt > CANCELLED
            or self._room(e, witnesses, CANCELLED if reach else doubt + NOISE) >= 0
        ):
            return False
        return reach > 0 or cancel_on_each_unknown(np.concatenate(sizes), sums, ranks)

    def _room(self, e: Vector, witnesses: Witnesses, doubt: float) -> float:
        """The left side of the inequality, with a margin."""
        problem, ranks, reach = self._problem, self._ranks, self._ranks.max(np.abs(self._problem.x))
        noise = SURPLUS * doubt * np.abs(problem.g) + NOISE * problem.matrix.magnitude(problem.x)
        room = problem.g @ e + noise @ np.abs(e)
        for rows, (force, most) in zip(self._rows, witnesses, strict=False):
            work = rows.barrier.dot(force, rows.barrier.z)
            room += rows.share * (most - work + SURPLUS * doubt * np.abs(work)).sum()
            room += SURPLUS * doubt * reach * rows.gross(force).sum()
        return ranks.sum(room) + problem.terms.recession(e * ~self._norm.is_adjoint, doubt)


def cancel_on_each_unknown(
    sizes: Vector, sums: Callable[[np.ndarray], tuple[Vector, Vector]], ranks: Ranks
) -> bool:
    """`sums` gives the net and the gross force on each unknown, of the chosen forces.

    A small norm of the net proves too little. With x₁ ≥ 1, x₂ ≥ 2x₁ and so on, the forces halve
    along the chain, and only the last and smallest is left over.
    """
    largest = ranks.max(sizes)
    for share in NEGLIGIBLE:
        net, gross = sums(sizes > share * largest)
        if ranks.all(np.abs(net) <= EACH_CANCELLED * gross):
            return True
    return False
