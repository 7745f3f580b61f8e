"""Whether a point is near the solution that an anchor selects, and not merely near some solution.

With a small Tikhonov term ε(x − anchor) that solution is the only one, so its error can be
estimated. For a contraction f the term is ε(x − f(x)).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from funcvi.linalg.tikhonov_term import TikhonovTerm
from funcvi.problem.oracle import Oracle
from funcvi.problem.residual import residual
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import ran
from funcvi.runtime.rounding import EPSILON, MARGIN, UNSEEN
from funcvi.solving.aims import Aim
from funcvi.solving.estimates.estimate import ErrorEstimate
from funcvi.solving.estimates.estimator import Estimator
from funcvi.solving.estimates.jacobian_free import INNER_ERRORS
from funcvi.solving.tolerances import PROMISE, SHARE
from funcvi.solving.verdict import Verdict
from funcvi.spaces.fields import ratios

# ε over the operator's slope: far below an anchored method's own weight.
SMALL_SHARE, SHARE_PER_RTOL = 1e-7, 1e-2
SMALLER = 1e-2, 1e-4, 1e-6
MOST_PROXIMAL_STEPS = 5
SOLVED = 100 * INNER_ERRORS  # a relative residual


class Selection:
    def __init__(
        self,
        H: Oracle,
        estimator: Estimator,
        aim: Aim,
        weigh: Callable[[ErrorEstimate], Verdict],
    ) -> None:
        self._H, self._problem, self._fields = H, H.problem, H.space.fields
        self._estimator, self._x, self._limits = estimator, estimator.x, estimator.limits
        self._anchor, self._pending, self._drift, self._is_guess, self._is_estimate = aim
        self._weigh = weigh
        self._is_doubted = False  # whether an estimate that did not settle was leading far away
        roughness = ratios(self._fields.rough_norms(self._x), self._limits.norm).max()
        self._rounding_slope = EPSILON * max(roughness, 1.0) ** 2

    def verdict(self, plain: Verdict, estimate: ErrorEstimate) -> Verdict:
        """`plain` is the verdict on the distance from any solution, with its `estimate`."""
        is_forgotten = (self._pending or self._drift) <= plain.allowed
        if not plain.passes:
            is_open = is_forgotten and not (estimate.is_refuted or self._is_guess)
            has_wandered = is_open and self._may_have_wandered(estimate.correction)
            selected = self._regularised(SMALL_SHARE) if has_wandered else None
            return (
                selected if selected and selected.passes and selected.error is not None else plain
            )
        if not (self._is_guess or callable(self._anchor)) and np.all(
            self._fields.norms(self._anchor - self._x) <= self._limits.negligible
        ):
            return plain
        if (selected := self._regularised(np.inf)) is None or (selected.passes and self._is_guess):
            # Nothing is known here, so what is left of the start has to decide.
            is_forgotten &= self._is_estimate or not self._is_doubted
            unknown = replace(plain, error=None, is_negligible=False)
            return replace(unknown, passes=is_forgotten, is_unselected=not is_forgotten)
        if plain.error is not None and plain.excess >= selected.excess:
            return plain
        return replace(selected, is_unselected=not selected.passes)

    def _may_have_wandered(self, correction: Vector | None) -> bool:
        """From a solution, a correction may drift among the others. A Tikhonov term stops that."""
        if self._fields.count > 1:
            return False
        if self._estimator.corrections is not None and correction is not None:
            matrix = self._problem.jacobians.at(self._x)
            if matrix.energy_norm(correction) ** 2 > MARGIN * EPSILON * matrix.rough_energy(
                correction
            ):
                return False
        x, least = self._x, SOLVED * self._H.norm(self._x)
        return (
            residual(self._problem, x, self._problem.functional(x), self._estimator.gamma, least)
            <= least
        )

    def _regularised(self, largest: float) -> Verdict | None:
        """The first that passes, or else the first that fails; None if no ε shows anything."""
        ran("error estimate with a Tikhonov term")
        verdicts: list[Verdict] = []
        for weight in self._weights(largest):
            estimate = self._estimator.find(TikhonovTerm(self._H.space.gram, weight, self._anchor))
            verdict, is_final = self._weigh(estimate), False
            if estimate.correction is None or not estimate.is_settled:
                self._is_doubted |= not verdict.passes
                continue
            if not (verdict.passes or estimate.is_refuted or self._estimator.corrections is None):
                verdict, is_final = self._without_bias(estimate.correction, weight)
            verdicts.append(verdict)
            if verdict.passes or (is_final and not self._is_noisy and self._fields.count == 1):
                return verdict
        return verdicts[0] if verdicts else None

    def _without_bias(self, correction: Vector, weight: float | Vector) -> tuple[Verdict, bool]:
        """The term also displaces directions that are merely soft. Proximal point steps, with
        ε(· − y), lead from y back to the nearby solutions. Returns whether they came to rest."""
        space = self._H.space
        for _ in range(MOST_PROXIMAL_STEPS):
            y = self._problem.clip(self._x + correction)
            found = self._estimator.moved_to(y).find(TikhonovTerm(space.gram, weight, y))
            if found.correction is None or found.is_refuted or not found.is_settled:
                break
            correction = correction + found.correction
            if np.all(self._fields.norms(found.correction) <= UNSEEN * self._limits.negligible):
                return self._weigh(ErrorEstimate(correction)), True
        return replace(self._weigh(ErrorEstimate(correction)), passes=False), False

    @property
    def _small_share(self) -> float:
        return min(SMALL_SHARE, SHARE_PER_RTOL * self._H.rtol or SMALL_SHARE)

    @property
    def _is_noisy(self) -> bool:
        return MARGIN * self._rounding_slope > self._small_share * self._H.rtol

    def _weights(self, largest: float) -> Iterator[float | Vector]:
        """Rounding disturbs a larger ε less, and a smaller one displaces a soft direction less."""
        rtol, estimator = self._H.rtol, self._estimator
        larger = [rtol / MARGIN, rtol] if self._is_noisy else []
        smaller = () if callable(self._anchor) else SMALLER  # a contraction weakens the term itself
        shares = [self._small_share, *larger, *(self._small_share * each for each in smaller)]
        # It must show in the matrix. Beside the force of a set, it must also show in their sum.
        least = MARGIN * self._rounding_slope
        terms = self._problem.terms
        has_reactions = terms is not None and self._H.space.ranks.any(terms.reached)
        if rtol and (estimator.corrections is None or has_reactions):
            least = EPSILON / (SHARE * PROMISE * rtol)
        shares = [each for each in shares if least <= each <= largest]
        yield from (each / estimator.gamma for each in shares)
        if self._fields.count > 1 and estimator.corrections is not None:
            # One weight may crush a field of other units. These select alike, unless the solutions
            # differ in several fields at once.
            slopes = estimator.corrections.tangent(self._x).slopes(
                self._problem.functional(self._x)
            )
            yield from (each * self._fields.spread(slopes) for each in shares)
