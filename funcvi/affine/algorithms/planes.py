"""A few dense rows A, such as a volume limit, by Newton's method on their multipliers μ.

d(μ) solves the problem without them and with g + Aᵀμ. Its Jacobian is the Schur complement ASAᵀ,
where S is the sensitivity.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from funcvi.affine.algorithms.pivoting import pivot
from funcvi.affine.null_space import NoSolution
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.step_length import level_point
from funcvi.affine.workspace import Workspace
from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.direct import DirectSolver
from funcvi.linalg.factors import Options
from funcvi.linalg.matrix import EPSILON, EXACT, TINY, Matrix
from funcvi.runtime.parallel import Mask, Ranks, Vector

MOST_STEPS = 60
REGULARISATION = 1e-10  # of the rows' compliance, for rows that depend on each other
SCHUR_RTOL = 1e-9
FLAT = 0.3  # a search ends where this share of the first slope is left
WIDENING, FARTHEST = 8, 1e16  # of a step that is too short
ROUNDING = 30 * EPSILON
INNER_SHARE = 0.3  # of the tolerance
UNSETTLED = "The multipliers of the planes did not settle. Do the sets meet?"

type Sensitivity = Callable[[Vector, float], Vector]


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    key = "planes", *(each.is_equality for each in problem.terms.planes)
    start = workspace.starts.pop(key, np.zeros(len(problem.terms.planes)))
    try:
        solution = _DualNewton(workspace, problem, tolerance, guess).run(start)
    except NoSolution:
        raise InnerSolveFailed("Nothing but the planes holds a part of the unknown.") from None
    workspace.starts[key] = np.array(solution.multipliers.planes)
    return solution


class _DualNewton:
    def __init__(
        self, workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
    ) -> None:
        self._workspace, self._problem, self._tolerance = workspace, problem, tolerance
        terms, planes = problem.terms, problem.terms.planes
        self._ranks, self._rest, self._guess = terms.ranks, terms.replaced(planes=[]), guess
        self._whole = np.array([each.functional for each in planes])
        self._rows = self._whole * (terms.unknowns.kinds >= 0)
        self._offsets = np.array([each.offset for each in planes])
        self._room = self._offsets - self._ranks.sums(self._whole @ problem.x)
        self._least = np.array([-np.inf if each.is_equality else 0.0 for each in planes])
        stiffness = problem.matrix.stiffness
        give = np.divide(1, stiffness, np.ones(len(stiffness)), where=stiffness > 0)
        self._compliance = self._ranks.sums(self._rows**2 @ give).clip(TINY)

    def run(self, multipliers: Vector) -> Solution:
        problem, norm = self._problem, self._problem.matrix.energy_norm
        rtol, atol = self._tolerance.loosest_rtol, self._tolerance.atol
        self._try(multipliers)
        for _ in range(MOST_STEPS):
            multipliers, inner, excess = self._last
            sizes = np.abs(problem.x) + np.abs(inner.step)
            noise = ROUNDING * self._ranks.sums(np.abs(self._whole) @ sizes)
            is_slack = (excess < 0) & (multipliers <= self._least)
            if np.all(is_slack | (np.abs(excess) <= noise)):
                return self._solution(inner, inner.step, multipliers)
            responses = np.array([inner.sensitivity(row, SCHUR_RTOL) for row in self._rows])
            # A soft matrix magnifies the rounding of g + Aᵀμ.
            loads = np.abs(problem.g) + np.abs(multipliers) @ np.abs(self._rows)
            noise = noise + ROUNDING * self._ranks.sums(np.abs(responses) @ loads)
            update, is_blocked = self._newton_step(responses, multipliers, excess)
            change = -update @ responses * ~_is_held(problem, inner.step)
            is_close = norm(change) <= max(atol, rtol * norm(inner.step))
            if not is_blocked and (is_close or np.all(is_slack | (np.abs(excess) <= noise))):
                step = np.clip(inner.step + change, *problem.box)
                return self._solution(inner, step, multipliers + update)
            self._search(
                multipliers, update, -float(update @ excess), float(np.abs(update) @ noise)
            )
        raise InnerSolveFailed(UNSETTLED)

    def _try(self, multipliers: Vector) -> Vector:
        problem, tighter = self._problem, self._tolerance.tightened(INNER_SHARE)
        reduced = replace(problem, g=problem.g + multipliers @ self._rows, terms=self._rest)
        inner = self._workspace.solve(reduced, tighter, self._guess)
        excess = self._ranks.sums(self._rows @ inner.step) - self._room
        self._guess, self._last = inner.step, (multipliers, inner, excess)
        return excess

    def _newton_step(
        self, responses: np.ndarray, multipliers: Vector, excess: Vector
    ) -> tuple[Vector, bool]:
        """And whether the bounds keep the rows from following it."""
        schur = self._ranks.sums(self._rows @ responses.T)
        own = np.abs(np.diag(schur))
        is_rigid = own <= REGULARISATION * self._compliance
        extra = np.where(is_rigid, self._compliance, REGULARISATION * own)
        small, zero = Matrix.from_rows(schur + np.diag(extra), Ranks()), np.zeros(len(own))
        direct = DirectSolver(small, zero == 0, Counter(), Options("funcvi_internal_"))
        box = self._least - multipliers, np.full(len(own), np.inf)
        update = pivot(small, direct, excess, box, zero, True, None)
        is_blocked = bool(update**2 @ extra > FLAT * abs(update @ excess))
        if is_blocked:
            # A second solve leaves only the part along which the rows cancel.
            used = np.where(update > self._least, np.inf, 0.0)
            purer = pivot(small, direct, extra * update, (-used, used), zero, True, None)
            self._refuse_contradiction(np.maximum(purer, self._least))
        return update, is_blocked

    def _refuse_contradiction(self, weights: Vector) -> None:
        """If no step within the bounds meets this combination of the planes (Farkas)."""
        net, (lower, upper) = weights @ self._rows, self._problem.box
        net[np.abs(net) <= EXACT * (np.abs(weights) @ np.abs(self._rows))] = 0.0
        work = net * np.select([net > 0, net < 0], [lower, upper])
        least, room = self._ranks.sum(work.sum()), weights * self._room
        sizes = self._ranks.sums(np.abs(self._whole) @ np.abs(self._problem.x)) + np.abs(
            self._offsets
        )
        noise = EXACT * (self._ranks.sum(np.abs(work).sum()) + np.abs(weights) @ sizes)
        if least - room.sum() > noise:
            raise EmptySet

    def _search(self, multipliers: Vector, update: Vector, first: float, noise: float) -> None:
        def slope(length: float) -> float:
            return -float(
                update @ self._try(np.maximum(multipliers + length * update, self._least))
            )

        falling = update < 0
        longest = ((self._least - multipliers)[falling] / update[falling]).min(initial=np.inf)
        low, high, flat = (0.0, first), (1.0, slope(1.0)), max(-FLAT * first, noise)
        while high[1] < -flat and high[0] < longest:
            if high[0] > FARTHEST:
                # An unsymmetric M may turn every force of the planes along them.
                raise EmptySet if self._problem.matrix.is_symmetric else InnerSolveFailed(UNSETTLED)
            length = min(WIDENING * high[0], longest)
            low, high = high, (length, slope(length))
        if high[1] > flat:
            level_point(slope, low, high, flat)

    def _solution(self, inner: Solution, step: Vector, multipliers: Vector) -> Solution:
        held = self._rows[multipliers > self._least]
        solution = inner.lifted(self._problem, step, planes=tuple(multipliers))
        return replace(solution, sensitivity=along_planes(inner.sensitivity, held, self._ranks))


def _is_held(problem: AffineVI, step: Vector) -> Mask:
    """Exactly on a bound, or at zero. A penalty's derivative would move these a little."""
    lower, upper = problem.box
    return (step <= lower) | (step >= upper) | ((problem.x + step == 0) & (step != 0))


def along_planes(sensitivity: Sensitivity, rows: np.ndarray, ranks: Ranks) -> Sensitivity:
    """S − SAᵀ(ASAᵀ)⁺AS: the sensitivity of a step that also keeps the values of the rows A."""

    @cache
    def projection(rtol: float) -> np.ndarray:
        responses = np.array([sensitivity(row, rtol) for row in rows])
        schur = ranks.sums(rows @ responses.T)
        scale = np.abs(np.diag(schur)).clip(TINY) ** -0.5
        inverse = scale[:, None] * np.linalg.pinv(scale[:, None] * schur * scale, REGULARISATION)
        return responses.T @ (inverse * scale)

    def constrained(load: Vector, rtol: float) -> Vector:
        step = sensitivity(load, rtol)
        return step - projection(min(rtol, SCHUR_RTOL)) @ ranks.sums(rows @ step)

    return constrained if len(rows) else sensitivity
