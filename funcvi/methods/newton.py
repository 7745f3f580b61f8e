"""A globalised Newton method for bounds and other pointwise terms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funcvi.errors import Breakdown, NotFinite
from funcvi.methods.base import Method, State
from funcvi.methods.damping import Damping
from funcvi.methods.escape import EscapeWatch
from funcvi.methods.line_search import TOO_LONG, Line
from funcvi.problem.linearisation import NEWTON_PREFIX
from funcvi.problem.oracle import Oracle
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector

# The relative accuracy of a step's solve. It tightens as the convergence speeds up.
LOOSEST_FORCING, TIGHTEST_FORCING = 0.05, 1e-5
LOOSEST_WITH_TERMS = 0.3  # with pointwise terms, every digit costs several linear solves
AFFINE_FORCING = 1e-13  # the tightest for the first solve of an affine problem
SAFETY = 0.25  # a solve aims at this share of the error that is allowed
NOISY = 1e-14  # a force below this share of the terms that cancel in it is partly rounding
COLLAPSE = 1e-4  # a field that has shrunk by this factor is tried at zero
# The user's Jacobian gives way to the exact one if it fails, or after so many steps this slow.
PATIENCE, SLOW_RATE = 5, 0.8


@dataclass(frozen=True)
class Newton(Method):
    """Each step solves the linearised inequality, bounds and all, by multigrid (after Josephy).

    A line search and, where that is not enough, a multiple of the Gram matrix added to the
    Jacobian make it converge from afar. PETSc options under `prefix` choose another linear solver.
    """

    prefix: str = NEWTON_PREFIX

    assumes = "monotone, with a Jacobian; the set is pointwise, or an intersection"
    converges = "superlinearly; in one step if A is affine"
    cost = "1 Jacobian, 1 multigrid solve"
    default_max_iter = 200
    needs_exact_origin = False
    proximal = True

    def objection(self, H: Oracle) -> str | None:
        if not H.problem.can_linearise:
            return (
                "it needs a Box, another pointwise set or an intersection of the built-in sets. "
                "Leave the method out, or use anderson"
            )
        if H.problem.operator.jacobian is None:
            return "the operator has no Jacobian. Leave the method out, or use anderson"
        return None

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        H.linearisation.prefix = self.prefix
        iteration = _Iteration(H, x0)
        while True:
            yield iteration.advance()


class _Iteration:
    def __init__(self, H: Oracle, x0: Vector) -> None:
        self._H, self._problem, self._fields = H, H.problem, H.space.fields
        self._is_affine, self._damping = H.problem.operator.matrix is not None, Damping(H.problem)
        self._guess, self._escape = H.problem.best_guess, EscapeWatch(H.problem, x0)
        # Every linearisation of an affine operator is the same, and a smooth x₀ suits multigrid.
        self._x = x0 if self._is_affine else self._defined_start(x0)
        starts = [self._x] if self._guess is None else [self._x, self._guess]
        self._earlier_peaks = np.max([self._fields.peaks(x) for x in starts], axis=0)
        self._forcing, self._last_size, self._slow_steps = LOOSEST_FORCING, 0.0, 0
        self._is_first = True

    def _defined_start(self, x0: Vector) -> Vector:
        """The last answer, unless new data have put it out of the operator's domain."""
        if self._guess is not None:
            try:
                self._problem.functional(self._guess)
                return self._guess
            except NotFinite:
                self._guess = None
        return x0

    def advance(self) -> State:
        operator = self._problem.operator
        try:
            return self._step()
        except Breakdown:
            is_users = operator.derivative not in (None, operator.jacobian)
            if not is_users or self._slow_steps >= PATIENCE:
                raise
        self._slow_steps, self._damping = PATIENCE, Damping(self._problem)
        return self._step()

    def _step(self) -> State:
        x = self._x
        tangent = self._H.linearisation.at(x, exact=self._slow_steps >= PATIENCE)
        force = self._force(tangent)
        model, y = self._damping.solve(tangent, force, self._next_guess(), *self._accuracy(tangent))
        size, is_full = self._H.norm(y - x), True
        if self._is_affine and model is tangent:
            self._x, estimate = y, 0.0
        else:
            self._x, is_full = self._land(tangent, model, force, y)
            rate = min(size / self._last_size, 1.0) if self._last_size else 1.0
            self._slow_steps += rate > SLOW_RATE
            estimate = self._plan_next_solve(size, rate if is_full else 1.0)
        self._x = self._with_collapsed_fields_zeroed(self._x)
        self._guess, self._last_size, self._is_first = self._x, size, False
        return State(self._x, self._x, estimate, pending=0.0 if model is tangent else np.inf)

    def _force(self, tangent: Tangent) -> Vector:
        force = self._problem.functional(tangent.x)
        if self._problem.can_sharpen and not self._is_first:
            unbalanced = self._fields.peaks(self._problem.unbalanced(tangent.x, force))
            if np.any(unbalanced < NOISY * self._fields.peaks(tangent.terms)):
                self._problem.sharpen()
                return self._problem.functional(tangent.x)
        return force

    def _next_guess(self) -> Vector | None:
        """Where the stopping rule's correction led, if it has looked at this point."""
        corrected = self._H.linearisation.corrected
        is_known = corrected and corrected[0] is self._x and not self._damping.shifts.any()
        return corrected[1] if corrected and is_known else self._guess

    def _accuracy(self, tangent: Tangent) -> tuple[float, float]:
        """The relative and the absolute tolerance of the next solve, in the energy norm."""
        if not self._is_affine:
            is_far = self._problem.joint and self._forcing == LOOSEST_FORCING
            return LOOSEST_WITH_TERMS if is_far else self._forcing, 0.0
        if not self._is_first:
            return LOOSEST_FORCING if self._problem.joint else TIGHTEST_FORCING, 0.0
        rtol = SAFETY * self._problem.rtol
        return max(rtol, AFFINE_FORCING), rtol * tangent.ripple_energy

    def _land(
        self, tangent: Tangent, model: Tangent, force: Vector, y: Vector
    ) -> tuple[Vector, bool]:
        """The next iterate, and whether it is the full step's."""
        x, (lower, upper) = tangent.x, self._problem.bounds
        if self._H.space.ranks.any((x < lower) | (x > upper)):
            return self._enter(np.clip(x, lower, upper), y), False
        line = Line(self._problem, model, x, force, y)
        trial = line.full_step() if self._is_affine else line.search()
        self._damping.learn(tangent, line, trial)
        if not self._problem.joint:
            self._escape.refuse_escape(model, force, line.direction)
        elif model is not tangent:
            self._escape.refuse_free_motion(tangent, force, line.direction)
        return trial.point, trial.length == 1

    def _enter(self, nearest: Vector, y: Vector) -> Vector:
        """From outside the set: `y`, or else the nearest point if the operator throws `y` back."""
        direction, fields, functional = y - nearest, self._fields, self._problem.functional
        if self._is_affine:
            return y
        try:
            push = np.abs(fields.sums(functional(nearest) * direction))
        except NotFinite:
            return y
        try:
            is_fine = np.all(np.abs(fields.sums(functional(y) * direction)) <= TOO_LONG * push)
        except NotFinite:
            return nearest
        return y if is_fine else nearest

    def _plan_next_solve(self, size: float, rate: float) -> float:
        """Set its accuracy, by Eisenstat and Walker's rule, and return its expected size."""
        expected = size * rate**2
        enough = SAFETY * self._problem.rtol * self._H.norm(self._x) / expected if expected else 0.0
        self._forcing = float(np.clip(max(rate**2, enough), TIGHTEST_FORCING, LOOSEST_FORCING))
        return expected

    def _with_collapsed_fields_zeroed(self, x: Vector) -> Vector:
        """An answer of 0 has no size against which its error could ever be small."""
        problem, fields = self._problem, self._fields
        has_collapsed = (peaks := fields.peaks(x)) < COLLAPSE * self._earlier_peaks
        if problem.joint or not has_collapsed.any():  # their solver gives exact zeros itself
            return x
        self._earlier_peaks = np.where(has_collapsed, peaks, self._earlier_peaks)
        zeroed = np.clip(np.where(fields.spread(has_collapsed), 0.0, x), *problem.bounds)
        try:
            left = fields.peaks(problem.unbalanced(zeroed, problem.functional(zeroed)))
        except NotFinite:
            return x
        return x if left[has_collapsed].any() else zeroed
