"""Whether a point is the answer, by an estimate of its error that is made at that point."""

from dataclasses import dataclass, replace

import numpy as np

from funcvi.linalg.matrix import EPSILON
from funcvi.methods.base import State
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.solving.allowance import PROMISE, SHARE, Allowance, Limits
from funcvi.solving.estimator import Estimator
from funcvi.solving.finding import Finding
from funcvi.solving.polishing import INNER_ERRORS
from funcvi.solving.pull import Pull
from funcvi.spaces.fields import ratios

# The weight of the pull, over the operator's slope: far below an anchored method's own.
FAINT_PULL, PULL_PER_RTOL = 1e-7, 1e-2
FAINTER = 1e-2, 1e-4, 1e-6
NOISE_MARGIN = 10  # times one sample of what rounding does to the solution
WORST_ROUNDING = 1e-5  # relative; a problem that rounding blurs more is never converged
ROUGH_SHARE = 1e-3  # of a constant field's rough norm, which stands in for its size


@dataclass(frozen=True)
class Verdict:
    passes: bool  # where the error is unknown, this only means that nothing speaks against it
    error: float | None = None  # relative, in the worst field
    excess: float = np.inf  # the error over the allowed one, in the worst field
    distance: float = np.inf  # the norm of the correction
    allowed: float = 0.0  # the norm that it may have
    is_negligible: bool = False
    is_rounding: bool = False  # rounding is what keeps the error from being smaller
    is_unselected: bool = False  # it may solve the problem, but the anchor selects another point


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
        if verdict.passes and state.anchor is not None:
            return self._selected(estimator, state, verdict)
        may_wander = estimator.corrections is None and not finding.is_refuted
        if may_wander and state.anchor is not None and state.pending <= verdict.allowed:
            return self._held_by_a_pull(estimator, state.anchor) or verdict
        return verdict

    def _held_by_a_pull(self, estimator: Estimator, anchor: Vector) -> Verdict | None:
        """From a point that solves the problem to rounding, finite differences may wander far among
        its solutions. A pull stops that, and a soft direction still shows."""
        x, force = estimator.x, self._problem.functional(estimator.x)
        least = INNER_ERRORS * self._space.norm(x)
        if (
            self._space.fields.count > 1
            or self._H.residual(x, force, estimator.gamma, least) > least
        ):
            return None
        pulls = [each for each in self._pulls(estimator) if each <= FAINT_PULL]
        verdict = self._under_pulls(estimator, anchor, pulls)
        return verdict if verdict and verdict.passes and verdict.error is not None else None

    def _under_pulls(
        self, estimator: Estimator, anchor: Vector, shares: list[float]
    ) -> Verdict | None:
        """The first that passes, or else that of the first pull; None if that shows nothing."""
        verdicts = []
        for share in shares:
            finding = estimator.find(Pull(self._space, anchor, share / estimator.gamma))
            is_known = finding.move is not None and finding.is_settled
            verdicts.append(verdict := self._weigh(finding, estimator.limits) if is_known else None)
            if verdict and verdict.passes:
                return verdict
        return verdicts[0] if verdicts else None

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

    def _pulls(self, estimator: Estimator) -> list[float]:
        """Their shares of the slope, to be tried in turn; none if rounding would hide them all.

        Rounding disturbs a firmer pull less, and a fainter one shifts a soft direction less.
        """
        rtol, rough = self._problem.rtol, self._space.fields.rough_norms(estimator.x)
        roughness = max(ratios(rough, estimator.limits.norm).max(), 1.0)
        blur, faint = EPSILON * roughness**2, min(FAINT_PULL, PULL_PER_RTOL * rtol or FAINT_PULL)
        if not rtol:
            return [faint]
        firmer = [rtol / NOISE_MARGIN, rtol] if NOISE_MARGIN * blur > faint * rtol else []
        shares = [faint, *firmer, *(faint * each for each in FAINTER)]
        # It must show in the matrix. Beside the force of a set, it must also show in their sum.
        is_apart = estimator.corrections is not None and not self._problem.joint
        least = NOISE_MARGIN * blur if is_apart else EPSILON / (SHARE * PROMISE * rtol)
        return [share for share in shares if share >= least]

    def _selected(self, estimator: Estimator, state: State, plain: Verdict) -> Verdict:
        """Whether a point that is near some solution is near the one that the anchor selects."""
        assert state.anchor is not None
        x, limits = estimator.x, estimator.limits
        if np.all(self._space.fields.norms(state.anchor - x) <= limits.negligible):
            return plain
        if (verdict := self._under_pulls(estimator, state.anchor, self._pulls(estimator))) is None:
            # Nothing is known here, so what is left of the start has to decide.
            is_forgotten = state.pending <= plain.allowed
            return replace(
                plain,
                passes=is_forgotten,
                error=None,
                is_negligible=False,
                is_unselected=not is_forgotten,
            )
        if plain.error is not None and plain.excess >= verdict.excess:
            return plain
        return replace(verdict, is_unselected=not verdict.passes)
