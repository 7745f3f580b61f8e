"""The error of a point, from one linearised correction with the Jacobian's action.

It needs a definite local part, such as a control's cost, against which a small gap means a small
error. Wherever it has a doubt it leaves the point to `polishing`.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from funcvi.errors import InnerSolveFailed, NotFinite
from funcvi.operators import Action
from funcvi.problem.action_model import Guess, Splitting
from funcvi.problem.bound import BoundProblem
from funcvi.problem.joint_action_model import action_model
from funcvi.runtime.parallel import Vector
from funcvi.solving.allowance import Limits
from funcvi.solving.finding import REFUTED, Finding
from funcvi.spaces.fields import ratios

# The gap that may be left, over the allowed error. The rest of the Jacobian may cancel the local
# part in some direction, so the first suffices only after so many products have looked for one.
SMALL_GAP, SEARCHING_PRODUCTS, TINY_GAP = 1e-3, 15, 1e-8
MOST_PRODUCTS = 600
KNOWN = 0.1  # a gap, over the move, at which a point that fails needs no more work
NOISE_MARGIN = 10  # times the effect of jittering the point's last bits
LAST_DIGITS = 1e-10  # relative; a larger error is never put down to rounding
PUSHED_SHARE = 0.1  # of a field's largest force, from which an unknown is probed
STEADY = 0.7  # the share of the Jacobian's slope that a secant must show


def by_action(
    problem: BoundProblem, x: Vector, limits: Limits, polish: Callable[[], Finding]
) -> Finding:
    """`polish` gives the estimate from secants."""
    is_definite = False
    with suppress(InnerSolveFailed, NotFinite):
        action = problem.operator.action_at(x)
        split = Splitting(problem, action, np.zeros(problem.space.fields.count))
        is_definite = bool(split.least_costs().all())
        if is_definite and (finding := _Correction(problem, x, limits, action, split).estimate()):
            return finding
    finding = polish()
    # With a cost there is just one solution, however soft the way to it may be.
    return REFUTED if is_definite and finding.move is None else finding


class _Correction:
    def __init__(
        self, problem: BoundProblem, x: Vector, limits: Limits, action: Action, split: Splitting
    ) -> None:
        self._problem, self._x, self._limits = problem, x, limits
        self._fields, self._ranks = problem.space.fields, problem.space.ranks
        self._action, self._split, self._force = action, split, problem.functional(x)
        self._roots = np.sqrt(split.least_weights())
        self._model = action_model(problem, x, split, self._is_enough)

    def estimate(self) -> Finding | None:
        guess = self._model.solve(np.zeros(len(self._x)), MOST_PRODUCTS)
        move = guess.w + guess.gap
        if np.any(self._fields.norms(move) > self._limits.allowed):
            is_tiny = np.all(self._fields.norms(move) <= LAST_DIGITS * self._limits.norm)
            return None if is_tiny and self._is_rounding() else Finding(move)
        return Finding(move) if all(map(self._is_steady, (move, self._hardest_push()))) else None

    def _is_enough(self, guess: Guess) -> bool:
        fields, allowed = self._fields, self._limits.allowed
        # What is still unknown of the move, in each field.
        doubt = np.maximum(fields.norms(guess.gap), guess.size / self._roots)
        doubt, moves = doubt / self._model.least_slope, fields.norms(guess.w)
        if np.any((moves - doubt > allowed) & (doubt <= KNOWN * moves)):
            return True
        share = SMALL_GAP if self._split.products >= SEARCHING_PRODUCTS else TINY_GAP
        return bool(np.all(doubt <= share * allowed))

    def _is_rounding(self) -> bool:
        problem, x, peaks = self._problem, self._x, self._fields.peaks
        noise = peaks(problem.functional(x + problem.jitter(x)) - self._force)
        return bool(np.all(peaks(problem.unbalanced(x, self._force)) <= NOISE_MARGIN * noise))

    def _hardest_push(self) -> Vector:
        push = -self._problem.unbalanced(self._x, self._force)
        return push * (np.abs(push) >= PUSHED_SHARE * self._fields.spread(self._fields.peaks(push)))

    def _is_steady(self, direction: Vector) -> bool:
        """Whether the slope lasts for the whole promised error, as at a flat root it does not."""
        fields, x = self._fields, self._x
        lengths = np.nan_to_num(
            ratios(2 * self._limits.promised, fields.norms(direction)), posinf=0
        )
        probe = np.clip(x + direction * fields.spread(lengths), *self._problem.bounds)
        if not self._ranks.any(step := probe - x):
            return True
        tangent = fields.sums(step * self._action.product(step))
        secant = fields.sums(step * (self._problem.functional(probe) - self._force))
        return bool(np.all(np.abs(secant - tangent) <= (1 - STEADY) * np.abs(tangent)))
