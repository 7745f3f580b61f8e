"""Norms that come from a matrix, with one number for each field, as each has its own units."""

from functools import cached_property

import numpy as np

from funcvi.affine.terms import Unknowns
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.rounding import EXACT, TINY


class EnergyNorm:
    """‖d‖² = |d·Md| in each field. `stiffness` is a positive stand-in for the diagonal."""

    def __init__(self, matrix: Matrix, unknowns: Unknowns) -> None:
        self.matrix, self.ranks, self.free = matrix, matrix.ranks, unknowns.kinds >= 0
        self.count = int(self.ranks.max(unknowns.fields.astype(float))) + 1
        self.masks = [(unknowns.fields == index) & self.free for index in range(self.count)]
        has_diagonal = matrix.diagonal != 0
        self.empty: Mask = self.free & (False if matrix.empty_rows is None else matrix.empty_rows)
        self.stiffness = self.filled(
            matrix.stiffness if unknowns.stiffness is None else unknowns.stiffness
        )
        self.is_adjoint = unknowns.fields < 0
        # A pressure has no energy of its own.
        self.has_energy = (has_diagonal | self.empty) & self.free & ~self.is_adjoint
        self._rough = EXACT * self.stiffness * self.has_energy  # a rigid motion needs a norm too

    @cached_property
    def is_energy(self) -> bool:
        """Whether the matrix ought to be monotone as it stands, unlike that of a saddle point."""
        has_one_sign = self.ranks.all((self.matrix.diagonal > 0) | self.empty | ~self.free)
        return has_one_sign and (self.count == 1 or self.matrix.is_symmetric)

    def filled(self, stiffness: Vector) -> Vector:
        """With each field's mean in place of 0."""
        stiffness = stiffness.copy()
        for mask in self.masks:
            known = stiffness[mask & (stiffness > 0)]
            total, count = self.ranks.sums([known.sum(), len(known)])
            mean = total / max(count, 1)
            stiffness[mask & (stiffness == 0)] = mean
        return np.where(stiffness > 0, stiffness, 1.0)

    def of_step(self, step: Vector) -> Vector:
        parts = [step * mask for mask in self.masks]
        squares = [[p @ (self.matrix @ p), p @ (self._rough * p)] for p in parts]
        return np.sqrt(np.abs(self.ranks.sums(np.array(squares))).sum(axis=1))

    def of_force(self, force: Vector) -> Vector:
        """√(f·D⁻¹f) for the stiffness D: the energy norm of the step that a rough force causes."""
        squares = force * force / self.stiffness * self.has_energy
        return np.sqrt(self.ranks.sums(np.array([squares @ mask for mask in self.masks])))

    def field_of(self, unknowns: Mask) -> int:
        """Of the fields with an energy, the one that holds most of these."""
        own = [mask & self.has_energy for mask in self.masks]
        counts = np.array([[np.count_nonzero(unknowns & each), each.any()] for each in own])
        shared, has_any = self.ranks.sums(counts).T
        return int((shared + (has_any > 0)).argmax())


def relative_energy(matrix: Matrix, e: Vector, stiffness: Vector | float = 0.0) -> float:
    """e·Me over the size of its terms, with a `stiffness` for rows that have none."""
    rough = np.abs(e) @ matrix.magnitude(e) + e @ (stiffness * e)
    energy, rough = matrix.ranks.sums([e @ (matrix @ e), rough])
    return float(energy / max(rough, TINY))
