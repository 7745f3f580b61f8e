"""Iterates that wander off at a steady pace, as they do where there is no solution."""

from typing import NamedTuple

from funcvi.errors import Breakdown
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector

FIRST_LOOK = 30  # steps; then whenever their number has doubled
PROGRESS = 0.7  # a residual that has fallen by this factor since the last look is no drift
# The drift is followed for these multiples of the residual. No run could take that many steps.
DISTANCES = (1e4, 1e7, 1e10, 1e13)
UNDIMINISHED = 1e-2  # the share of the push that must be left all the way
HORIZON = 1e30  # the set must be open this far
LEVEL = 0.9  # a push that still falls by more, as a logarithm's does, may end
LEAST_UNIT = 1e-9  # of the iterate, in place of a smaller residual


class Mark(NamedTuple):
    steps: int
    x: Vector
    residual: float


class DriftTest:
    def __init__(self, problem: BoundProblem) -> None:
        self._problem, self._space = problem, problem.space
        self._mark: Mark | None = None
        self._stagnant: tuple[Mark, Mark] | None = None  # set on the check that finds it

    def note(self, steps: int, x: Vector, residual: float) -> None:
        last, now, self._stagnant = self._mark, Mark(steps, x, residual), None
        if steps >= (FIRST_LOOK if last is None else 2 * last.steps):
            self._mark = now
            if last is not None and residual >= PROGRESS * last.residual:
                self._stagnant = last, now

    def is_at_rest(self, tolerance: float) -> bool:
        if self._stagnant is None:
            return False
        last, now = self._stagnant
        return self._space.norm(now.x - last.x) <= tolerance

    def is_endless(self) -> bool:
        """Whether the set leaves the drift's direction open, and the operator keeps pushing."""
        if self._stagnant is None or not self._problem.projector.is_exact_from_afar:
            return False
        (last, now), space = self._stagnant, self._space
        if not (length := space.norm(now.x - last.x)) or space.norm(now.x) <= space.norm(last.x):
            return False
        direction = (now.x - last.x) / length
        unit = max(now.residual, LEAST_UNIT * space.norm(now.x))
        try:
            first = -space.ranks.dot(self._problem.functional(now.x), direction)
            pushes = [abs(first)]
            for distance in DISTANCES:
                pushes.append(self._push(now.x, direction, distance * unit))
                if not pushes[-1] > UNDIMINISHED * pushes[0]:
                    return False
            farthest = self._problem.project(now.x + HORIZON * unit * direction)
        except Breakdown:
            return False
        is_open = space.norm(farthest - now.x) > HORIZON * unit / 2
        return is_open and pushes[-1] > LEVEL * pushes[-2]

    def _push(self, x: Vector, direction: Vector, distance: float) -> float:
        """Along the way from `x`, at the point of the set nearest to the one that far on."""
        ahead = self._problem.project(x + distance * direction)
        return -self._space.ranks.dot(self._problem.functional(ahead), ahead - x) / distance
