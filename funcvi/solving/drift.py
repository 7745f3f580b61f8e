"""Iterates whose residual has stopped falling. They have come to rest, or are drifting off."""

from funcvi.problem.bound import BoundProblem
from funcvi.problem.recession import refuse_ray
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import HALF_DIGITS, TINY

FIRST_LOOK = 30  # steps; then whenever their number has doubled


class Drift:
    """`way` is the move since the last look, on a check that finds the residual not halved.

    `left` is the sum of the moves to come, if they go on shrinking as the last two did.
    """

    def __init__(self, problem: BoundProblem, start: Vector) -> None:
        self._problem, self._start, self._x = problem, start, start
        self._next_look, self._residual = FIRST_LOOK, float("inf")
        self.way: Vector | None = None
        self.left, self._move = float("inf"), 0.0

    def note(self, steps: int, x: Vector, residual: float) -> None:
        self.way = None
        if steps >= self._next_look:
            self.way = x - self._x if residual >= self._residual / 2 else None
            move = self._problem.space.norm(x - self._x)
            self.left = move / max(1 - move / max(self._move, TINY), HALF_DIGITS)
            self._move = move * (self._next_look > FIRST_LOOK)  # the first is no guide to the rate
            self._next_look, self._x, self._residual = 2 * steps, x, residual

    def is_at_rest(self, tolerance: float) -> bool:
        return self.way is not None and self._problem.space.norm(self.way) <= tolerance

    def refuse_endless(self) -> None:
        if self.way is not None:
            refuse_ray(self._problem, self._start, self.way)
