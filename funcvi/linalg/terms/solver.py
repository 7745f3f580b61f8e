"""The choice of a solver for one matrix and a plan of terms."""

from dataclasses import replace
from typing import Any

import numpy as np

from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.matrix import EXACT, Matrix
from funcvi.linalg.terms.augmented import AugmentedSolver, Start
from funcvi.linalg.terms.axes import AxisSolver
from funcvi.linalg.terms.conditions import Answer, Sphere, Task
from funcvi.linalg.terms.laws import Length
from funcvi.linalg.terms.lifting import LiftedSolver
from funcvi.linalg.terms.plan import Plan
from funcvi.linalg.terms.planes import PlaneSolver
from funcvi.linalg.terms.spheres import within_sphere
from funcvi.runtime.parallel import Vector


class TermSolver:
    """`like` is the solver of an earlier matrix or plan, whose levels and multipliers may serve."""

    def __init__(
        self,
        matrix: Matrix,
        plan: Plan,
        prefix: str,
        like: "TermSolver | BoxSolver | None" = None,
        spheres: list[Sphere] | None = None,
    ) -> None:
        self.matrix, self.plan, self.prefix = matrix, plan, prefix
        self._spheres = plan.spheres if spheres is None else spheres
        self._core: AxisSolver | AugmentedSolver = self._new_core(self._earlier(like))
        free = plan.unknowns.kinds >= 0
        self._planes = (
            PlaneSolver(self._pointwise, matrix, plan.planes, free) if plan.planes else None
        )
        self._pulled: TermSolver | None = None  # the last with a sphere's pull in its matrix
        self._pull = 0.0
        if isinstance(like, TermSolver) and self._is_like(like):
            self.start = like.start
            if self._planes and like._planes:
                self._planes.forces = like._planes.forces

    def _is_like(self, other: "TermSolver") -> bool:
        def outline(plan: Plan) -> list[object]:
            terms = [(type(term.law), term.map.width, term.map.count) for term in plan.terms]
            return [terms, [each.is_equality for each in plan.planes]]

        return self.matrix.ranks.all(outline(self.plan) == outline(other.plan))

    def _earlier(self, like: "TermSolver | BoxSolver | None") -> BoxSolver | None:
        """Its last linear solver, if that is for the same unknowns."""
        plan = self.plan
        if not isinstance(like, TermSolver):
            return None if plan.has_states or plan.turn else like
        if like.plan is not plan:
            frames: list[Any] = [each.unknowns.layout.frames for each in (plan, like.plan)]
            is_turned_alike = self.matrix.ranks.all(np.array_equal(*frames))
            if plan.has_states or like.plan.has_states or not is_turned_alike:
                return None
        return like._core.last_solver

    def _new_core(self, earlier: BoxSolver | None) -> AxisSolver | AugmentedSolver:
        plan, matrix = self.plan, self.matrix
        if plan.has_states:
            states = [term.state for term in plan.terms]
            return LiftedSolver(matrix, plan.maps, states, plan.unknowns, self.prefix, earlier)
        if plan.turn:
            turned = plan.turn[1].times(matrix.times(plan.turn[0].global_rows()))
            matrix = Matrix.from_rows(turned, matrix.ranks)
        if plan.axes is None:
            return AugmentedSolver(matrix, plan.maps, plan.unknowns, self.prefix, earlier)
        kinds, _, layout, work, _ = plan.unknowns
        if earlier is None or earlier.matrix is not matrix or earlier.prefix != self.prefix:
            earlier = BoxSolver(matrix, kinds, work, self.prefix, earlier, layout=layout)
        return AxisSolver(earlier, plan.axes, plan.unknowns, plan.bounds)

    @property
    def start(self) -> Start | None:
        """Where the next solve begins, if it needs multipliers."""
        return self._core.start if isinstance(self._core, AugmentedSolver) else None

    @start.setter
    def start(self, start: Start | None) -> None:
        if isinstance(self._core, AugmentedSolver):
            self._core.start = start

    def step(
        self,
        x: Vector,
        g: Vector,
        guess: Vector | None,
        rtol: float = EXACT,
        atol: float = 0.0,
        weight: float = 1.0,
        must_balance: bool = False,
    ) -> tuple[Vector, Answer]:
        """As `BoxSolver.step`, with all the terms. Those that charge for a length have `weight`."""
        terms, (lower, upper) = self.plan.terms, self.plan.bounds
        laws = [t.law for t in terms]
        laws = [Length(weight * law.weight) if isinstance(law, Length) else law for law in laws]
        box, start = (lower - x, upper - x), None if guess is None else guess - x
        values = [term.at(x) for term in terms]
        answer = self.solve(Task(x, -g, box, values, laws, start, rtol, atol, must_balance))
        y = np.clip(x + answer.move, lower, upper)
        np.copyto(y, lower, where=answer.move <= box[0])
        np.copyto(y, upper, where=answer.move >= box[1])
        return y, answer

    def solve(self, task: Task) -> Answer:
        if not self._spheres:
            return self._planes.solve(task) if self._planes else self._pointwise(task)
        sphere, *others = self._spheres

        def pulled(pull: float, task: Task) -> Answer:
            if self._pulled is None or pull != self._pull:
                matrix = self.matrix.plus(sphere.gram, pull) if pull else self.matrix
                self._pulled = TermSolver(matrix, self.plan, self.prefix, self._pulled, others)
                self._pull = pull
            return self._pulled.solve(task)

        return within_sphere(sphere, pulled, task, self.matrix, self._pull)

    def _pointwise(self, task: Task) -> Answer:
        if self.plan.turn is None:
            return self._core.solve(task)
        out, into = self.plan.turn
        guess = None if task.guess is None else into @ task.guess
        answer = self._core.solve(
            replace(task, x=into @ task.x, load=into @ task.load, guess=guess)
        )
        return replace(
            answer, move=out @ answer.move, respond=lambda load: out @ answer.respond(into @ load)
        )
