"""The choice of a way to estimate a point's error, by what the operator and the set offer."""

from functools import partial

import numpy as np

from funcvi.errors import InnerSolveFailed, NotFinite
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.solving.action_correction import by_action
from funcvi.solving.allowance import Limits
from funcvi.solving.corrections import Corrections
from funcvi.solving.finding import REFUTED, Finding
from funcvi.solving.moves import Bounds, BoxMove, CutMove, JointMove, Map, Move, ProjectedMove
from funcvi.solving.polishing import Polisher
from funcvi.solving.pull import Pull
from funcvi.solving.sampling import Samples

# Sampled over this share of the point's size, a monotonicity this far below the slope is none.
SAMPLE_LENGTH, NOT_STRONG = 1e-3, 1e-10
WIDEST_SPREAD = 1e8  # of the fields' slopes; one step for all no longer shows the softest


class Estimator:
    """At the point `x`, where `gamma` is one over the operator's slope, or 0 if not yet known."""

    def __init__(self, H: Oracle, x: Vector, limits: Limits, gamma: float) -> None:
        self._H, self._problem, self._space = H, H.problem, H.space
        self.x, self.limits, self.gamma = x, limits, gamma
        self._box = self._local_box()
        has_derivative = self._problem.operator.derivative is not None
        self.corrections = Corrections(H, self._box) if has_derivative and self._box else None

    def _local_box(self) -> Bounds | None:
        """The set's bounds if it can be linearised, or the whole space if `x` is inside it."""
        space, projector = self._space, self._problem.projector
        if self._problem.can_linearise:
            return self._problem.bounds
        if projector.is_nonsmooth or not projector.has_projection:
            return None
        if space.ranks.any(projector.active(self.x)):
            return None
        everywhere = np.full(space.size, np.inf)
        return space.pin(-everywhere), space.pin(everywhere)

    def find(self, pull: Pull | None = None, is_singular: bool = False) -> Finding:
        """`is_singular` says that the Jacobian is, though a direct solve does not fail."""
        try:
            finding = self._within_box(pull, is_singular)
            if finding is None or not (self._problem.can_linearise or self._stays_inside(finding)):
                return self._within_set(pull)
            return finding
        except (NotFinite, InnerSolveFailed):
            return REFUTED

    def _stays_inside(self, finding: Finding) -> bool:
        if finding.move is None:
            return False
        corrected = self._space.pin(self.x + finding.move)
        return self._space.ranks.all(self._problem.project(corrected) == corrected)

    def _within_box(self, pull: Pull | None, is_singular: bool) -> Finding | None:
        problem, fields = self._problem, self._space.fields
        if self.corrections is not None:
            return self.corrections.estimate(self.x, self.limits, pull, is_singular)
        if self._box is None or not (problem.can_linearise or fields.count > 1):
            return None
        polish = partial(self._polish_within, self._box, pull)
        if problem.joint:
            polish = partial(self._within_set, pull)
        if problem.can_linearise and problem.operator.action is not None and pull is None:
            return by_action(problem, self.x, self.limits, polish)
        return polish()

    def _polish_within(self, box: Bounds, pull: Pull | None) -> Finding:
        problem, fields, gammas = self._problem, self._space.fields, self._gammas()
        if problem.operator.jacobian is not None and pull is None:
            # A user's Jacobian, right or wrong, only scales the move.
            tangent = self._H.linearisation.at(self.x)
            try:
                move = BoxMove(problem, self._force(1.0, None), box, tangent)
                return self._polish(move, gammas, is_natural=False)
            except InnerSolveFailed:
                pass
        force = self._force(fields.spread(gammas), pull)
        return self._polish(BoxMove(problem, force, box), gammas)

    def _within_set(self, pull: Pull | None) -> Finding:
        """The set may join the fields, so they share one step."""
        gammas = self._gammas()
        problem, force = self._problem, self._force(gammas.min(), pull)
        move: Move = CutMove(problem, force)
        if problem.joint:
            move = JointMove(problem.joint, force, gammas.min())
        elif problem.projector.has_projection:
            move = ProjectedMove(problem, force, gammas.min())
        finding = self._polish(move, np.full(len(gammas), gammas.min()))
        return finding.unsettled() if gammas.max() > WIDEST_SPREAD * gammas.min() else finding

    def _gammas(self) -> Vector:
        """One over the operator's slope, in each field."""
        scales = self._H.scales
        self.gamma = self.gamma or scales.gamma_at(self.x, self._space.norm(self.x))
        if self._space.fields.count == 1:
            return np.array([self.gamma])
        return scales.field_gammas(self.x, self.limits.norm, self.gamma)

    def _force(self, factor: Vector | float, pull: Pull | None) -> Map:
        problem = self._problem

        def force(z: Vector) -> Vector:
            try:
                value = problem.functional(z)
            except NotFinite:  # the operator need only be defined on the set
                if not problem.projector.has_projection:
                    raise
                value = problem.functional(problem.project(z))
            return factor * (value if pull is None else value + pull(z))

        return force

    def _polish(self, move: Move, gammas: Vector, is_natural: bool = True) -> Finding:
        """The sampled slope bounds only a natural move, not one that a Jacobian has scaled."""

        def least_slope() -> float:
            slope = self._guaranteed_slope(gammas)
            return slope if is_natural or not slope else np.inf

        return Polisher(self._problem, move, self.x, self.limits).estimate(least_slope)

    def _guaranteed_slope(self, gammas: Vector) -> float:
        """μ/(1 + L), which bounds the natural residual over the error; 0 if A is only monotone.

        μ and L are sampled, with each field scaled so that its own slope is 1.
        """
        space, scale = self._space, np.sqrt(gammas)
        sizes = (self.limits.norm / scale)[self.limits.norm > 0]
        length = SAMPLE_LENGTH * sizes.min() if len(sizes) else 1 / scale.max()
        samples = Samples(self._H, length, space.fields.spread(scale))
        noise = np.random.default_rng(space.ranks.rank).normal(size=space.size)
        try:
            samples.explore(self.x, noise * (space.kinds >= 0))
        except NotFinite:
            return np.inf
        if samples.monotonicity <= NOT_STRONG * samples.lipschitz:
            return 0.0
        return samples.monotonicity / (1 + samples.lipschitz)
