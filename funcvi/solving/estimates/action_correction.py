"""The error of a point, from one linearised correction with the Jacobian's action.

It needs a definite local part, such as a control's cost, against which a small gap means a small
error. Where that fails, it hands over to finite differences.
"""

from collections.abc import Callable

import numpy as np

from funcvi.affine.algorithms.matrix_free import Iterate
from funcvi.errors import InnerSolveFailed, NotFinite
from funcvi.operators import Action
from funcvi.problem.bound import BoundProblem
from funcvi.problem.splitting import Splitting
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over
from funcvi.runtime.rounding import UNSEEN
from funcvi.solving.estimates.corrections import PUSHED_SHARE
from funcvi.solving.estimates.estimate import REFUTED, ErrorEstimate
from funcvi.solving.tolerances import Limits
from funcvi.spaces.fields import ratios

# The gap that may be left, over the allowed error. The rest of the Jacobian may cancel the local
# part in some direction, so the first suffices only after so many products have looked for one.
SMALL_GAP, SEARCHING_PRODUCTS, TINY_GAP = 1e-3, 15, 1e-8
MOST_PRODUCTS = 600
STEADY = 0.7  # the share of the Jacobian's slope that a secant must show


def by_action(
    problem: BoundProblem, x: Vector, limits: Limits, by_secants: Callable[[], ErrorEstimate]
) -> ErrorEstimate:
    is_definite = False
    try:
        action = problem.operator.action_at(x)
        split = Splitting(problem, action, np.zeros(problem.space.fields.count))
        if not (is_definite := bool(split.least_costs().all())):
            raise InnerSolveFailed("The Jacobian has no definite local part.")
        return _Correction(problem, x, limits, action, split).estimate()
    except (InnerSolveFailed, NotFinite) as failure:
        handed_over("error estimate by the action", "finite differences", failure)
    estimate = by_secants()
    # With a cost there is just one solution, however soft the way to it may be.
    return REFUTED if is_definite and estimate.correction is None else estimate


class _Correction:
    def __init__(
        self, problem: BoundProblem, x: Vector, limits: Limits, action: Action, split: Splitting
    ) -> None:
        self._problem, self._x, self._limits = problem, x, limits
        self._fields, self._ranks = problem.space.fields, problem.space.ranks
        self._action, self._split, self._force = action, split, problem.functional(x)
        self._roots = np.sqrt(split.least_weights())

    def estimate(self) -> ErrorEstimate:
        solution = self._split.solve(self._x, self._is_enough, np.zeros(len(self._x)))
        correction, limits = solution.last.w + solution.last.gap, self._limits
        left = solution.problem.terms.unbalanced(self._x, solution.with_reactions(self._force))
        errors = self._fields.norms(correction)
        probes = correction, self._largest_part(-left)
        if np.all(errors <= limits.allowed) and not all(map(self._is_steady, probes)):
            raise InnerSolveFailed("The operator does not follow its Jacobian.")
        return ErrorEstimate(correction, solution=solution)

    def _is_enough(self, iterate: Iterate) -> bool:
        if self._split.products > MOST_PRODUCTS:
            raise InnerSolveFailed("GMRES takes too many products.")
        fields, allowed = self._fields, self._limits.allowed
        # A bound on the error of the iterate, in each field.
        errors = np.maximum(fields.norms(iterate.gap), iterate.size / self._roots)
        errors, sizes = errors / iterate.least_slope, fields.norms(iterate.w)
        if np.any((sizes - errors > allowed) & (errors <= UNSEEN * sizes)):
            return True
        share = SMALL_GAP if self._split.products >= SEARCHING_PRODUCTS else TINY_GAP
        return bool(np.all(errors <= share * allowed))

    def _largest_part(self, push: Vector) -> Vector:
        return push * (np.abs(push) >= PUSHED_SHARE * self._fields.spread(self._fields.peaks(push)))

    def _is_steady(self, direction: Vector) -> bool:
        """Whether the slope lasts for the whole promised error, as at a flat root it does not."""
        fields, x = self._fields, self._x
        lengths = np.nan_to_num(
            ratios(2 * self._limits.promised, fields.norms(direction)), posinf=0
        )
        probe = self._problem.clip(x + direction * fields.spread(lengths))
        if not self._ranks.any(step := probe - x):
            return True
        tangent = fields.sums(step * self._action.product(step))
        secant = fields.sums(step * (self._problem.functional(probe) - self._force))
        return bool(np.all(np.abs(secant - tangent) <= (1 - STEADY) * np.abs(tangent)))
