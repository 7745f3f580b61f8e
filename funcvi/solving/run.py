"""The loop that takes a method's steps until the stopping rule, or something else, ends it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from funcvi.errors import Breakdown, FuncviError, NotFinite, Stalled
from funcvi.methods.base import Method, State
from funcvi.methods.registry import choose
from funcvi.problem.problem import Problem
from funcvi.problem.residual import first_residual
from funcvi.solving import messages
from funcvi.solving.history import History
from funcvi.solving.interrupts import deferred_interrupt
from funcvi.solving.result import Result
from funcvi.solving.stopping import StoppingRule

type Callback = Callable[[State], Any]


class Run:
    """One method on one problem, from one start."""

    def __init__(self, problem: Problem, method: Any, x0: Any, x1: Any) -> None:
        if not isinstance(problem, Problem):
            raise FuncviError(f"Expected a Problem, but got a {type(problem).__name__}.")
        self.space, self.history = problem.space, History(problem.space.work)
        self.H = problem.oracle()
        self.method: Method = choose(method, self.H)
        if x0 is None:
            self.x0 = self.space.least_norm_point(self.method.needs_exact_origin)
        else:
            self.x0 = self.H.problem.start = self.space.point(x0, "x0")
        self.x1 = self.x0 if x1 is None else self.space.point(x1, "x1")
        self.last, self.rule = State(self.x0), StoppingRule(self.H, self.x0)

    def states(self) -> Iterator[State]:
        steps = iter(self.method.steps(self.H, self.x0, self.x1))
        for iteration, state in enumerate(steps, start=1):
            if not isinstance(state, State):
                state = State(self.space.vector(state, "What the method yields", finite=False))
            largest = self.space.ranks.max(np.abs(state.x))
            if not np.isfinite(largest):
                raise NotFinite("The iterate holds NaN or infinity. Try a shorter step.")
            yield replace(state, x=self.space.pin(state.x), iteration=iteration)
        raise Stalled("The method's generator ended. It must yield without end.")

    def until(self, rtol: float, atol: float, max_iter: int, callback: Callback | None) -> Result:
        with deferred_interrupt() as pressed, np.errstate(over="ignore", invalid="ignore"):
            try:
                self._begin(rtol, atol)
                status, cause = self._loop(max_iter, callback, pressed)
            except Breakdown as error:
                status, cause = error.status, str(error)
            except KeyboardInterrupt:
                status, cause = "interrupted", ""
            try:
                self.rule.check(self.last)
            except Breakdown:
                self.rule.keep_unchecked(self.last)
            # A method may stall because nothing is left to gain; only the rule decides.
            if status in ("max_iter", "stalled", "stopped") and self.rule.is_converged:
                status, cause = "converged", ""
            return self._result(status, cause, rtol)

    def _begin(self, rtol: float, atol: float) -> None:
        H = self.H
        with self.history.checking():
            try:
                first = first_residual(H.scales, self.x0)
            except NotFinite:
                if not H.projector.has_projection:
                    raise
                # The operator need only be defined on the set.
                self.x0, self.x1 = H.P(self.x0), H.P(self.x1)
                H.problem.start, self.last = self.x0, State(self.x0)
                first = first_residual(H.scales, self.x0)
            scale = max(H.norm(self.x0), first) or self.method.pull(H, self.x0, self.x1)
        self.rule.begin(self.x0, first, scale, rtol, atol)
        self.history.record(replace(self.last, residual=first))

    def _loop(
        self, max_iter: int, callback: Callback | None, pressed: list[bool]
    ) -> tuple[str, str]:
        """The status, and its cause."""
        rule = self.rule
        for state in self.states():
            estimate, self.last = rule.estimate(state), state
            with self.history.checking():
                residual = rule.check_if_due(state, estimate)
            shown = replace(state, estimate=estimate, residual=residual)
            self.history.record(shown)
            wants_to_stop = callback is not None and self._ask(callback, shown)
            was_checked = residual is not None
            if self.space.ranks.any(pressed):
                return "interrupted", ""
            if was_checked and rule.is_settled(state) and rule.is_converged:
                return "converged", ""
            if wants_to_stop:
                return "stopped", messages.STOPPED
            if was_checked:
                rule.refuse_runaway()
            if state.iteration == max_iter:
                break
        return "max_iter", messages.OUT_OF_STEPS

    def _ask(self, callback: Callback, state: State) -> bool:
        with self.space.ranks.together():
            wish = callback(replace(state, x=state.x.copy()))
        return self.space.ranks.any(wish is True or wish is np.True_)

    def _result(self, status: str, cause: str, rtol: float) -> Result:
        rule, projector, steps = self.rule, self.H.projector, self.last.iteration
        x, force, is_known = rule.x, rule.force, np.isfinite(rule.residual)
        if self.history.rows and is_known:
            self.history.rows[-1]["residual"] = rule.residual
        if status == "converged":
            self.H.problem.memory.answer = x.copy()
        name = self.method.name
        result = Result(
            method=name,
            status=status,
            message=messages.summary(name, status, steps, rule.residual, rule.tolerance, cause),
            iterations=steps,
            residual=float(rule.residual),
            tolerance=float(rule.tolerance),
            rtol=rtol,
            level=projector.cut(x)[0] if is_known and not projector.has_projection else None,
            seconds=self.history.seconds,
            counts=self.history.counts,
            x=x.copy(),
            active=projector.active(x) if is_known else np.zeros(len(x), bool),
            history=self.history.rows,
            space=self.space,
            _reaction=lambda: projector.multiplier(x, force) if is_known else np.nan * force,
        )
        if self.space.ranks.size > 1:
            # Both need all the ranks, and a user may later ask on one alone.
            _ = result.function, result.multiplier
        return result
