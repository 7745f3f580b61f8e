"""Newton's system [M + ΣΛᵀKΛ + ρD, Bᵀ; −B, C], for the step and the kept rows' forces.

K is the stiffness of the eliminated rows, and B has the kept ones, with the compliance C. D is the
diagonal. With ρ at the level of rounding, the matrix is regular whenever M is monotone.

A few stiff rows are kept. Many would repeat each other, as in a plug, and so fill the factors.
They are softened instead, and the iteration makes up for that as the method of multipliers does.
"""

from functools import partial, reduce
from operator import add

import numpy as np
from scipy import sparse

from funcvi.affine.interior_point.rows import Rows
from funcvi.affine.maps import Values
from funcvi.affine.problem import AffineVI
from funcvi.linalg.factors import Factor
from funcvi.linalg.halo import on_used_columns
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.options import OWN_OPTIONS
from funcvi.linalg.routes import transposed
from funcvi.linalg.serial_factors import Pattern
from funcvi.linalg.stack import Stack
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON, HALF_DIGITS, NOISE

MOST_KEPT = 300
SOFTEST = 1e-3  # the largest compliance, over its give, at which a row may count as stiff


class NewtonSystem:
    def __init__(self, problem: AffineVI, stiffness: Vector, rows: list[Rows]) -> None:
        matrix, self._unknowns, self._rows = problem.matrix, problem.terms.unknowns, rows
        self._ranks, self._stiffness, self._base = matrix.ranks, stiffness, matrix.global_rows()
        self._signs = np.where(matrix.diagonal < -HALF_DIGITS * stiffness, -1.0, 1.0)
        self._pattern: Pattern | None = None
        self.least = HALF_DIGITS  # the compliance, over its give, of a softened row

    def factorise(
        self, compliances: list[Values], rho: float = NOISE / 4, least: float = 0.0
    ) -> None:
        ranks, size = self._ranks, len(self._stiffness)
        pairs = list(zip(self._rows, compliances, strict=True))
        keeps = ranks.sum(sum(each.stiff(own, SOFTEST).sum() for each, own in pairs)) <= MOST_KEPT
        least = SOFTEST if keeps else least or self.least
        self._stiff = [each.stiff(own, least) for each, own in pairs]
        self.firm = [own < SOFTEST * each.give for each, own in pairs]
        parts = [each.assemble(own, least, keeps) for each, own in pairs]
        total = reduce(
            partial(on_used_columns, ranks, add), (each[0] for each in parts), self._base
        )
        matrix, self._counts = Matrix.from_rows(total, ranks), [len(each[2]) for each in parts]
        weights = np.maximum(self._stiffness, np.abs(matrix.diagonal))
        self.shift = rho * self._signs * weights
        matrix = matrix.plus(Matrix.from_diagonal(self.shift, ranks))
        self._has_kept = ranks.any(self._counts)
        if self._has_kept:
            B = Matrix.from_rows(sparse.vstack([each[1] for each in parts]), ranks, size)
            C = Matrix.from_diagonal(np.concatenate([each[2] for each in parts]), ranks)
            blocks = {(0, 0): matrix, (0, 1): transposed(B), (1, 0): B.scaled(-1.0), (1, 1): C}
            matrix = Stack([size, C.halo.size], ranks).matrix(blocks)
            weights = np.append(weights, C.diagonal + B.magnitude(weights**-0.5) ** 2)
        self._scale = weights**-0.5
        matrix = matrix.scaled_on_both_sides(self._scale)
        matrix.rows.sort_indices()  # so that the last analysis fits
        is_free = np.append(self._unknowns.kinds >= 0, np.ones(sum(self._counts), bool))
        self._factor = Factor(matrix, is_free, OWN_OPTIONS, self._pattern)
        self._pattern = self._factor.pattern
        self._unknowns.work.update(factorizations=1, linear_solves=1)

    def solve(
        self, load: Vector, offsets: list[Values] | None = None
    ) -> tuple[Vector, list[Values]]:
        """Δd and each Δλ, with MΔd + ΣΛᵀΔλ = load and compliance·Δλ = ΛΔd + offset."""
        offsets = offsets or [np.zeros(each.shape) for each in self._stiff]
        loads = [each.loads(e) for each, e in zip(self._rows, offsets, strict=True)]
        whole = np.concatenate(
            [load - sum(each[0] for each in loads), *(each[1] for each in loads)]
        )
        found = self._scale * self._solved(self._scale * whole)
        step, *kept = np.split(found, np.cumsum([len(load), *self._counts])[:-1])
        parts = zip(self._rows, offsets, kept, strict=True)
        return step, [each.rises(step, e, own) for each, e, own in parts]

    def _solved(self, b: Vector) -> Vector:
        """Kept rows have tiny pivots, with which a sparse factorisation loses digits."""
        matrix, x = self._factor.matrix, self._factor.unchecked(b)
        for _ in range(2 * self._has_kept):
            defect = (b - matrix @ x) * self._factor.free
            if self._ranks.all(np.abs(defect) <= NOISE * (np.abs(b) + matrix.magnitude(x))):
                break
            x = x + self._factor.unchecked(defect)
        return x

    def balance(self, step: Vector, rises: list[Values]) -> None:
        """Softening by δ costs the energy δ‖Δλ‖², and rounding then ε‖Δd‖²/δ. Make them equal."""
        parts = zip(self._rows, rises, self._stiff, strict=True)
        if dual := self._ranks.sum(
            sum((rise**2 * r.give)[stiff].sum() for r, rise, stiff in parts)
        ):
            primal = self._ranks.dot(step * step, self._stiffness)
            self.least = float(np.clip(np.sqrt(EPSILON * primal / dual), NOISE, SOFTEST))
