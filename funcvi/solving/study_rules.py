"""The stopping rules of the studies, which care for the count of steps more than for time."""

from dataclasses import replace

from funcvi.methods.base import Method, State
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import ROUNDING
from funcvi.solving.stopping import SOONEST_RETRY, ProjectionRule
from funcvi.solving.tolerances import PROMISE, SHARE


class PromptRule(ProjectionRule):
    """It estimates the error at every check, so no count includes a wait after a refusal."""

    latest_retry = SOONEST_RETRY


class IterateRule(PromptRule):
    """It sees only the iterates, and so treats a recurrence alike whoever has written it.

    The length of a step tells when to check, and the answer is P(x). The estimated error decides
    where it is known, so that all runs end about equally far from the solution.
    """

    leeway = SHARE * PROMISE

    def begin(self, method: Method, H: Oracle, x0: Vector, x1: Vector) -> None:
        self._seen = State(x0)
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

    def finish(self, state: State, status: str) -> None:
        super().finish(self._seen if self._has_begun else state, status)


class SilentRule(IterateRule):
    """For a run that its user's rule ends. It estimates the last error, but passes nothing."""

    def observe(self, state: State) -> tuple[float | None, float | None]:
        self._aims.note(self._see(state))
        return self._scaled_estimate(state), None

    def finish(self, state: State, status: str) -> None:
        super().finish(state, status)
        self.is_converged = False
