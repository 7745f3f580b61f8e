"""Proofs that the set is empty, or that an inner problem has no solution (after Farkas).

Let ν be forces that the constraints could exert, and e a direction, with Mᵀe = Λᵀν. Any solution has

    g·e + Φ∞(e) + the greatest ν·Λd in the set ≥ 0,

so there is none if that is negative beyond rounding. If e = 0, there is not even a point in the set.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.interior_point.rows import Rows
from funcvi.affine.problem import AffineVI
from funcvi.errors import EmptySet, NoSolution
from funcvi.linalg.matrix import EPSILON, EXACT, NOISE, Matrix
from funcvi.linalg.routes import transposed
from funcvi.runtime.parallel import Mask, Ranks, Vector

# Forces below one of these shares of the largest are left out, as no part of the proof.
NEGLIGIBLE = 10.0 ** -np.arange(2, 16, 2)
CANCELLED = 1e-3


class Certificates:
    """Tests a solver's directions. `stiffness` gives each unknown its weight."""

    def __init__(self, problem: AffineVI, norm: EnergyNorm, stiffness: Vector) -> None:
        self._problem, self._norm, self._ranks = problem, norm, norm.ranks
        self._weights = norm.free / np.sqrt(stiffness)

    @cached_property
    def _transpose(self) -> Matrix:
        matrix = self._problem.matrix
        return matrix if matrix.is_symmetric else transposed(matrix)

    def check(self, direction: Vector, rows: Sequence[Rows]) -> None:
        """Raises `EmptySet` or `NoSolution` if this direction, with the rows' Δλ, proves it."""
        # An adjoint only carries forces from a state to its control.
        if self._proves(-direction * self._norm.is_adjoint, rows):
            raise EmptySet
        if is_free_motion(self._problem, direction) and self._room(direction, []) < 0:
            raise NoSolution(direction)
        # MΔd = −ΛᵀΔλ, and Mᵀ is −M or M where it has no energy.
        if any(self._proves(sign * direction, rows) for sign in (1, -1)):
            raise NoSolution(direction)

    def _room(self, e: Vector, rows: Sequence[Rows]) -> float:
        problem, ranks = self._problem, self._ranks
        room = ranks.dot(problem.g + NOISE * np.sign(e) * (np.abs(problem.g) + problem.matrix.magnitude(problem.x)), e)
        for each in rows:
            force, most = each.barrier.witness()
            work, gross = each.pairing(force, each.barrier.z), ranks.sum(each.gross(force).sum())
            room += ranks.sum(each.barrier.share * (most - work + EXACT * np.abs(work)).sum())
            room += EXACT * gross * ranks.max(np.abs(problem.x))
        return room + (problem.terms.recession(e) if ranks.any(e * ~self._norm.is_adjoint) else 0.0)

    def _proves(self, e: Vector, rows: Sequence[Rows]) -> bool:
        ranks, weights, matrix = self._ranks, self._weights, self._transpose
        forces = [each.barrier.witness()[0] for each in rows]
        sizes = [np.sqrt(r.pairing(f, f) * r.give) for r, f in zip(rows, forces, strict=True)]
        sizes.append(np.abs(e) / np.where(weights > 0, weights, 1.0))
        ends = np.cumsum([len(each) for each in sizes])

        def sums(chosen: Mask) -> tuple[Vector, Vector]:
            *kept, moving = np.split(chosen, ends[:-1])
            parts = [(r, f * own) for r, f, own in zip(rows, forces, kept, strict=True)]
            net = matrix @ (e * moving) - sum(r.spread(f) for r, f in parts)
            gross = matrix.magnitude(e * moving) + sum(r.gross(f) for r, f in parts)
            return weights * net, weights * gross

        net, gross = ranks.peaks(*sums(np.ones(ends[-1], bool)))
        if not net < EXACT * gross or not self._room(e, rows) < 0:
            return False
        if ranks.any(e * ~self._norm.is_adjoint) and not is_unstrained(self._problem.matrix, e):
            return False
        return cancel_on_each_unknown(np.concatenate(sizes), sums, ranks)


def is_unstrained(matrix: Matrix, e: Vector) -> bool:
    """Whether e·Me is lost in the rounding of its terms."""
    energy, rough = matrix.ranks.dots((e, matrix @ e), (np.abs(e), matrix.magnitude(e)))
    return abs(energy) <= EPSILON * rough


def is_free_motion(problem: AffineVI, e: Vector) -> bool:
    """Whether Mᵀe = 0, to rounding."""
    matrix, free = problem.matrix, problem.terms.unknowns.kinds >= 0
    rough = matrix.ranks.dot(e * e, matrix.stiffness)
    image = (matrix if matrix.is_symmetric else transposed(matrix)) @ e * free
    left = matrix.ranks.dot(image, image / np.where(matrix.stiffness > 0, matrix.stiffness, 1.0))
    return is_unstrained(matrix, e) and left <= (EPSILON if matrix.is_symmetric else EXACT**2) * rough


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
        if ranks.all(np.abs(net) <= CANCELLED * gross):
            return True
    return False
