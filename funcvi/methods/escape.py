"""Newton steps that run away, as those of a body that is lifted off its only support do."""

import numpy as np

from funcvi.affine.normal_form import Terms
from funcvi.errors import Diverged, NotFinite
from funcvi.methods.line_search import PUSHES_FOR_EVER
from funcvi.problem.bound import BoundProblem
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Mask, Vector
from funcvi.spaces.fields import ratios

DROWNED = 1e-10  # a force this small beside the terms that cancel in it has moved the iterate far
SIGNIFICANT = 1e-3  # the share of a step's peak at which an unknown takes part in it
SIZEABLE = 1e-6  # of the iterate; a shorter step may be rounding
UNDIMINISHED, STEPS = 0.7, 3  # a push that keeps this share of itself, so many times in a row
UNSTRAINED = 1e-15  # a step's energy, over its diagonal's part
# What a push must have to spare: of its parts, and of the terms that cancel in it.
SURPLUS, ROUNDING = 1e-6, 1e-13
FURTHER = (30, 1000)  # times a step, or the way from the start


class EscapeTest:
    def __init__(self, problem: BoundProblem, terms: Terms, start: Vector) -> None:
        self._terms = terms
        self._problem, self._fields, self._start = problem, problem.space.fields, start
        self._pushes, self._streaks = np.full(self._fields.count, np.inf), np.zeros(1)
        self._drowned_steps = 0

    def refuse_escape(self, tangent: Tangent, force: Vector, step: Vector) -> None:
        """Raises `Diverged` if, far out, the operator pushes as ever where no bound is ahead."""
        fields, sizes = self._fields, np.abs(step)
        work, reach = np.abs(fields.sums(force * step)), fields.peaks(step)
        is_drowned = work < DROWNED * fields.sums(tangent.magnitudes * sizes)
        is_escaping = is_drowned & (reach > SIZEABLE * fields.peaks(tangent.x))
        if is_escaping.any():
            is_escaping &= ~self._faces_a_bound(step, reach)
        pushes, before = ratios(work, fields.sums(sizes)), self._pushes
        self._pushes = pushes
        self._streaks = (self._streaks + 1) * (is_escaping & (pushes >= UNDIMINISHED * before))
        is_away = self._streaks >= STEPS
        if is_away.any() and self._pushes_along(tangent.x, force, step * fields.spread(is_away)):
            raise Diverged(PUSHES_FOR_EVER)
        # Further out still, rounding scatters the steps, but the way that they came is clear.
        self._drowned_steps += int(is_drowned.any())
        if self._drowned_steps == STEPS:
            self._drowned_steps = 0
            way = (tangent.x - self._start) * fields.spread(is_drowned)
            if self._pushes_along(tangent.x, force, way):
                raise Diverged(PUSHES_FOR_EVER)

    def refuse_free_motion(self, tangent: Tangent, force: Vector, step: Vector) -> None:
        """If Jd = 0 for the step d, and the terms' recession function cannot stop its load."""
        problem, dot = self._problem, self._problem.space.ranks.dot
        image = (tangent @ step) * (problem.space.kinds >= 0)
        strain = max(abs(dot(step, image)), dot(image, ratios(image, tangent.matrix.stiffness)))
        if strain > UNSTRAINED * tangent.matrix.rough_energy(step):
            return
        push, noise = -dot(force, step), ROUNDING * dot(tangent.magnitudes, np.abs(step))
        if push - SURPLUS * dot(np.abs(force), np.abs(step)) - noise <= self._terms.recession(step, 1e-7):
            return
        if problem.operator.matrix is not None or self._pushes_along(tangent.x, force, step):
            raise Diverged(PUSHES_FOR_EVER)

    def _faces_a_bound(self, step: Vector, reach: Vector) -> Mask:
        lower, upper = self._terms.bounds
        takes_part = np.abs(step) > SIGNIFICANT * self._fields.spread(reach)
        return self._fields.sums(takes_part & np.isfinite(np.where(step < 0, lower, upper))) > 0

    def _pushes_along(self, x: Vector, force: Vector, way: Vector) -> bool:
        problem, dot = self._problem, self._problem.space.ranks.dot
        if (push := -dot(force, way)) <= 0:
            return False
        for factor in FURTHER:
            try:
                ahead = self._terms.clip(x + factor * way)
                left = -dot(problem.functional(ahead), ahead - x) / factor
            except NotFinite:
                return False
            resistance = (self._terms.value(ahead) - self._terms.penalty(x)) / factor
            if not max(UNDIMINISHED * push, resistance) < left < push / UNDIMINISHED:
                return False
        return True
