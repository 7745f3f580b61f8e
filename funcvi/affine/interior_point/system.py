"""Newton's system [M + ρD + ΣΛᵀKΛ, Bᵀ; −B, C], for the step and the stiff rows' forces.

D is the unknowns' stiffness. K is that of the soft rows, and B has the stiff ones, with the
compliance C. With ρ at the level of rounding, the matrix is regular whenever M is monotone.
"""

import os
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from funcvi.affine.interior_point.rows import Rows
from funcvi.affine.maps import Values
from funcvi.affine.problem import AffineVI
from funcvi.linalg.factors import OWN_OPTIONS, Factor
from funcvi.linalg.halo import on_used_columns
from funcvi.linalg.matrix import EPSILON, Matrix
from funcvi.linalg.routes import transposed
from funcvi.linalg.serial_factors import Pattern
from funcvi.linalg.stack import Stack
from funcvi.runtime.parallel import Vector

RHO = float(os.environ.get("RHO", 4 * EPSILON))


class NewtonSystem:
    def __init__(self, problem: AffineVI, stiffness: Vector, rows: list[Rows]) -> None:
        matrix, self._unknowns, self._rows = problem.matrix, problem.terms.unknowns, rows
        self._ranks, self._stiffness = matrix.ranks, stiffness
        self._shift = RHO * np.where(matrix.diagonal < 0, -1, 1)
        self._base = matrix.global_rows()
        self._pattern: Pattern | None = None
        self.delta = float(os.environ.get('D0', 1e-8))

    def factorise(self, compliances: list[Values]) -> None:
        ranks, size = self._ranks, len(self._stiffness)
        parts = [each.assemble(own, self.delta) for each, own in zip(self._rows, compliances, strict=True)]
        total = reduce(lambda a, b: on_used_columns(ranks, add, a, b), (p[0] for p in parts), self._base)
        matrix, self._counts = Matrix.from_rows(total, ranks), [len(each[2]) for each in parts]
        weights = np.maximum(self._stiffness, np.abs(matrix.diagonal))
        matrix = matrix.plus(Matrix.from_diagonal(self._shift * weights, ranks))
        if ranks.any(self._counts):
            B = Matrix.from_rows(sparse.vstack([each[1] for each in parts]), ranks, size)
            C = np.concatenate([each[2] for each in parts])
            blocks = {(0, 1): transposed(B), (1, 0): B.scaled(-1.0), (1, 1): Matrix.from_diagonal(C, ranks)}
            matrix = Stack([size, len(C)], ranks).matrix({(0, 0): matrix, **blocks})
            weights = np.append(weights, C + B.magnitude(weights**-0.5) ** 2)
        self._scale = weights**-0.5
        is_free = np.append(self._unknowns.kinds >= 0, np.ones(sum(self._counts), bool))
        matrix = matrix.scaled_on_both_sides(self._scale)
        matrix.rows.sort_indices()  # so that the last analysis fits
        self._factor = Factor(matrix, is_free, OWN_OPTIONS, self._pattern)
        self._pattern = self._factor.pattern
        self._unknowns.work.update(factorizations=1, linear_solves=1)

    def solve(self, load: Vector, offsets: list[Values]) -> tuple[Vector, list[Values]]:
        """Δd and each Δλ, with MΔd + ΣΛᵀΔλ = load and compliance·Δλ = ΛΔd + offset."""
        loads = [each.loads(e) for each, e in zip(self._rows, offsets, strict=True)]
        whole = np.concatenate([load - sum(each[0] for each in loads), *(each[1] for each in loads)])
        found = self._scale * self._factor.unchecked(self._scale * whole)
        step, *kept = np.split(found, np.cumsum([len(load), *self._counts])[:-1])
        parts = zip(self._rows, offsets, kept, strict=True)
        return step, [each.rises(step, e, own) for each, e, own in parts]

    def balance(self, step, rises):
        dual = self._ranks.sum(sum((r * r * e.stiff * e.give).sum() for r, e in zip(rises, self._rows)))
        primal = self._ranks.dot(step * step, self._stiffness)
        if dual > 0 and os.environ.get("ADAPT", "1") == "1":
            self.delta = float(np.clip(np.sqrt(EPSILON * primal / dual), 1e-13, 1e-3))
