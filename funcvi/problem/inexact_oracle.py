"""The oracle with fused and inexact solves, under which a method's text stays that of its paper."""

from typing import Any

import numpy as np

from funcvi.problem.bound import BoundProblem
from funcvi.problem.deferred import Deferred
from funcvi.problem.loose_solves import LooseBoxProjection, LooseRiesz
from funcvi.problem.oracle import Oracle
from funcvi.problem.residual import RESIDUAL_RTOL
from funcvi.runtime.parallel import Vector

type Element = Any  # a vector or a `Deferred`, which a method need not tell apart

# A solve may err by this share of a move. After so many operator values the share falls like
# n^(−DECAY), so that the errors have a finite sum, which keeps the methods' convergence.
SHARE, VALUES_AT_FULL_SHARE, DECAY = 0.1, 200, 1.1


def gains_from_loose_solves(problem: BoundProblem) -> bool:
    """Whether exact steps would spend their time in multigrid."""
    solver = problem.space.solver
    if solver.is_small or solver.is_users or problem.space.gram.is_diagonal:
        return False
    if problem.joint or problem.projector.is_nonsmooth:
        return False
    return _has_bounds(problem) or not (solver.is_cheap_to_factor or problem.operator.element)


def _has_bounds(problem: BoundProblem) -> bool:
    return problem.is_box and not problem.is_unconstrained


class InexactOracle(Oracle):
    """`A` gives a `Deferred`, and the other operations solve no more of it than they need."""

    def __init__(self, problem: BoundProblem) -> None:
        super().__init__(problem)
        self.scales.is_loose = True
        self.A, self.P, self.inner, self.norm = self._value, self._project, self._inner, self._norm
        self._riesz, self._zero = LooseRiesz(problem), np.zeros(self.space.size)
        self._onto_box = LooseBoxProjection(problem) if _has_bounds(problem) else None
        self._values, self._points = 0, (self._zero, self._zero)  # the last two that `A` was given
        self._projected = self._zero  # the last point that `P` was given, as it was evaluated

    @property
    def _share(self) -> float:
        return SHARE / max(self._values / VALUES_AT_FULL_SHARE, 1.0) ** DECAY

    @property
    def _move(self) -> float:
        return self.space.norm(self._points[1] - self._points[0])

    def _value(self, x: Vector) -> Element:
        self._values, self._points = self._values + 1, (self._points[1], x)
        if self.problem.operator.element is not None:
            return self.problem.element(x)
        return Deferred(self._zero, self.problem.fresh_functional(x))

    def _project(self, x: Element, step: float = 0.0) -> Vector:
        if self._onto_box is None:
            self._projected = self.evaluate(x)
            return self.problem.project(self._projected)
        if not isinstance(x, Deferred) and self._onto_box.holds(pinned := self.space.pin(x)):
            return self.problem.project(pinned)
        x = self._deferred(x)
        return self._onto_box(self.space.pin(x.vector), x.functional, self._share)

    def evaluate(self, x: Element) -> Vector:
        if not isinstance(x, Deferred):
            return x
        # Against a constraint A stays large, so its own norm is no measure of a harmless error.
        return x.vector + self._riesz(x.functional, self._share, self._move)

    def normal(self, x: Element, y: Vector) -> Element:
        if self._onto_box is None:
            return self._projected - y  # a second solve for x would differ by its error
        # Only the bounds' reaction: the rest is the projection's error, which would cut the set.
        force = self._functional(y - x)
        reaction = self.problem.unbalanced(y, force) - force
        return Deferred(self._zero, reaction)

    def residual(self, x: Vector, force: Vector, gamma: float, tolerance: float) -> float:
        """A loose Riesz solve may show that `x` fails, but never that it passes."""
        if self.projector.has_projection and not self.problem.is_box:
            move = self._move
            ahead = self.problem.project(x - self._riesz(gamma * force, RESIDUAL_RTOL / 2, move))
            if (rough := self.space.norm(x - ahead)) > max(2 * tolerance, move / 2):
                return rough
        return super().residual(x, force, gamma, tolerance)

    def _inner(self, x: Element, y: Element) -> float:
        """Of two directions. It is exact, and needs no solve, unless both are deferred."""
        if not isinstance(y, Deferred):
            x, y = y, x
        if not isinstance(y, Deferred):
            return self.space.inner(x, y)
        if isinstance(x, Deferred):
            x = x.vector + self._riesz(x.functional, SHARE)
        return self.space.ranks.dot(x, self._functional(y))

    def _norm(self, x: Element) -> float:
        if isinstance(x, Deferred):
            x = x.vector + self._riesz(x.functional, self._share)
        return self.space.norm(x)

    def _deferred(self, x: Element) -> Deferred:
        return x if isinstance(x, Deferred) else Deferred(x, self._zero)

    def _functional(self, x: Element) -> Vector:
        x = self._deferred(x)
        return (self.space.gram @ x.vector + x.functional) * (self.space.kinds >= 0)
