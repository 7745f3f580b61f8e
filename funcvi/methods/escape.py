"""Newton steps that run away, as those of a body that is pulled off its only support do."""

import numpy as np

from funcvi.errors import Diverged
from funcvi.methods.line_search import PUSHES_FOR_EVER
from funcvi.problem.bound import BoundProblem
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector
from funcvi.spaces.fields import ratios

DROWNED = 1e-10  # a force this small beside the terms that cancel in it has moved the iterate far
SIGNIFICANT = 1e-3  # the share of a step's peak at which an unknown takes part in it
SIZEABLE = 1e-6  # of the iterate; a shorter step may be rounding
UNDIMINISHED, STEPS = 0.7, 3  # a push that keeps this share of itself, so many times in a row


class EscapeWatch:
    def __init__(self, problem: BoundProblem) -> None:
        self._problem, self._fields = problem, problem.space.fields
        self._pushes, self._streaks = np.full(self._fields.count, np.inf), np.zeros(1)

    def refuse_escape(self, tangent: Tangent, force: Vector, step: Vector) -> None:
        """Raises `Diverged` if, far out, steps that no bound faces leave the push as it was."""
        fields, (lower, upper), sizes = self._fields, self._problem.bounds, np.abs(step)
        work, reach = np.abs(fields.sums(force * step)), fields.peaks(step)
        is_escaping = work < DROWNED * fields.sums(tangent.terms * sizes)
        is_escaping &= reach > SIZEABLE * fields.peaks(tangent.x)
        if is_escaping.any():
            faces_bound = np.isfinite(np.where(step < 0, lower, upper))
            is_escaping &= ~fields.sums(
                faces_bound & (sizes > SIGNIFICANT * fields.spread(reach))
            ).astype(bool)
        pushes, before = ratios(work, fields.sums(sizes)), self._pushes
        self._pushes = pushes
        self._streaks = (self._streaks + 1) * (is_escaping & (pushes >= UNDIMINISHED * before))
        if np.any(self._streaks >= STEPS):
            raise Diverged(PUSHES_FOR_EVER)
