"""Any pointwise terms, by an augmented Lagrangian with semismooth Newton steps inside.

A round solves Md + g + Σ Λᵀ dual_prox(λ + ρz) = 0 roughly, updates the multipliers λ and raises
the penalties ρ. Their `level` counts from the softest. The rounds' changes shrink fast, and so
estimate the error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from funcvi.affine.functions import ConvexFunction
from funcvi.affine.lagrangian.central_path import CentralPath
from funcvi.affine.lagrangian.contradiction import refuse_contradiction
from funcvi.affine.lagrangian.penalties import Pair, Penalised, Scale, gross_force
from funcvi.affine.lagrangian.systems import Systems
from funcvi.affine.maps import Values
from funcvi.affine.problem import Tolerance
from funcvi.affine.step_length import step_length
from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import EPSILON, TINY
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over
from funcvi.runtime.stagnation import Stagnation

GROWTH = 5  # of the level
# The stiffest penalty, over the matrix's diagonal. Beyond the first, rounding begins to hide the
# matrix, so only a violation that persists is worth the second.
STIFFEST, STIFFEST_IF_VIOLATED = 1e10, 1e13
MISFIT = 0.6  # a round ends once the model's misfit is this share of the multipliers' change
STEP_RTOL, SENSITIVITY_RTOL = 3e-3, 1e-7
HARD_ROUND, RETREAT = 12, 25  # after so many steps, the level falls by this factor
PATH_ROUND, PATH_STEPS = 8, 45  # so many steps of a round, or of all, lead to the central path
# At its end, a soft penalty tells which points are held; a stiff one would magnify their errors.
SORTING_LEVEL, LEVEL_AFTER_PATH = 1e2, 1e6
WHOLE_STEPS = 5  # of a round without constraints, where a line search mostly slows them down
BALANCING_STEPS, BALANCED = 25, 1e-10  # and the misfit, over the forces, at which they end
MOST_STEPS, UPHILL_STEPS = 300, 2
GOOD_ENOUGH = 1e-4  # relative; if rounding ends the progress before this, the solve has failed
NOISE_MARGIN = 30
# The rates at which the rounds' changes are believed to shrink; the last before any is seen.
BEST_RATE, WORST_RATE, UNKNOWN_RATE = 0.3, 0.9, 0.97
GAIN, IDLE_ROUNDS = 0.5, 4
SLACK_STIFFNESS = 1e-6  # of the penalty, where nothing else holds a body
NAME, SLOW = "augmented Lagrangian", "the active set is slow to settle"
UNSETTLED = (
    "The pointwise terms did not settle. The operator may not be monotone, the problem may have no "
    "solution, or its constraints may leave hardly any room."
)


@dataclass(frozen=True)
class Start:
    """Where a solve has ended, for the next one to begin."""

    level: float
    pairs: list[Pair]
    too_stiff: float  # the level from which multigrid has failed


@dataclass(frozen=True)
class Task:
    """Find the step from `x` that balances the `load`, with the `functions` at these `values`."""

    x: Vector
    load: Vector
    values: list[Values]
    functions: list[ConvexFunction]
    tolerance: Tolerance


class Rounds:
    """`step` and each of the `terms`' pairs hold the solution, once `run` has returned."""

    def __init__(
        self, systems: Systems, scales: list[Scale], task: Task, start: Start | None
    ) -> None:
        self._systems, self._scales, self._task, self._start = systems, scales, task, start
        self._norm, self._matrix = systems.norm, systems.norm.matrix
        self._ranks, self._stiffest, self._steps = systems.norm.ranks, STIFFEST, 0
        self._floor, self._uphill_steps = self._rounding(0.0), 0
        self._has_path = True
        self._begin(start.level if start else 1.0)

    def _rounding(self, forces: Vector | float) -> Vector:
        task = self._task
        terms = NOISE_MARGIN * (np.abs(task.load) + forces) + self._norm.stiffness * np.abs(task.x)
        return EPSILON * self._norm.of_force(terms)

    def _begin(self, level: float) -> None:
        maps, task = self._systems.maps, self._task
        pairs = self._start.pairs if self._start else [None] * len(maps)
        parts = zip(maps, self._scales, task.functions, task.values, pairs, strict=True)
        self.terms = [Penalised(*each) for each in parts]
        self.step, self._is_fresh = np.zeros(len(task.x)), True
        self._set_level(level)

    def _set_level(self, level: float) -> None:
        highest = self._stiffest / min(each.scale.softness for each in self.terms)
        self.level, self._is_at_top = float(np.clip(level, 1.0, highest)), level >= highest
        for term in self.terms:
            term.set_level(self.level, self._stiffest)

    def run(self) -> float:
        """Returns the error that is left, over the step."""
        norm, previous, errors = self._norm, None, Stagnation(GAIN)
        while True:
            before = self.step
            self._round()
            violation, noise = self._by_field([each.end_round() for each in self.terms])
            violation *= violation > NOISE_MARGIN * noise
            if previous is None:
                self._floor = self._rounding(self._gross())
            moved, whole = norm.of_step(self.step - before), norm.of_step(self.step)
            error = np.where(moved <= self._floor, 0.0, _error_after(moved, previous))
            is_stagnant = previous is not None and moved > previous / 2
            is_rounding = is_stagnant & (moved <= norm.rounding_error(self.step, whole))
            error, previous, tolerance = np.maximum(error, violation), moved, self._tolerance(whole)
            if np.all(np.where(is_rounding, violation, error) <= tolerance):
                return self._finish(error, whole)
            if self._is_at_top and np.any(violation > tolerance):
                self._refuse_contradiction()
                handed_over(NAME, "a stiffer penalty", "a constraint is still violated")
                self._stiffest = STIFFEST_IF_VIOLATED
            if self._is_at_top and errors.note((error / tolerance.clip(TINY)).max()) == IDLE_ROUNDS:
                if np.any(error > GOOD_ENOUGH * (whole + norm.of_step(self._task.x))):
                    raise InnerSolveFailed(UNSETTLED)
                return self._finish(error, whole)
            self._set_level(GROWTH * self.level)

    def _gross(self) -> Vector:
        return gross_force(self.terms, [each.pair.force for each in self.terms])

    def _tolerance(self, whole: Vector) -> Vector:
        atol = self._task.tolerance.atol if self._norm.count == 1 else 0.0
        return np.maximum(np.maximum(self._task.tolerance.loosest_rtol * whole, atol), self._floor)

    def _by_field(self, squares: list[Vector]) -> np.ndarray:
        sums = np.zeros((len(squares[0]), self._norm.count))
        for term, each in zip(self.terms, squares, strict=True):
            sums[:, term.scale.field] += each
        return np.sqrt(self._ranks.sums(sums))

    def _round(self) -> None:
        steps = 0
        while self._steps < MOST_STEPS:
            is_inherited, steps = self._is_fresh and self._has_path, steps + 1
            if self._newton_step(steps):
                return
            if is_inherited and (level := self._level_for_change()) < self.level / GROWTH:
                handed_over(NAME, "a restart", "the last solve's penalty is too stiff")
                self._begin(level)
                steps = 0
            elif self._has_path and (steps == PATH_ROUND or self._steps >= PATH_STEPS):
                self._follow_path()
                steps = 0
            elif steps % HARD_ROUND == 0:
                handed_over(NAME, "a softer penalty", SLOW)
                self._set_level(self.level / RETREAT)
        raise InnerSolveFailed(UNSETTLED)

    def _follow_path(self) -> None:
        def solver(blocks: list[np.ndarray], share: float) -> Callable[[Vector], Vector]:
            self._set_level(1 / share)
            return self._linear_solver(blocks)

        path = CentralPath(self._norm, self._task.load, self.terms, self.step)
        level, self._has_path = self.level, False
        if not path.exists:
            return
        handed_over(NAME, "central path", SLOW)
        if not path.follow(solver, self._floor):
            handed_over("central path", NAME, "it did not come close")
            self._set_level(level)
            return
        self.step, self._is_fresh = path.step, True
        self._set_level(SORTING_LEVEL)
        for term, force in zip(self.terms, path.forces, strict=True):
            term.restart(self.step, force)
        self._set_level(LEVEL_AFTER_PATH)

    def _linear_solver(self, blocks: list[np.ndarray]) -> Callable[[Vector], Vector]:
        systems, enough = self._systems, self._tolerance(self._norm.of_step(self.step))
        self._system = systems.assemble(blocks, self.level)
        return partial(systems.solve, self._system, rtol=STEP_RTOL, enough=enough)

    def _level_for_change(self) -> float:
        """From an earlier solve's level, the points would change sides one layer at a time."""
        size, change = (self._norm.of_step(v) for v in (self._task.x + self.step, self.step))
        return max(float((size / change.clip(TINY))[change > 0].min(initial=np.inf)), 1.0)

    def _newton_step(self, number: int) -> bool:
        """The round's step of this number. Returns whether the round is over."""
        self._steps += 1
        # A length that slips would overshoot its kink from the last pair, unless the step is small.
        at_pair = [number == 1 and (self._is_fresh or each.is_indicator) for each in self.terms]
        left = self._matrix @ self.step - self._task.load
        models = zip(self.terms, at_pair, strict=True)
        residual = left + sum(term.map.spread(term.linearise(at)) for term, at in models)
        direction = self._direction(-residual)
        self._refuse_concavity(direction, -residual)
        for term in self.terms:
            term.aim(direction)
        first, rise = left @ direction, direction @ (self._matrix @ direction)

        def slope(t: float) -> float:
            return self._ranks.sum(first + t * rise + sum(each.slope(t) for each in self.terms))

        # Cut short, a step from the last pair would lose the active set. Taken whole, the very
        # first also meets linear equations such as div u = 0, and the later ones keep them.
        is_bold = number <= WHOLE_STEPS and not any(each.is_indicator for each in self.terms)
        length = 1.0 if any(at_pair) or is_bold else step_length(slope)
        self.step, self._is_fresh = self.step + length * direction, False
        misfit, change, noise = self._by_field([each.advance(length) for each in self.terms])
        if not np.isfinite(misfit).all():
            raise InnerSolveFailed(UNSETTLED)
        noise = NOISE_MARGIN * noise + self._floor / np.sqrt(self.level)
        self._misfit = np.maximum(misfit - noise, 0.0)
        is_fit = bool(np.all(self._misfit <= MISFIT * change))
        return is_fit and (length == 1 or self._is_noise(direction))

    def _refuse_concavity(self, direction: Vector, load: Vector) -> None:
        """A step against its own load shows an energy that is not convex. A shift mends that."""
        if self._norm.is_energy and not self._is_noise(direction):
            self._uphill_steps += self._ranks.dot(direction, load) < 0
            if self._uphill_steps > UPHILL_STEPS:
                raise InnerSolveFailed(UNSETTLED)

    def _balance(self) -> None:
        """Finish the last round. The step is right by now, but not yet its forces."""
        scale = self._norm.of_force(self._gross())
        self._prolong(lambda: bool(np.all(self._misfit * np.sqrt(self.level) <= BALANCED * scale)))

    def _prolong(self, is_done: Callable[[], bool]) -> None:
        """Take more steps in the round that has just ended."""
        for term in self.terms:
            term.reopen_round()
        for _ in range(BALANCING_STEPS):
            if is_done():
                break
            self._newton_step(WHOLE_STEPS + 1)
        for term in self.terms:
            term.end_round()

    def _is_noise(self, direction: Vector) -> bool:
        size = self._norm.of_step(self.step) + self._norm.of_step(self._task.x)
        return bool(np.all(self._norm.of_step(direction) <= self._floor + EPSILON * size))

    def _direction(self, load: Vector) -> Vector:
        try:
            return self._linear_solver([each.blocks for each in self.terms])(load)
        except InnerSolveFailed as failure:
            handed_over(NAME, "stiffness on slack points", failure)
            for term in self.terms:
                slack = SLACK_STIFFNESS * term.scale.softness * term.scale.rough
                term.blocks += np.eye(term.map.width)[:, :, None] * slack
            return self._linear_solver([each.blocks for each in self.terms])(load)

    def _refuse_contradiction(self) -> None:
        """The last round goes on for as long as its forces cancel ever better."""
        shares = Stagnation(GAIN)

        def is_done() -> bool:
            witnesses = [t.force for t in self.terms], [t.growth for t in self.terms]
            left = min(
                refuse_contradiction(self._norm, self.terms, w, self.step) for w in witnesses
            )
            return left == 1 or shares.note(left) == IDLE_ROUNDS

        self._prolong(is_done)

    def _finish(self, error: Vector, whole: Vector) -> float:
        if self._task.tolerance.covers_multipliers:
            self._balance()
        norm, x, step = self._norm, self._task.x, self.step.copy()
        for term in self.terms:
            unknowns, exact = term.exact_steps()
            step[unknowns] = exact
        # An answer of 0 has no size against which rounding errors could be small.
        sizes = norm.of_step(x + step) - NOISE_MARGIN * EPSILON * whole
        for mask, is_zero in zip(norm.masks, sizes <= self._floor, strict=True):
            if is_zero:
                zeroed = np.where(mask & norm.has_energy, -x, step)
                step = zeroed if all(t.is_as_feasible(zeroed, step) for t in self.terms) else step
        self.step = step
        return float((error / whole.clip(TINY))[whole > self._floor].max(initial=0.0))

    def sensitivity(self, load: Vector, rtol: float) -> Vector:
        """With the last penalty, which limits its accuracy."""
        rtol, enough = max(rtol, SENSITIVITY_RTOL), np.zeros(self._norm.count)
        return self._systems.solve(self._system, load, rtol, enough)


def _error_after(moved: Vector, previous: Vector | None) -> Vector:
    """The rest of a geometric series with these last two terms."""
    if previous is None:
        return moved / (1 - UNKNOWN_RATE)
    rate = np.clip(moved / previous.clip(TINY), BEST_RATE, WORST_RATE)
    return moved * rate / (1 - rate)
