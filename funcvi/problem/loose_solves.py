"""Riesz solves and projections that start from their predecessors, and stop early."""

import numpy as np

from funcvi.affine.problem import AffineVI, Tolerance
from funcvi.problem.recent_span import RecentSpan
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EXACT, UNSEEN
from funcvi.sets.term_projector import TermProjector
from funcvi.spaces.base import Space

ONE_CYCLE = 1.0  # the relative tolerance that the first V-cycle meets
FAST_RATE = 0.3  # moves that shrink faster than this would be overtaken by the errors
KEPT_SOLUTIONS, KEPT_MOVES = 6, 4


def _first_share(rtol: float, share: float) -> float:
    """One step may solve the whole problem, so a first solve is as accurate as the answer."""
    return float(np.clip(UNSEEN * rtol, EXACT, share))


class LooseRiesz:
    def __init__(self, space: Space, rtol: float) -> None:
        self._space, self._rtol = space, rtol
        self._span = RecentSpan(self._space, KEPT_SOLUTIONS)
        self._last_functional = self._last = np.zeros(self._space.size)

    def __call__(self, g: Vector, share: float, scale: float = np.inf) -> Vector:
        """The representative of `g`, to this share of its own norm or of a smaller `scale`."""
        if (known := self._multiple_of_last(g)) is not None:
            return known
        space, solver = self._space, self._space.solver
        space.work["riesz_solves"] += 1
        if self._span.is_empty:
            share = _first_share(self._rtol, share)
        r = self._span.nearest(g)
        defect = g - space.gram @ r
        correction = solver.solve(defect, ONE_CYCLE)
        r = r + correction
        change = np.sqrt(abs(space.ranks.dot(correction, defect)))
        size = np.sqrt(abs(space.ranks.dot(r, g)))
        if change > (tolerance := max(share * min(size, scale), EXACT * size)):
            r = r + solver.solve(g - space.gram @ r, tolerance / change)
        self._span.add(r)
        self._last_functional, self._last = g, r
        return r

    def _multiple_of_last(self, g: Vector) -> Vector | None:
        """A step rule and a correction often ask for the same difference, scaled."""
        ranks = self._space.ranks
        energy = ranks.dot(self._last_functional, self._last)
        factor = ranks.dot(g, self._last) / energy if energy else 0.0
        is_multiple = ranks.all(np.abs(g - factor * self._last_functional) <= EXACT * np.abs(g))
        return factor * self._last if is_multiple else None


class LooseProjection:
    """For a projector whose inner problems go to multigrid, which can stop early."""

    def __init__(self, projector: TermProjector, rtol: float) -> None:
        self._projector, self._space, self._rtol = projector, projector.space, rtol
        self.terms = projector.terms
        self._span = RecentSpan(self._space, KEPT_MOVES)
        self._last: Vector | None = None
        self._move, self._rate = np.inf, 1.0

    def __call__(self, x: Vector, g: Vector, share: float) -> Vector:
        """P(x + r) for the representative r of `g`, to this share of the last move or the next."""
        space, projector = self._space, self._projector
        space.work["projections"] += 1
        if self._last is None:
            rtol = _first_share(self._rtol, share)
            y = projector.proximal_step(x, -g, self.terms, Tolerance(rtol)).y
            self._move = space.norm(y - x)
        else:
            share = max(share * min(self._rate / FAST_RATE, 1.0), EXACT)
            guess, force, way = self._predict(self._last, space.gram @ (self._last - x) - g)
            problem = AffineVI(space.gram, guess, force, self.terms)
            tolerance = Tolerance(share, share * max(way, self._move))
            y = projector.solver.solve(problem, tolerance, np.zeros(len(x))).y
            move = self._span.add(y - self._last)
            self._move, self._rate = move, move / self._move if move < self._move else 1.0
        self._last = y
        return y

    def _predict(self, last: Vector, force: Vector) -> tuple[Vector, Vector, float]:
        """A point no worse than `last`, along the recent moves; its force; and the way to it."""
        space, (lower, upper) = self._space, self.terms.bounds
        is_free = (lower < last) & (last < upper)
        move = np.clip(last - self._span.nearest(force * is_free) * is_free, lower, upper) - last
        response = space.gram @ move
        gain, square = space.ranks.dots((-force, move), (move, response))
        if not (gain > 0 and 0 < square < np.inf):
            return last, force, 0.0
        length = min(gain / square, 1.0)
        return last + length * move, force + length * response, length * np.sqrt(square)
