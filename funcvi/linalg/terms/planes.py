"""A few dense rows, such as a volume limit, by Newton's method on their multipliers."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.matrix import EPSILON, EXACT, TINY, Matrix
from funcvi.linalg.terms.conditions import Answer, Plane, Task
from funcvi.linalg.terms.step_length import level_point
from funcvi.runtime.parallel import Ranks, Vector

MOST_STEPS = 60
REGULARISATION = 1e-10  # of the rows' compliance, for rows that depend on each other
FLAT = 0.3  # a search ends where this share of the first slope is left
WIDENING, FARTHEST = 8, 1e16  # of a step that is too short
ROUNDING = 30 * EPSILON
INNER_SHARE = 0.3  # of the tolerance


class PlaneSolver:
    """`inner` solves the inequality without the planes."""

    def __init__(
        self, inner: Callable[[Task], Answer], matrix: Matrix, planes: list[Plane], free: np.ndarray
    ) -> None:
        self._inner, self._matrix, self._ranks = inner, matrix, matrix.ranks
        self._whole = np.array([each.functional for each in planes])
        self._rows, self._offsets = self._whole * free, np.array([each.offset for each in planes])
        self._least = np.array([-np.inf if each.is_equality else 0.0 for each in planes])
        stiffness = matrix.stiffness
        give = np.divide(1, stiffness, np.ones(len(free)), where=stiffness > 0)
        self._compliance = self._ranks.sums(self._rows**2 @ give).clip(TINY)
        self.forces = np.zeros(len(planes))

    def solve(self, task: Task) -> Answer:
        self._room = self._offsets - self._ranks.sums(self._whole @ task.x)
        self._task = replace(task, rtol=INNER_SHARE * task.rtol, atol=INNER_SHARE * task.atol)
        forces, self.forces = self.forces, np.zeros(len(self.forces))
        self._try(forces)
        for _ in range(MOST_STEPS):
            forces, answer, excess = self._last
            noise = ROUNDING * self._ranks.sums(np.abs(self._whole) @ _sizes(task.x, answer.move))
            is_met = (np.abs(excess) <= noise) | ((excess < 0) & (forces <= self._least))
            if is_met.all():
                return self._answer(answer, forces)
            responses = np.array([answer.respond(row) for row in self._rows])
            step, is_blocked = self._newton_step(responses, forces, excess)
            change = -step @ responses * ~_is_held(task, answer.move)
            tolerance = max(task.atol, task.rtol * self._matrix.energy_norm(answer.move))
            if not is_blocked and self._matrix.energy_norm(change) <= tolerance:
                move = np.clip(answer.move + change, *task.box)
                return self._answer(replace(answer, move=move), forces + step)
            self._search(forces, step, -float(step @ excess), float(np.abs(step) @ noise))
        raise InnerSolveFailed("The multipliers of the planes did not settle. Do the sets meet?")

    def _try(self, forces: Vector) -> Vector:
        answer = self._inner(replace(self._task, load=self._task.load - forces @ self._rows))
        excess = self._ranks.sums(self._rows @ answer.move) - self._room
        self._task, self._last = replace(self._task, guess=answer.move), (forces, answer, excess)
        return excess

    def _newton_step(
        self, responses: np.ndarray, forces: Vector, excess: Vector
    ) -> tuple[Vector, bool]:
        """And whether the bounds keep the rows from following it."""
        schur = self._ranks.sums(self._rows @ responses.T)
        own = np.abs(np.diag(schur))
        is_rigid = own <= REGULARISATION * self._compliance
        extra = np.where(is_rigid, self._compliance, REGULARISATION * own)
        small = Matrix.from_rows(schur + np.diag(extra), Ranks())
        solver = BoxSolver(small, np.zeros(len(own), np.int32), Counter(), "funcvi_internal_")
        step = solver.step(forces, -excess, (self._least, np.full(len(own), np.inf)), forces)[1]
        is_blocked = bool(step**2 @ extra > FLAT * abs(step @ excess))
        if is_blocked:
            # A second solve leaves only the part along which the rows cancel.
            used = np.where(step > self._least, np.inf, 0.0)
            purer = solver.step(0 * step, -extra * step, (-used, used), 0 * step)[1]
            self._refuse_contradiction(np.maximum(purer, self._least))
        return step, is_blocked

    def _refuse_contradiction(self, weights: Vector) -> None:
        """If no move within the bounds meets this combination of the planes (Farkas)."""
        net, (lower, upper) = weights @ self._rows, self._task.box
        net[np.abs(net) <= EXACT * (np.abs(weights) @ np.abs(self._rows))] = 0.0
        work = net * np.select([net > 0, net < 0], [lower, upper])
        least, room = self._ranks.sum(work.sum()), weights * self._room
        terms = self._ranks.sums(np.abs(self._whole) @ np.abs(self._task.x)) + np.abs(self._offsets)
        noise = EXACT * (self._ranks.sum(np.abs(work).sum()) + np.abs(weights) @ terms)
        if least - room.sum() > noise:
            raise EmptySet

    def _search(self, forces: Vector, step: Vector, first: float, noise: float) -> None:
        def slope(length: float) -> float:
            return -float(step @ self._try(np.maximum(forces + length * step, self._least)))

        falling = step < 0
        longest = ((self._least - forces)[falling] / step[falling]).min(initial=np.inf)
        low, high, flat = (0.0, first), (1.0, slope(1.0)), max(-FLAT * first, noise)
        while high[1] < -flat and high[0] < longest:
            if high[0] > FARTHEST:
                raise EmptySet
            length = min(WIDENING * high[0], longest)
            low, high = high, (length, slope(length))
        if high[1] > flat:
            level_point(slope, low, high, flat)

    def _answer(self, answer: Answer, forces: Vector) -> Answer:
        self.forces = forces
        respond = along_planes(answer.respond, self._rows[forces > self._least], self._ranks)
        return replace(answer, respond=respond, plane_forces=tuple(forces))


def _is_held(task: Task, move: Vector) -> np.ndarray:
    """Exactly on a bound, or at zero. A penalty's derivative would move these a little."""
    return (move <= task.box[0]) | (move >= task.box[1]) | ((task.x + move == 0) & (move != 0))


def _sizes(x: Vector, move: Vector) -> Vector:
    return np.abs(x) + np.abs(move)


def along_planes(
    respond: Callable[[Vector], Vector], rows: np.ndarray, ranks: Ranks
) -> Callable[[Vector], Vector]:
    """The derivative of a move that also keeps these rows' values."""
    known: list[np.ndarray] = []

    def constrained(load: Vector) -> Vector:
        if not known:
            responses = np.array([respond(row) for row in rows])
            schur = ranks.sums(rows @ responses.T)
            scale = np.abs(np.diag(schur)).clip(TINY) ** -0.5
            inverse = scale[:, None] * np.linalg.pinv(
                scale[:, None] * schur * scale, REGULARISATION
            )
            known.append(responses.T @ (inverse * scale))
        move = respond(load)
        return move - known[0] @ ranks.sums(rows @ move)

    return constrained if len(rows) else respond
