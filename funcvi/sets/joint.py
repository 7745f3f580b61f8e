"""Sets and nonsmooth terms that one linear inequality can hold together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.matrix import EXACT, Matrix
from funcvi.linalg.terms.augmented import Start
from funcvi.linalg.terms.conditions import Answer
from funcvi.linalg.terms.laws import Length, lengths
from funcvi.linalg.terms.plan import Plan
from funcvi.linalg.terms.recession import charge_along
from funcvi.linalg.terms.solver import TermSolver
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets.base import Projector, Reaction
from funcvi.sets.bounds import boxed
from funcvi.sets.demands import Demands
from funcvi.sets.joint_reactions import Balance, Report, report
from funcvi.spaces.base import Space

KEPT_STARTS = 3  # a method may project points of several kinds in turn
NEARBY = 1e-4  # relative; forces that were found this close to a point are its own
REACTION_RTOL = 1e-3
WORST_PROJECTION = 1e-7  # relative
ROUGH_PROJECTION = (
    "Rounding keeps a projection from being exact. The constraints nearly repeat each other, or "
    "the inner product hardly sees a constant, as H¹ on a small domain. Use newton, or for a "
    "domain of size L give H1 a mass of 1/L²."
)


class JointProjector(Projector):
    """`shortcut` is a quicker projection onto the same set, without the nonsmooth terms."""

    def __init__(
        self, space: Space, demands: Demands, shortcut: Callable[[Vector], Vector] | None = None
    ) -> None:
        super().__init__(space)
        self._demands, self._shortcut = demands, shortcut
        self.bounds = boxed(space, demands.sides)
        self._charges = [each.term for each in demands.pieces if not each.term.is_constraint]
        self.is_nonsmooth = bool(self._charges)
        self.balance: Balance | None = None  # of the last linearised problem
        self.has_states = any(each.term.state for each in demands.pieces)
        self._last_point: Vector | None = None
        self._starts: list[tuple[Vector, Start]] = []
        self._report: tuple[Vector, Report] | None = None

    def demands(self) -> Demands:
        return self._demands

    def expressions(self) -> list[Any]:
        return [each.points.expression for each in self._demands.pieces]

    @cached_property
    def plan(self) -> Plan:
        demands, space = self._demands, self.space
        terms, planes = [p.term for p in demands.pieces], [plane for _, plane in demands.planes]
        return Plan(self.bounds, terms, planes, demands.spheres, space.unknowns, space.ranks)

    def solver(self, matrix: Matrix, prefix: str, like: TermSolver | None) -> TermSolver:
        is_same = like and like.matrix is matrix and like.plan is self.plan
        if like and is_same and like.prefix == prefix:
            return like
        return TermSolver(matrix, self.plan, prefix, like)

    @contextmanager
    def _naming_the_sets(self) -> Iterator[None]:
        try:
            yield
        except EmptySet:
            raise EmptySet(self._demands.sets) from None

    def linearised_step(
        self,
        solver: TermSolver,
        x: Vector,
        g: Vector,
        guess: Vector | None,
        tolerance: tuple[float, float],
        must_balance: bool = False,
    ) -> tuple[Vector, Answer]:
        """With a model of the operator itself, whose forces are therefore the problem's."""
        with self._naming_the_sets():
            y, answer = solver.step(x, g, guess, *tolerance, must_balance=must_balance)
        self.balance = Balance.of(y, answer, g, solver.matrix)
        return y, answer

    def gram_step(
        self, x: Vector, g: Vector, step: float, rtol: float = EXACT, atol: float = 0.0
    ) -> tuple[Vector, Answer]:
        """The proximal map of step·φ at x − r, for the Riesz representative r of `g`."""
        space, solver = self.space, self._gram_solver
        load = (space.gram @ x - g) * (space.kinds >= 0)
        if self._starts:
            gaps = [space.ranks.dot(load - known, load - known) for known, _ in self._starts]
            solver.start = self._starts[int(np.argmin(gaps))][1]
        with self._naming_the_sets():
            y, answer = solver.step(x, g, self._last_point, rtol, atol, step)
        self._last_point = y
        if solver.start is not None:
            self._starts = [*self._starts, (load, solver.start)][-KEPT_STARTS:]
        return y, answer

    @cached_property
    def _gram_solver(self) -> TermSolver:
        return TermSolver(self.space.gram, self.plan, self.space.solver.prefix, self.space.solver)

    @cached_property
    def _set_alone(self) -> "JointProjector":
        pieces = [each for each in self._demands.pieces if each.term.is_constraint]
        return JointProjector(self.space, replace(self._demands, pieces=pieces))

    def project(self, x: Vector) -> Vector:
        if self._shortcut is not None:
            return self._shortcut(x)
        if self.is_nonsmooth:
            return self._set_alone.project(x)
        return x if self._holds(x) else self.prox(x, 1.0)

    def prox(self, x: Vector, step: float) -> Vector:
        if self._shortcut is not None and not self.is_nonsmooth:
            return self._shortcut(x)
        norm = self.space.norm
        y, answer = self.gram_step(x, np.zeros(len(x)), step, EXACT, EXACT * norm(x))
        if answer.doubt * norm(y - x) > WORST_PROJECTION * (norm(x) + norm(y - x)):
            raise InnerSolveFailed(ROUGH_PROJECTION)
        return y

    def _holds(self, x: Vector) -> bool:
        """To rounding. Projecting a point of the boundary would be a degenerate problem."""
        demands, ranks = self._demands, self.space.ranks
        if not ranks.all((self.bounds[0] <= x) & (x <= self.bounds[1])):
            return False
        for _, (functional, offset, is_equality) in demands.planes:
            height, noise = ranks.dots((functional, x), (abs(functional), abs(x)))
            excess = height - offset
            if (abs(excess) if is_equality else excess) > EXACT / 100 * noise:
                return False
        for term in (each.term for each in demands.pieces):
            z = term.at(x)
            if ranks.any(term.law.clearance(z) < -EXACT / 100 * ranks.max(lengths(z))):
                return False
        return all(gram.energy_norm(x - c) <= radius for gram, c, radius in demands.spheres)

    def charge(self, x: Vector) -> float:
        laws = [(term, term.law) for term in self._charges if isinstance(term.law, Length)]
        return self.space.ranks.sum(sum(law.weight @ lengths(term.at(x)) for term, law in laws))

    def charge_along(self, direction: Vector) -> float:
        return charge_along(self.plan, direction, self.space.ranks)

    def residual(self, x: Vector, force: Vector, gamma: float, rtol: float, atol: float) -> float:
        if self._shortcut is not None and not self.is_nonsmooth:
            return super().residual(x, force, gamma, rtol, atol)
        answer = self.gram_step(x, gamma * force, gamma, rtol, atol)[1]
        return (1 + answer.doubt) * self.space.norm(answer.move)

    def contact(self, x: Vector, force: Vector, gamma: float) -> tuple[Mask, Vector]:
        found = self._report_at(x, force, gamma)
        return found.active, found.multiplier

    def reactions(self, x: Vector, force: Vector, gamma: float) -> dict[str, Reaction]:
        return self._report_at(x, force, gamma).reactions

    def _report_at(self, x: Vector, force: Vector, gamma: float) -> Report:
        if self._report is None or self._report[0] is not x:
            balance, norm = self.balance, self.space.norm
            if balance is None or norm(balance.y - x) > NEARBY * norm(x):
                gamma = gamma or 1.0
                y, answer = self.gram_step(x, gamma * force, gamma, REACTION_RTOL, EXACT * norm(x))
                balance = Balance.of(y, answer, gamma * force, self.space.gram).over(gamma)
            self._report = x, report(self.space, self._demands, x, balance)
        return self._report[1]
