"""Stopping rules that see only a recurrence's iterates, and so treat all who write it alike.

In `solve`, a built-in method also offers its projected point and an estimate of its residual.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from funcvi.errors import NotFinite
from funcvi.methods.base import Method, State
from funcvi.problem.oracle import Oracle
from funcvi.problem.residual import residual
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import ROUNDING
from funcvi.solving.stopping import SOONEST_RETRY, ProjectionRule


class IterateRule(ProjectionRule):
    """The length of a step tells when to check. The answer is P(x) or, where the residual falls
    slowly and that is better, the projected gradient step from there."""

    latest_retry = SOONEST_RETRY  # so that a count does not depend on when the rule last looked

    def begin(self, method: Method, H: Oracle, x0: Vector, x1: Vector) -> None:
        self._seen, self._last_residual = State(x0), np.inf
        self._may_look_ahead = H.projector.has_projection
        super().begin(method, H, x0, x1)

    def _see(self, state: State) -> State:
        move = self._space.norm(state.x - self._seen.x)
        # A method such as Douglas and Rachford's comes to rest away from its answer y.
        is_at_rest = move <= ROUNDING * self._space.norm(state.x)
        self._seen = replace(state, y=state.y if is_at_rest else None, estimate=move, step=None)
        return self._seen

    def observe(self, state: State) -> tuple[float | None, float | None]:
        return self._scaled_estimate(state), super().observe(self._see(state))[1]

    def refuse_hopeless(self, state: State) -> None:
        super().refuse_hopeless(self._seen)

    def _is_ripe(self, state: State) -> bool:
        return super()._is_ripe(replace(state, pending=0.0))

    def _residual(self, state: State) -> float:
        problem, before, own = self._problem, self._last_residual, super()._residual(state)
        self._last_residual = own
        if self._may_look_ahead and own > before / 2:
            ahead = problem.project(self.x - self.gamma * self._space.riesz(self.force), self.gamma)
            with suppress(NotFinite):
                force = problem.functional(ahead)
                if (less := residual(problem, ahead, force, self.gamma, self.tolerance)) < own:
                    self.x, self.force = ahead, force
                    return less
        return own

    def finish(self, state: State, status: str) -> None:
        if self._has_begun and not self.is_converged:  # then the iterate itself is reported
            self._may_look_ahead, self.checked_at = False, -1
            state = self._seen if self._seen.iteration == state.iteration else state
        super().finish(state, status)


class SilentRule(IterateRule):
    """For a run that its user's rule ends. It estimates the last error, but passes nothing."""

    def observe(self, state: State) -> tuple[float | None, float | None]:
        self._aims.note(self._see(state))
        return self._scaled_estimate(state), None

    def finish(self, state: State, status: str) -> None:
        super().finish(state, status)
        self.is_converged = False
