"""The model of `action_model`, where the sparse problem has pointwise terms or joined sets."""

from collections.abc import Callable

from funcvi.linalg.arnoldi import Map
from funcvi.problem.action_model import ActionModel, Guess, Splitting
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector

GAP_RTOL = 1e-4


def action_model(
    problem: BoundProblem, x: Vector, split: Splitting, is_enough: Callable[[Guess], bool]
) -> ActionModel:
    return (JointActionModel if problem.joint else ActionModel)(problem, x, split, is_enough)


class JointActionModel(ActionModel):
    def __init__(
        self, problem: BoundProblem, x: Vector, split: Splitting, is_enough: Callable[[Guess], bool]
    ) -> None:
        super().__init__(problem, x, split, is_enough)
        assert problem.joint is not None
        self._joint, memory = problem.joint, problem.memory
        self._solver = self._joint.solver(split.N, split.solver.prefix, memory.term_solver)
        memory.term_solver = self._solver

    def point(self, guess: Guess) -> Vector:
        return guess.image

    def _sparse_step(self, w: Vector, load: Vector) -> tuple[Vector, Vector, Map]:
        x = self._x + w
        y, answer = self._joint.linearised_step(self._solver, x, load, x, (GAP_RTOL, 0.0))
        return y, answer.move, answer.respond

    def _on_face(self, guess: Guess) -> tuple[Vector, Vector, Map, Vector]:
        split, P = self._split, guess.respond
        assert P is not None
        along = P(split.N @ guess.gap)
        change = split.K(across := guess.gap - along)
        return guess.w + across, guess.Kw + change, P, along - P(change)
