"""The stopping rule: when to check an iterate, and whether it is the answer."""

import numpy as np

from funcvi.errors import Breakdown, Diverged
from funcvi.linalg.matrix import EPSILON
from funcvi.methods.base import State
from funcvi.problem.oracle import Oracle
from funcvi.problem.residual import residual
from funcvi.runtime.parallel import Vector
from funcvi.solving.messages import DIVERGED


class StoppingRule:
    """Holds the last check: its point `x`, the functional `force` there, and the `residual`."""

    def __init__(self, H: Oracle, x0: Vector) -> None:
        self._H, self._problem, self._space = H, H.problem, H.space
        self.checked_at, self.x, self.force, self.residual = -1, x0, 0 * x0, np.inf
        self.tolerance = self._scale = self._trigger = 0.0

    def begin(self, x0: Vector, first: float, scale: float, rtol: float, atol: float) -> None:
        """Set the tolerance, from the start and its residual."""
        space = self._space
        # A constant has no H¹ seminorm; such a start can solve the problem only to rounding.
        rounding = 100 * EPSILON * np.sqrt(space.ranks.dot(x0**2, space.gram.diagonal))
        relative = rtol * scale if first > rounding else max(rtol * scale, rounding)
        self.tolerance = self._problem.tolerance = atol + relative
        self._scale, self._trigger = scale, 2 * self.tolerance

    def estimate(self, state: State) -> float | None:
        """The method's own residual, scaled to the step of the natural one."""
        estimate = state.estimate
        if estimate is not None and state.step:
            estimate *= self._H.gamma / state.step
        if estimate is not None and estimate > self._scale / EPSILON > 0:
            raise Diverged(DIVERGED)
        return estimate

    def check_if_due(self, state: State, estimate: float | None) -> float | None:
        """The residual, if this step is worth a check."""
        n = state.iteration
        is_due = n - max(self.checked_at, 0) >= max(5, n // 10)
        is_promising = estimate is None or estimate <= self._trigger
        if not (is_due or (is_promising and self.is_settled(state))):
            return None
        self.check(state)
        if estimate and self.residual > self.tolerance:
            # Check again when the estimate has fallen as far as the residual must.
            self._trigger = 1.1 * estimate / self.residual * self.tolerance
        return self.residual

    def check(self, state: State) -> None:
        if self.checked_at == state.iteration:
            return
        x = self._feasible(state)
        force = self._problem.functional(x)
        self.residual = residual(self._H.scales, x, force)
        self.checked_at, self.x, self.force = state.iteration, x, force

    def keep_unchecked(self, state: State) -> None:
        """Keep the last finite iterate, though its residual cannot be had."""
        try:
            self.x = self._feasible(state)
        except Breakdown:
            self.x = state.x
        self.force, self.residual = np.zeros(len(self.x)), np.inf

    def _feasible(self, state: State) -> Vector:
        offer = state.x if state.y is None else state.y
        has_projection = self._problem.projector.has_projection
        x = self._problem.project(offer) if has_projection else self._space.pin(offer)
        # The operator's value at the offer itself is known, if the method has used it.
        return offer if self._space.ranks.all(x == offer) else x

    def is_settled(self, state: State) -> bool:
        return state.pending <= self.tolerance

    @property
    def is_converged(self) -> bool:
        # Beside a huge iterate, rounding would swallow the step and fake a zero residual.
        return max(self.residual, EPSILON * self._space.norm(self.x)) <= self.tolerance

    def refuse_runaway(self) -> None:
        if EPSILON * self._space.norm(self.x) > self._scale > 0:
            raise Diverged(DIVERGED)
