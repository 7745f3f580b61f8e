"""Whether a point is the answer, by an estimate of its error that is made at that point."""

from dataclasses import replace

import numpy as np

from funcvi.linalg.matrix import EPSILON
from funcvi.methods.base import State
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.solving.allowance import Allowance, Limits
from funcvi.solving.estimator import Estimator
from funcvi.solving.finding import Finding
from funcvi.solving.selection import Selection
from funcvi.solving.verdict import Verdict
from funcvi.spaces.fields import ratios

NOISE_MARGIN = 10  # times one sample of what rounding does to the solution
WORST_ROUNDING = 1e-5  # relative; a problem that rounding blurs more is never converged
ROUGH_SHARE = 1e-3  # of a constant field's rough norm, which stands in for its size


class Judge:
    def __init__(self, H: Oracle, allowance: Allowance, is_newton: bool) -> None:
        self._H, self._problem, self._space = H, H.problem, H.space
        self._allowance, self._is_newton = allowance, is_newton

    def verdict(self, x: Vector, state: State, gamma: float, is_at_rest: bool = False) -> Verdict:
        """`gamma` is one over the slope at `x`. `is_at_rest` says that Newton gains no more."""
        limits = self._allowance.at(x)
        if not np.isfinite(limits.allowed).all():
            return Verdict(False)
        estimator = Estimator(self._H, x, limits, gamma)
        finding = estimator.find()
        verdict = self._weigh(finding, limits)
        may_be_noise = self._allowance.trusts_rounding and (is_at_rest or not self._is_newton)
        if may_be_noise and not (verdict.passes or finding.move is None or finding.is_refuted):
            whole, borrowed = self._noise(estimator, finding)
            if not self._is_newton and self._is_all_noise(finding, whole):
                finding = estimator.find(is_singular=True)
            verdict = self._weigh(finding, self._with_noise(limits, whole, borrowed), limits)
        if state.anchor is None:
            return verdict
        selection = Selection(self._H, estimator, state, lambda each: self._weigh(each, limits))
        return selection.verdict(verdict, finding)

    def _noise(self, estimator: Estimator, finding: Finding) -> tuple[Vector, Vector]:
        """How far rounding moves each field's solution: all rounding, and that of other fields."""
        x, limits = estimator.x, estimator.limits
        none, is_mixed = np.zeros(self._space.fields.count), self._space.fields.count > 1
        if finding.noise is not None:
            is_drowned = is_mixed & (finding.noise > WORST_ROUNDING * limits.norm)
            return finding.noise, np.where(is_drowned, finding.noise, 0.0)
        if estimator.corrections is None:
            return none, none
        borrowed = estimator.corrections.noise(x, own=False) if is_mixed else none
        assert finding.move is not None
        errors = self._space.fields.norms(finding.move)
        is_near = self._is_newton and np.all(NOISE_MARGIN * errors <= WORST_ROUNDING * limits.norm)
        if is_near and estimator.corrections.is_rounding(x, finding.move):
            return errors, borrowed
        return estimator.corrections.noise(x, own=True), borrowed

    def _is_all_noise(self, finding: Finding, noise: Vector) -> bool:
        """A direct solve with a singular Jacobian moves at random along the solutions."""
        assert finding.move is not None
        return bool(np.any(NOISE_MARGIN * noise > self._space.fields.norms(finding.move)))

    def _with_noise(self, limits: Limits, whole: Vector, borrowed: Vector) -> Limits:
        """The limits, raised to what rounding is measured to do to the solution."""
        whole, borrowed = np.nan_to_num([whole, borrowed], posinf=0.0)  # singular, not blurred
        rounding = floor = np.maximum(limits.rounding, NOISE_MARGIN * borrowed)
        if self._is_newton:
            sizes = np.maximum(limits.norm, ROUGH_SHARE * limits.rounding / EPSILON)
            floor = np.maximum(rounding, np.minimum(NOISE_MARGIN * whole, WORST_ROUNDING * sizes))
        return replace(
            limits,
            rounding=rounding,
            allowed=np.maximum(limits.allowed, floor),
            allowed_peak=np.where(floor > 0, np.inf, limits.allowed_peak),
        )

    def _weigh(self, finding: Finding, limits: Limits, asked: Limits | None = None) -> Verdict:
        """`asked` are the limits before rounding raised them."""
        fields, allowed = self._space.fields, float(np.linalg.norm(limits.allowed))
        if finding.move is None:
            return Verdict(not finding.is_refuted, allowed=allowed)
        errors = fields.norms(finding.move)
        excess = float(ratios(errors, limits.allowed).max())
        if np.isfinite(limits.allowed_peak).any():
            excess = max(excess, ratios(fields.peaks(finding.move), limits.allowed_peak).max())
        passes = bool(excess <= 1) and not finding.is_refuted
        # A field that is zero or constant is measured against what rounding leaves of it.
        rtol, is_blurred = max(self._problem.rtol, EPSILON), errors > (asked or limits).allowed
        sizes = np.where(passes & is_blurred, limits.norm, limits.size)
        sizes = np.maximum(sizes, limits.rounding / rtol)
        error = float(ratios(errors, sizes).max())
        is_known = np.isfinite(error) and (excess > 1 or (passes and finding.is_settled))
        return Verdict(
            passes,
            error if is_known else None,
            max(excess, 1.0) if finding.is_refuted else excess,
            float(np.linalg.norm(errors)),
            allowed,
            is_negligible=is_known
            and bool(np.all(errors <= np.maximum(limits.negligible, limits.rounding))),
            is_rounding=passes and bool(np.any(is_blurred & (errors > limits.rounding))),
        )
