"""The error of a point, from linearised corrections with the operator's exact Jacobian."""

import numpy as np

from funcvi.errors import InnerSolveFailed, NotFinite
from funcvi.linalg.matrix import EPSILON, EXACT, Matrix
from funcvi.problem.oracle import Oracle
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector
from funcvi.solving.allowance import Limits
from funcvi.solving.finding import REFUTED, Finding
from funcvi.solving.pull import Pull
from funcvi.spaces.fields import ratios

CORRECTION_RTOL = 0.1
FAR_BELOW = 0.05  # of rtol; a correction that starts out this small need not be refined
# Under a weak pull or a tiny shift, the modes that matter carry hardly any of the energy.
WEAK_MODE_RTOL = 1e-7
MOST_CORRECTIONS = 6
SINGULAR_SHIFT = 1e-10  # of the diagonal
NOISE_MARGIN = 30  # times the typical rounding error of a sum
VISIBLE_LOAD = 1e-6  # a net force above this share of the load is never put down to rounding
UNDIMINISHED = 0.9  # a second drift that keeps this share of the first will not end
DRIFTING_SHARE = 1e-3  # of the largest drift, from which an unknown belongs to the drifting body
OVERSHOOT = 10  # times a correction, which falls short of a flat root
PUSHED_SHARE = 0.1  # of a field's largest force, from which an unknown is tested for being stuck


class Corrections:
    """For a box, or for a point in the interior of any set, where `box` is the whole space."""

    def __init__(self, H: Oracle, box: tuple[Vector, Vector]) -> None:
        self._problem, self._linearisation, self._box = H.problem, H.linearisation, box
        self._space, self._fields = H.space, H.space.fields
        self._is_affine = H.problem.operator.matrix is not None

    def estimate(self, x: Vector, limits: Limits, pull: Pull | None, is_singular: bool) -> Finding:
        """Corrects until the rest is negligible, as one correction falls short of a flat root."""
        y, total = x, np.zeros(len(x))
        for count in range(MOST_CORRECTIONS):
            try:
                y, move = self._correction(y, pull, is_singular)
            except (InnerSolveFailed, NotFinite):
                return Finding(total, is_refuted=True) if count else REFUTED
            total = total + move
            if self._is_affine:
                return Finding(total)
            # A pull shows its effect only at a point where the operator itself is at rest.
            is_too_early = pull is not None and count == 0
            if np.all(self._fields.norms(move) <= limits.negligible) and not is_too_early:
                return Finding(total, is_refuted=count == 0 and self._is_stuck(x, limits))
            if pull is None and np.any(self._fields.norms(total) > limits.allowed):
                return Finding(total)
        return Finding(total, is_refuted=pull is None, is_settled=False)

    def _correction(self, x: Vector, pull: Pull | None, is_singular: bool) -> tuple[Vector, Vector]:
        tangent = self._linearisation.at(x)
        if self._problem.can_sharpen and tangent.blur > self._problem.rtol:
            self._problem.sharpen()
        force = self._problem.functional(x)
        if pull is not None:
            model = tangent.plus(
                self._space.gram.rows_scaled(np.broadcast_to(pull.weight, x.shape))
            )
            force = self._problem.steadied(force) + pull(x)
            return model.step(x, force, x, WEAK_MODE_RTOL, box=self._box)
        if is_singular:
            return self._without_drift(tangent, force)
        # If `x` is a soft mode, taking its offset away adds energy that its error would not have.
        energy = min(tangent.ripple_energy, tangent.free_energy) if tangent.is_even else 0.0
        atol = FAR_BELOW * self._problem.rtol * energy
        try:
            y, move = tangent.correction(force, CORRECTION_RTOL, atol, self._box)
        except InnerSolveFailed:
            return self._without_drift(tangent, force)
        self._linearisation.corrected = x, y
        return y, move

    def _without_drift(self, tangent: Tangent, force: Vector) -> tuple[Vector, Vector]:
        """For a singular Jacobian. Two steps with a tiny shift drift alike along its null space.

        If rounding explains that drift there are many solutions, and the steps' difference leads
        to one. Otherwise there is none nearby, and the drift stays in the correction.
        """
        x, ranks = tangent.x, self._space.ranks
        stiffness = tangent.matrix.stiffness
        if self._problem.joint:  # its solvers cannot set an empty row aside
            typical = self._fields.spread(tangent.slopes(force)) * self._space.gram.diagonal
            stiffness = np.where(stiffness > 0, stiffness, typical)
        model = tangent.plus(Matrix.from_diagonal(SINGULAR_SHIFT * stiffness, ranks))
        y, first = model.step(x, force, x, WEAK_MODE_RTOL, box=self._box)
        left = (force + tangent @ first) * (self._space.kinds >= 0)
        _, drift = model.step(y, left, y, WEAK_MODE_RTOL, box=self._box)
        work = np.abs(self._fields.sums(self._problem.with_reactions(left) * drift))
        if np.any(work > self._noise_along(tangent, force, drift)):
            self._refuse_endless(drift, first, work)
            return y, first + drift
        return np.clip(x + first - drift, *self._box), first - drift

    def _refuse_endless(self, drift: Vector, first: Vector, work: Vector) -> None:
        """Far enough out, any drift would be small beside the point."""
        if self._is_affine:
            fields, rest = self._fields, self._space.pin(np.zeros(len(drift)))
            is_visible = work > VISIBLE_LOAD * fields.sums(
                abs(self._problem.functional(rest) * drift)
            )
            if np.any(is_visible & (fields.norms(drift) > UNDIMINISHED * fields.norms(first))):
                raise InnerSolveFailed

    def _noise_along(self, tangent: Tangent, force: Vector, drift: Vector) -> Vector:
        """The work along the drift, in each field, that rounding explains."""
        x, fields = tangent.x, self._fields
        if not self._is_affine:
            load = np.abs(force - tangent @ x)
            change = self._problem.functional(x + self._problem.jitter(x)) - force
            noise = np.abs(fields.sums(change * drift))
            return NOISE_MARGIN * noise + EXACT * fields.sums(load * np.abs(drift))
        load = np.abs(self._problem.functional(self._space.pin(np.zeros(len(x)))))
        noise = NOISE_MARGIN * EPSILON * np.sqrt(fields.sums((tangent.terms * drift) ** 2))
        # So far out that rounding drowns the load, any point would seem to be a solution.
        is_drifting = np.abs(drift) > DRIFTING_SHARE * fields.spread(fields.peaks(drift))
        own_load = fields.sums(load * is_drifting) * fields.peaks(drift)
        noise = np.where(own_load > 0, np.minimum(noise, VISIBLE_LOAD * own_load), noise)
        return noise + EXACT * fields.sums(load * np.abs(drift))

    def _is_stuck(self, x: Vector, limits: Limits) -> bool:
        """Whether a steep Jacobian, as a logarithm's near 0, has hidden a distant solution.

        The unknowns that are pushed hardest move by the whole allowance. The linear model says
        that the operator then pushes them back; if it does not, the model is no guide.
        """
        fields, ranks, balanced = self._fields, self._space.ranks, self._problem.with_reactions
        tangent, force = self._linearisation.at(x), self._problem.functional(x)
        push = -self._problem.unbalanced(x, force, self._box)
        push[np.abs(push) < PUSHED_SHARE * fields.spread(fields.peaks(push))] = 0.0
        push = push * fields.spread(ratios(np.minimum(fields.peaks(push), 1), fields.peaks(push)))
        lengths = ratios(limits.promised * (fields.peaks(push) > 0), fields.norms(push))
        for part in fields.parts(push * fields.spread(np.nan_to_num(lengths, posinf=0.0))):
            probe = np.clip(x + part, *self._box)
            step = probe - x
            before = ranks.dot(balanced(force), step)
            if ranks.dot(step, tangent @ step) <= -2 * before or not before:
                continue
            try:
                if (
                    ranks.dot(balanced(self._problem.functional(probe)), step * (probe == x + part))
                    < 0
                ):
                    return True
            except NotFinite:
                continue
        return False

    def is_rounding(self, x: Vector, move: Vector) -> bool:
        """Whether the force is all rounding, and the operator turns back not far along `move`."""
        problem, fields = self._problem, self._fields
        left = fields.peaks(problem.unbalanced(x, problem.functional(x), self._box))
        if np.any(left > NOISE_MARGIN * EPSILON * fields.peaks(self._linearisation.at(x).terms)):
            return False
        beyond = np.clip(x + OVERSHOOT * move, *self._box)
        try:
            return (
                self._space.ranks.dot(
                    problem.with_reactions(problem.functional(beyond)), beyond - x
                )
                > 0
            )
        except NotFinite:
            return False

    def noise(self, x: Vector, own: bool) -> Vector:
        """How far rounding moves each field's solution: that of all fields, or of the others."""
        fields, tangent = self._fields, self._linearisation.at(x)
        force, jitter = self._problem.functional(x), self._problem.jitter(x)
        held = (x <= self._box[0]) | (x >= self._box[1])

        def response(change: Vector) -> Vector:
            try:
                difference = self._problem.functional(x + change * ~held) - force
                return fields.norms(tangent.respond(difference, self._box, CORRECTION_RTOL))
            except InnerSolveFailed:
                return np.full(fields.count, np.inf)
            except NotFinite:
                return np.zeros(fields.count)

        if own:
            return response(jitter)
        return np.array([response(jitter - p)[i] for i, p in enumerate(fields.parts(jitter))])
