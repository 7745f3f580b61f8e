"""The oracle with fused and inexact solves, under which a method's text stays that of its paper."""

from typing import Any

import numpy as np

from funcvi.affine.algorithms.bounds import by_multigrid
from funcvi.affine.problem import AffineVI
from funcvi.problem.bound import BoundProblem
from funcvi.problem.deferred import Deferred
from funcvi.problem.loose_solves import LooseProjection, LooseRiesz
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.sets.term_projector import TermProjector

type Element = Any  # a vector or a `Deferred`, which a method need not tell apart

# A solve may err by this share of a move. After so many operator values the share falls like
# n^(−DECAY), so that the errors have a finite sum, which keeps the methods' convergence.
SHARE, VALUES_AT_FULL_SHARE, DECAY = 0.1, 200, 1.1


def gains_from_loose_solves(problem: BoundProblem) -> bool:
    """Whether exact steps would spend their time in multigrid."""
    solver = problem.space.solver
    if solver.is_small or solver.is_users or problem.space.gram.is_diagonal:
        return False
    if _multigrid_projector(problem):
        return True
    is_free = problem.projector.has_formula or (problem.terms and problem.terms.is_whole_space)
    if problem.projector.is_nonsmooth or not is_free:  # its projection would outweigh the gain
        return False
    return not (solver.is_cheap_to_factor or problem.operator.element)


def _multigrid_projector(problem: BoundProblem) -> TermProjector | None:
    """The projector, if the table gives its inner problems straight to multigrid."""
    projector, space = problem.projector, problem.space
    if not isinstance(projector, TermProjector) or projector.terms.is_whole_space:
        return None
    zero = np.zeros(space.size)
    first = next(projector.solver.algorithms(AffineVI(space.gram, zero, zero, projector.terms)))
    return projector if first.solve is by_multigrid else None


class InexactOracle(Oracle):
    """`A` gives a `Deferred`, and the other operations solve no more of it than they need."""

    def __init__(self, exact: Oracle) -> None:
        problem, rtol = exact.problem, exact.rtol
        super().__init__(problem, rtol, exact.start)
        self.scales = exact.scales
        self.A, self.P, self.inner, self.norm = self._value, self._project, self._inner, self._norm
        self._riesz, self._zero = LooseRiesz(self.space, rtol), np.zeros(self.space.size)
        projector = _multigrid_projector(problem)
        self._fused = LooseProjection(projector, rtol) if projector else None
        self._values, self._points = 0, (self._zero, self._zero)  # the last two that `A` was given
        self._projected = self._zero  # the last point that `P` was given, as it was evaluated

    @property
    def lipschitz(self) -> float:
        return self.scales.rough_lipschitz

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
        if self._fused is None:
            self._projected = self.evaluate(x)
            return self.problem.project(self._projected)
        if not isinstance(x, Deferred) and self._fused.terms.contains(pinned := self.space.pin(x)):
            return self.problem.project(pinned)
        x = self._deferred(x)
        return self._fused(self.space.pin(x.vector), x.functional, self._share)

    def evaluate(self, x: Element) -> Vector:
        if not isinstance(x, Deferred):
            return x
        # Against a constraint A stays large, so its own norm is no measure of a harmless error.
        return x.vector + self._riesz(x.functional, self._share, self._move)

    def normal(self, x: Element, y: Vector) -> Element:
        if self._fused is None:
            return self._projected - y  # a second solve for x would differ by its error
        # Only the bounds' reaction: the rest is the projection's error, which would cut the set.
        force = self._functional(y - x)
        reaction = self._fused.terms.unbalanced(y, force) - force
        return Deferred(self._zero, reaction)

    def _inner(self, x: Element, y: Element) -> float:
        """Of two directions. It is exact, and needs no solve, unless both are deferred."""
        if not isinstance(y, Deferred):
            x, y = y, x
        if not isinstance(y, Deferred):
            return self.space.inner(x, y)
        if isinstance(x, Deferred):
            x = x.vector + self._riesz(x.functional, self._share)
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
