"""Whether a point is near the solution that an anchor selects, and not merely near some solution.

Under a faint pull towards the anchor that solution is the only one, so its error can be estimated.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from funcvi.linalg.matrix import EPSILON
from funcvi.methods.base import State
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.solving.allowance import PROMISE, SHARE
from funcvi.solving.estimator import Estimator
from funcvi.solving.finding import Finding
from funcvi.solving.polishing import INNER_ERRORS
from funcvi.solving.pull import Pull
from funcvi.solving.verdict import Verdict
from funcvi.spaces.fields import ratios

# The pull's share of the operator's slope: far below an anchored method's own.
FAINT_PULL, PULL_PER_RTOL = 1e-7, 1e-2
FAINTER = 1e-2, 1e-4, 1e-6
NOISE_MARGIN = 10
MOST_RELEASES, AT_REST = 5, 0.1  # and the share of a negligible error at which they end
SOLVED = 100 * INNER_ERRORS  # a relative residual


class Selection:
    def __init__(
        self, H: Oracle, estimator: Estimator, state: State, weigh: Callable[[Finding], Verdict]
    ) -> None:
        assert state.anchor is not None
        self._H, self._problem, self._fields = H, H.problem, H.space.fields
        self._estimator, self._x, self._limits = estimator, estimator.x, estimator.limits
        self._anchor, self._pending, self._weigh = state.anchor, state.pending, weigh
        roughness = ratios(self._fields.rough_norms(self._x), self._limits.norm).max()
        self._blur = EPSILON * max(roughness, 1.0) ** 2  # the slope that rounding gives a matrix

    def verdict(self, plain: Verdict, finding: Finding) -> Verdict:
        """`plain` is the verdict on the distance from any solution, with its `finding`."""
        is_forgotten = self._pending <= plain.allowed
        if not plain.passes:
            is_open = is_forgotten and not finding.is_refuted
            has_wandered = is_open and self._may_have_wandered(finding.move)
            pulled = self._under_pulls(FAINT_PULL) if has_wandered else None
            return pulled if pulled and pulled.passes and pulled.error is not None else plain
        if np.all(self._fields.norms(self._anchor - self._x) <= self._limits.negligible):
            return plain
        if (pulled := self._under_pulls(np.inf)) is None:
            # Nothing is known here, so what is left of the start has to decide.
            unknown = replace(plain, error=None, is_negligible=False)
            return replace(unknown, passes=is_forgotten, is_unselected=not is_forgotten)
        if plain.error is not None and plain.excess >= pulled.excess:
            return plain
        return replace(pulled, is_unselected=not pulled.passes)

    def _may_have_wandered(self, move: Vector | None) -> bool:
        """From a solution, a correction may drift among the others. A pull stops that."""
        if self._fields.count > 1:
            return False
        if self._estimator.corrections is not None and move is not None:
            matrix = self._H.linearisation.at(self._x).matrix
            if matrix.energy_norm(move) ** 2 > NOISE_MARGIN * EPSILON * matrix.rough_energy(move):
                return False
        x, least = self._x, SOLVED * self._H.norm(self._x)
        return (
            self._H.residual(x, self._problem.functional(x), self._estimator.gamma, least) <= least
        )

    def _under_pulls(self, firmest: float) -> Verdict | None:
        """The first that passes, or else that of the first pull; None if that shows nothing."""
        verdicts: list[Verdict | None] = []
        for weight in self._weights(firmest):
            finding = self._estimator.find(Pull(self._H.space, self._anchor, weight))
            if finding.move is None or not finding.is_settled:
                verdicts.append(None)
                continue
            verdict, is_final = self._weigh(finding), False
            if not (verdict.passes or finding.is_refuted or self._estimator.corrections is None):
                verdict, is_final = self._released(finding.move, weight)
            verdicts.append(verdict)
            if verdict.passes or (is_final and not self._is_noisy and self._fields.count == 1):
                return verdict
        return verdicts[0] if verdicts else None

    def _released(self, move: Vector, weight: float | Vector) -> tuple[Verdict, bool]:
        """The pull also bends what is merely soft. Pulled towards where it stands, the point
        springs back, and keeps its place among the solutions. Returns whether it came to rest."""
        space = self._H.space
        for _ in range(MOST_RELEASES):
            y = self._x + move
            y = np.clip(y, *self._problem.bounds) if self._problem.can_linearise else y
            there = Estimator(self._H, y, self._limits, self._estimator.gamma)
            found = there.find(Pull(space, y, weight))
            if found.move is None or found.is_refuted or not found.is_settled:
                break
            move = move + found.move
            if np.all(self._fields.norms(found.move) <= AT_REST * self._limits.negligible):
                return self._weigh(Finding(move)), True
        return replace(self._weigh(Finding(move)), passes=False), False

    @property
    def _faint(self) -> float:
        return min(FAINT_PULL, PULL_PER_RTOL * self._problem.rtol or FAINT_PULL)

    @property
    def _is_noisy(self) -> bool:
        return NOISE_MARGIN * self._blur > self._faint * self._problem.rtol

    def _weights(self, firmest: float) -> Iterator[float | Vector]:
        """Rounding disturbs a firmer pull less, and a fainter one bends a soft direction less."""
        rtol, estimator = self._problem.rtol, self._estimator
        firmer = [rtol / NOISE_MARGIN, rtol] if self._is_noisy else []
        shares = [self._faint, *firmer, *(self._faint * each for each in FAINTER)]
        # It must show in the matrix. Beside the force of a set, it must also show in their sum.
        least = NOISE_MARGIN * self._blur
        if rtol and (estimator.corrections is None or self._problem.joint):
            least = EPSILON / (SHARE * PROMISE * rtol)
        shares = [each for each in shares if least <= each <= firmest]
        yield from (each / estimator.gamma for each in shares)
        if self._fields.count > 1 and estimator.corrections is not None:
            # One weight may crush a field of other units. These select alike, unless the solutions
            # differ in several fields at once.
            slopes = self._H.linearisation.at(self._x).slopes(self._problem.functional(self._x))
            yield from (each * self._fields.spread(slopes) for each in shares)
