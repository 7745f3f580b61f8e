"""How the iterates move while the steps double: whether they come to rest, or drift off."""

from funcvi.problem.bound import BoundProblem
from funcvi.problem.recession import refuse_ray
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import HALF_DIGITS, TINY

FIRST_LOOK = 30  # steps; then whenever their number has doubled


class Drift:
    """`left` is the sum of the moves to come, if they go on shrinking as the last two did."""

    def __init__(self, problem: BoundProblem, start: Vector) -> None:
        self._problem, self._start, self._x = problem, start, start
        self._next_look, self._residual = FIRST_LOOK, float("inf")
        self._way: Vector | None = None  # since the last look, if this check is one
        self.left, self._move, self._is_stagnant = float("inf"), 0.0, False

    def note(self, steps: int, x: Vector, residual: float) -> None:
        self._way = x - self._x if steps >= self._next_look else None
        if self._way is not None:
            move = self._problem.space.norm(self._way)
            self.left = move / max(1 - move / max(self._move, TINY), HALF_DIGITS)
            self._move = move * (self._next_look > FIRST_LOOK)  # the first is no guide to the rate
            self._is_stagnant = residual >= self._residual / 2
            self._next_look, self._x, self._residual = 2 * steps, x, residual

    def is_at_rest(self, tolerance: float) -> bool:
        return self._way is not None and self._problem.space.norm(self._way) <= tolerance

    def refuse_endless(self) -> None:
        if self._way is not None and self._is_stagnant:
            refuse_ray(self._problem, self._start, self._way)
