"""Riesz solves and projections that start from their predecessors, and stop early."""

import numpy as np

from funcvi.linalg.matrix import EXACT
from funcvi.problem.bound import BoundProblem
from funcvi.problem.recent_span import RecentSpan
from funcvi.runtime.parallel import Vector
from funcvi.spaces.base import Space

ONE_CYCLE = 1.0  # the relative tolerance that the first V-cycle meets
KEPT_SOLUTIONS, KEPT_MOVES = 6, 4


class LooseRiesz:
    def __init__(self, space: Space) -> None:
        self._space, self._span = space, RecentSpan(space, KEPT_SOLUTIONS)
        self._last_functional = self._last = np.zeros(space.size)

    def __call__(self, g: Vector, share: float, scale: float = np.inf) -> Vector:
        """The representative of `g`, to this share of its own norm or of a smaller `scale`."""
        space = self._space
        if (known := self._multiple_of_last(g)) is not None:
            return known
        space.work["riesz_solves"] += 1
        r = self._span.nearest(g)
        for rtol in (ONE_CYCLE, share):
            defect = g - space.gram @ r
            correction = space.solver.solve(defect, rtol)
            r = r + correction
            change, size = np.sqrt(
                np.abs([space.ranks.dot(correction, defect), space.ranks.dot(r, g)])
            )
            if change <= max(share * min(size, scale), EXACT * size):
                break
        self._span.add(r)
        self._last_functional, self._last = g, r
        return r

    def _multiple_of_last(self, g: Vector) -> Vector | None:
        """A step rule and a correction often ask for the same difference, scaled."""
        ranks = self._space.ranks
        energy = ranks.dot(self._last_functional, self._last)
        factor = ranks.dot(g, self._last) / energy if energy else 0.0
        mismatch = ranks.max(np.abs(g - factor * self._last_functional))
        return factor * self._last if mismatch <= EXACT * ranks.max(np.abs(g)) else None


class LooseBoxProjection:
    def __init__(self, problem: BoundProblem) -> None:
        self._problem, self._space, self._box = problem, problem.space, problem.bounds
        self._span = RecentSpan(self._space, KEPT_MOVES)
        self._last: Vector | None = None
        self._move, self._rate = np.inf, 1.0

    def __call__(self, x: Vector, g: Vector, share: float) -> Vector:
        """P(x + r) for the representative r of `g`, to this share of its way from the last one."""
        space, solver = self._space, self._space.solver
        space.work["projections"] += 1
        if self._last is None:
            # One projection may solve the whole problem.
            rtol = float(np.clip(self._problem.rtol, EXACT, share))
            y, _ = solver.step(x, -g, self._box, solver.last_answer, rtol)
            self._move = space.norm(y - x)
        else:
            # Errors must shrink as fast as the moves do, or they would set the pace.
            share = max(share * self._rate, EXACT)
            guess, force, way = self._predict(self._last, space.gram @ (self._last - x) - g)
            y, _ = solver.step(guess, force, self._box, guess, share, share * way)
            move = self._span.add(y - self._last)
            self._move, self._rate = move, move / self._move if move < self._move else 1.0
        self._last, solver.last_answer = y, y.copy()
        return y

    def holds(self, x: Vector) -> bool:
        return self._space.ranks.all((self._box[0] <= x) & (x <= self._box[1]))

    def _predict(self, last: Vector, force: Vector) -> tuple[Vector, Vector, float]:
        """A point no worse than `last`, along the recent moves; its force; and the way to it."""
        space, (lower, upper) = self._space, self._box
        is_free = (lower < last) & (last < upper)
        move = np.clip(last - self._span.nearest(force * is_free) * is_free, lower, upper) - last
        response = space.gram @ move
        gain, square = -space.ranks.dot(force, move), space.ranks.dot(move, response)
        if not (gain > 0 and 0 < square < np.inf):
            return last, force, 0.0
        length = min(gain / square, 1.0)
        return last + length * move, force + length * response, length * np.sqrt(square)
