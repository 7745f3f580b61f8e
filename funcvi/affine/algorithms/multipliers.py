"""A few planes and balls, such as a volume limit, by Newton's method on their multipliers μ.

d(μ) solves the problem without them, where a plane adds μa to the operator and a ball μG(y − c).
With the rows A of these forces and the sensitivity S, the excess has the Jacobian −ASAᵀ.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from funcvi.affine.algorithms.pivoting import pivot
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.workspace import Workspace
from funcvi.errors import InnerSolveFailed
from funcvi.linalg.direct import DirectSolver
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.options import OWN_OPTIONS
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.runtime.rounding import EXACT, NOISE, TINY, UNSEEN
from funcvi.runtime.step_length import step_length

MOST_ROWS, MOST_STEPS = 30, 12  # each row costs a solve in each step
SCHUR_RTOL = 1e-9

type Sensitivity = Callable[[Vector, float], Vector]


def applies(workspace: Workspace, problem: AffineVI) -> bool:
    return 0 < len(problem.terms.planes) + len(problem.terms.spheres) <= MOST_ROWS


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    return _DualNewton(workspace, problem, tolerance, guess).run()


class Trial(NamedTuple):
    multipliers: Vector
    inner: Solution
    rows: np.ndarray
    excess: Vector  # for a ball, (‖y − c‖² − r²)/2
    aim: Vector  # the fall of the excess that Newton's step is to ask for


class _DualNewton:
    def __init__(
        self, workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
    ) -> None:
        self._workspace, self._problem, self._tolerance = workspace, problem, tolerance
        terms, self._guess = problem.terms, guess
        self._ranks, self._rest = terms.ranks, terms.replaced(planes=[], spheres=[])
        shape = len(terms.planes), len(problem.x)
        self._planes = np.reshape([each.functional for each in terms.planes], shape)
        self._room = [each.offset for each in terms.planes] - self._ranks.sums(
            self._planes @ problem.x
        )
        is_equality = [each.is_equality for each in terms.planes] + [False] * len(terms.spheres)
        self._least = np.where(is_equality, -np.inf, 0.0)
        self._key = len(terms.planes), *is_equality

    def run(self) -> Solution:
        x, (lower, upper), sums = self._problem.x, self._problem.box, self._ranks.sums
        self._last = self._try(self._workspace.starts.get(self._key, np.zeros(len(self._least))))
        for _ in range(MOST_STEPS):
            multipliers, inner, rows, excess, aim = self._last
            noise = NOISE * sums(np.abs(rows) @ (np.abs(x) + np.abs(inner.step)))
            if np.all((miss := self._miss(multipliers, excess)) <= noise):
                return self._solution(inner.step, multipliers)
            responses = np.array([inner.sensitivity(row, SCHUR_RTOL) for row in rows])
            update = self._newton_step(sums(rows @ responses.T), aim)
            # Where the rest is small, the linear model takes the place of one more solve.
            is_held = (inner.step <= lower) | (inner.step >= upper)
            step = np.clip(inner.step - update @ responses * ~is_held, lower, upper)
            left = self._miss(multipliers + update, excess + sums(rows @ (step - inner.step)))
            if np.all(left <= noise + UNSEEN * miss) and self._is_close(step, inner.step):
                return self._solution(step, multipliers + update)
            self._last = self._search(self._last, update)
        raise InnerSolveFailed("The multipliers are slow to settle.")

    def _miss(self, multipliers: Vector, excess: Vector) -> Vector:
        return np.where(multipliers > self._least, np.abs(excess), excess.clip(0))

    def _is_close(self, step: Vector, other: Vector) -> bool:
        matrix, tolerance = self._problem.matrix, self._tolerance
        change, size = (  # a skew matrix has no energy
            np.sqrt(matrix.energy_norm(v) ** 2 + EXACT * self._ranks.dot(v * v, matrix.stiffness))
            for v in (step - other, step)
        )
        return bool(change <= max(tolerance.atol, UNSEEN * tolerance.loosest_rtol * size))

    def _try(self, multipliers: Vector) -> Trial:
        problem, terms, ranks = self._problem, self._problem.terms, self._ranks
        matrix, x, count = problem.matrix, problem.x, len(terms.planes)
        g = problem.g + multipliers[:count] @ self._planes
        for ball, weight in zip(terms.spheres, multipliers[count:], strict=True):
            if weight:
                matrix, g = (
                    matrix.plus(ball.gram, weight),
                    g + weight * (ball.gram @ (x - ball.centre)),
                )
        tighter = self._tolerance.tightened(UNSEEN)
        inner = self._workspace.solve(AffineVI(matrix, x, g, self._rest), tighter, self._guess)
        rows, excess = list(self._planes), list(ranks.sums(self._planes @ inner.step) - self._room)
        aim = excess.copy()
        for ball in terms.spheres:
            offset, radius = x - ball.centre + inner.step, ball.radius
            rows.append(ball.gram @ offset)
            size = ball.gram.energy_norm(offset)
            excess.append((size - radius) * (size + radius) / 2)
            aim.append(
                (size - radius) * size**2 / radius
            )  # 1/size is nearly linear (Moré and Sorensen)
        free_rows = np.array(rows) * (terms.unknowns.kinds >= 0)
        self._guess = inner.step
        return Trial(multipliers, inner, free_rows, np.array(excess), np.array(aim))

    def _newton_step(self, schur: np.ndarray, aim: Vector) -> Vector:
        schur = schur + SCHUR_RTOL * np.diag(schur.diagonal())  # as rows may repeat each other
        small, zero = Matrix.from_rows(schur, Ranks()), np.zeros(len(aim))
        direct = DirectSolver(small, zero == 0, Counter(), OWN_OPTIONS)
        box = self._least - self._last.multipliers, zero + np.inf
        return pivot(small, direct, aim, box, zero, lambda cost: None)

    def _search(self, start: Trial, update: Vector) -> Trial:
        """The dual problem is concave, and its gradient is the excess."""
        at = cache(lambda t: self._try(np.maximum(start.multipliers + t * update, self._least)))
        first = float(update @ start.excess)
        return at(
            step_length(lambda t: -float(update @ at(t).excess) / first) if first > 0 else 1.0
        )

    def _solution(self, step: Vector, multipliers: Vector) -> Solution:
        _, inner, rows, *_ = self._last
        planes, spheres = np.split(multipliers, [len(self._planes)])
        self._workspace.starts[self._key] = multipliers
        solution = inner.lifted(self._problem, step, planes=tuple(planes), spheres=tuple(spheres))
        held = rows[multipliers > self._least]
        return replace(solution, sensitivity=_along_planes(inner.sensitivity, held, self._ranks))


def _along_planes(sensitivity: Sensitivity, rows: np.ndarray, ranks: Ranks) -> Sensitivity:
    """S − SAᵀ(ASAᵀ)⁺AS: the sensitivity of a step that also keeps the values of the rows A."""

    @cache
    def projection(rtol: float) -> np.ndarray:
        responses = np.array([sensitivity(row, rtol) for row in rows])
        schur = ranks.sums(rows @ responses.T)
        scale = np.abs(np.diag(schur)).clip(TINY) ** -0.5
        inverse = scale[:, None] * np.linalg.pinv(scale[:, None] * schur * scale, SCHUR_RTOL)
        return responses.T @ (inverse * scale)

    def constrained(load: Vector, rtol: float) -> Vector:
        step = sensitivity(load, rtol)
        return step - projection(min(rtol, SCHUR_RTOL)) @ ranks.sums(rows @ step)

    return constrained if len(rows) else sensitivity
