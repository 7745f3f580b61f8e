"""Whether a point is the answer, by an estimate of its error that is made at that point."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from funcvi.errors import InnerSolveFailed, NotFinite
from funcvi.linalg.matrix import EPSILON
from funcvi.methods.base import State
from funcvi.problem.oracle import Oracle
from funcvi.problem.residual import natural_move
from funcvi.runtime.parallel import Vector
from funcvi.solving.allowance import Allowance, Limits
from funcvi.solving.corrections import Corrections
from funcvi.solving.finding import REFUTED, Finding
from funcvi.solving.polishing import Polisher
from funcvi.solving.pull import Pull
from funcvi.solving.sampling import Samples
from funcvi.spaces.fields import ratios

# The weight of the pull, over the operator's slope: far below an anchored method's own.
FAINT_PULL, PULL_PER_RTOL = 1e-7, 1e-2
NOISE_MARGIN = 10  # times one sample of what rounding does to the solution
WORST_ROUNDING = 1e-5  # relative; a problem that rounding blurs more is never converged
PRECONDITIONER_RTOL = 1e-8
# Sampled over this share of the point's size, a monotonicity this far below the slope is none.
SAMPLE_LENGTH, NOT_STRONG = 1e-3, 1e-8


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
        finding = self._find(x, limits, gamma, None)
        verdict = self._weigh(finding, limits)
        if not verdict.passes and finding.move is not None and not finding.is_refuted:
            verdict = self._weigh(finding, self._with_noise(x, finding, limits, is_at_rest), limits)
        if verdict.passes and state.anchor is not None:
            return self._selected(x, state, gamma, limits, verdict)
        return verdict

    def _find(self, x: Vector, limits: Limits, gamma: float, pull: Pull | None) -> Finding:
        problem = self._problem
        try:
            if problem.operator.derivative is not None:
                finding = (
                    self._corrections().estimate(x, limits, pull) if self._may_correct(x) else None
                )
                if finding is not None and (problem.is_box or self._stays_inside(x, finding)):
                    return finding
            polisher = Polisher(problem, self._move(x, gamma, pull), x, limits)
            return polisher.estimate(lambda: self._is_only_monotone(x, limits))
        except (NotFinite, InnerSolveFailed):
            return REFUTED

    def _may_correct(self, x: Vector) -> bool:
        projector = self._problem.projector
        return self._problem.is_box or (
            projector.has_projection and not self._space.ranks.any(projector.active(x))
        )

    def _stays_inside(self, x: Vector, finding: Finding) -> bool:
        if finding.move is None:
            return False
        corrected = self._space.pin(x + finding.move)
        return self._space.ranks.all(self._problem.project(corrected) == corrected)

    def _corrections(self) -> Corrections:
        if self._problem.is_box:
            return Corrections(self._H, self._problem.bounds)
        everywhere = np.full(self._space.size, np.inf)
        return Corrections(self._H, (self._space.pin(-everywhere), self._space.pin(everywhere)))

    def _move(self, x: Vector, gamma: float, pull: Pull | None) -> Callable[[Vector], Vector]:
        """A map that vanishes at solutions. A user's Jacobian, right or wrong, only scales it."""
        problem = self._problem

        def force(z: Vector) -> Vector:
            try:
                value = problem.functional(z)
            except NotFinite:  # the operator need only be defined on the set
                if not problem.projector.has_projection:
                    raise
                value = problem.functional(problem.project(z))
            return value if pull is None else value + pull(z)

        if problem.is_box and problem.operator.jacobian is not None and pull is None:
            tangent = self._H.linearisation.at(x)
            try:
                tangent.step(x, force(x), x, PRECONDITIONER_RTOL)
                return lambda z: tangent.step(z, force(z), z, PRECONDITIONER_RTOL)[1]
            except InnerSolveFailed:
                pass
        gamma = gamma or self._H.scales.gamma_at(x, self._space.norm(x))
        return lambda z: natural_move(problem, z, gamma * force(z))

    def _is_only_monotone(self, x: Vector, limits: Limits) -> bool:
        space = self._space
        samples = Samples(self._H, SAMPLE_LENGTH * float(np.linalg.norm(limits.norm)) or 1.0)
        noise = np.random.default_rng(space.ranks.rank).normal(size=space.size)
        try:
            samples.explore(x, noise * (space.kinds >= 0))
        except NotFinite:
            return False
        return bool(samples.monotonicity <= NOT_STRONG * samples.lipschitz)

    def _with_noise(self, x: Vector, finding: Finding, limits: Limits, is_at_rest: bool) -> Limits:
        """The limits, raised to what rounding is measured to do to the solution."""
        if not self._allowance.trusts_rounding or (self._is_newton and not is_at_rest):
            return limits
        borrowed = own = np.zeros(self._space.fields.count)
        if finding.noise is not None:
            own = finding.noise
            borrowed = own * (len(own) > 1) * (own > WORST_ROUNDING * limits.norm)
        elif self._problem.operator.derivative is not None and self._may_correct(x):
            if len(own) > 1:
                borrowed = self._corrections().noise(x, own=False)
            if self._is_newton:
                own = self._corrections().noise(x, own=True)
        rounding = np.maximum(limits.rounding, NOISE_MARGIN * borrowed)
        worst = WORST_ROUNDING * np.maximum(limits.norm, limits.rounding / EPSILON * SAMPLE_LENGTH)
        blur = np.minimum(NOISE_MARGIN * own, worst) * self._is_newton
        allowed = np.maximum(limits.allowed, np.maximum(rounding, blur))
        peak = np.where(np.maximum(rounding, blur) > 0, np.inf, limits.allowed_peak)
        return replace(limits, rounding=rounding, allowed=allowed, allowed_peak=peak)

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
        sizes = np.maximum(limits.size, limits.rounding / max(self._problem.rtol, EPSILON))
        error = float(ratios(errors, sizes).max())
        is_known = np.isfinite(error) and (excess > 1 or (passes and finding.is_settled))
        promised = np.maximum((asked or limits).promised, limits.rounding)
        return Verdict(
            passes,
            error if is_known else None,
            max(excess, 1.0) if finding.is_refuted else excess,
            float(np.linalg.norm(errors)),
            allowed,
            is_negligible=is_known
            and bool(np.all(errors <= np.maximum(limits.negligible, limits.rounding))),
            is_rounding=passes and bool(np.any(errors > promised)),
        )

    def _selected(
        self, x: Vector, state: State, gamma: float, limits: Limits, plain: Verdict
    ) -> Verdict:
        """Whether a point that is near some solution is near the one that the anchor selects."""
        assert state.anchor is not None
        if np.all(self._space.fields.norms(state.anchor - x) <= limits.negligible):
            return plain
        faint = min(FAINT_PULL, PULL_PER_RTOL * self._problem.rtol or FAINT_PULL)
        finding = self._find(x, limits, gamma, Pull(self._space, state.anchor, faint / gamma))
        verdict = self._weigh(finding, limits)
        if finding.move is None or not finding.is_settled:
            # Nothing is known here, so what is left of the start has to decide.
            is_forgotten = state.pending <= verdict.allowed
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
