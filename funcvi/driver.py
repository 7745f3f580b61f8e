"""`solve` and `iterate`. The driver alone owns stopping, status, counts and history."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from funcvi.checks import check_callable, check_count, check_range
from funcvi.errors import (
    Breakdown,
    Diverged,
    FuncviError,
    Interrupted,
    NotConverged,
    NotFinite,
    Stalled,
)
from funcvi.interrupts import deferred_interrupt
from funcvi.methods.base import Method, State
from funcvi.methods.registry import choose
from funcvi.oracle import Oracle
from funcvi.parallel import Vector
from funcvi.problem import Problem
from funcvi.result import COUNTS, Result

EPSILON = float(np.finfo(float).eps)

type Callback = Callable[[State], Any]


def solve(
    problem: Problem,
    method: Any = None,
    *,
    x0: Any = None,
    x1: Any = None,
    rtol: float | None = None,
    atol: float = 0.0,
    max_iter: int | None = None,
    callback: Callback | None = None,
    check: bool = True,
) -> Result:
    """Iterate until the natural residual is below atol + rtol·max(‖x₀‖, first residual).

    `method` is a name, a method or a generator function; by default the fastest that applies.
    `callback` gets each state, and ends the run by returning True. Raises `NotConverged`, which
    carries the result, unless `check` is false.
    """
    check_range("atol", atol, 0, np.inf, "[)")
    if rtol is not None:
        check_range("rtol", rtol, 0, 1, "[)")
    if max_iter is not None:
        check_count("max_iter", max_iter)
    if callback is not None:
        check_callable("callback", callback)
    run = Run(problem, method, x0, x1)
    rtol = run.method.default_rtol if rtol is None else rtol
    result = run.until(rtol, atol, max_iter or run.method.default_max_iter, callback)
    if result.status == "interrupted":
        raise Interrupted(result)
    if check and not result.converged:
        raise NotConverged(result)
    return result


def iterate(problem: Problem, method: Any, *, x0: Any = None, x1: Any = None) -> Iterator[State]:
    """The method's states, without end. Each `.x` is the recurrence's own next iterate."""
    return Run(problem, method, x0, x1).states()


class Run:
    """One method on one problem, from one start."""

    def __init__(self, problem: Problem, method: Any, x0: Any, x1: Any) -> None:
        if not isinstance(problem, Problem):
            raise FuncviError(f"Expected a Problem, but got a {type(problem).__name__}.")
        self.began, self.space = time.perf_counter(), problem.space
        self.earlier_work = Counter(self.space.work)
        self.oracle: Oracle = problem.oracle()
        self.method: Method = choose(method, self.oracle)
        if x0 is None:
            self.x0 = self.space.least_norm_point(self.method.needs_exact_origin)
        else:
            self.x0 = self.oracle.start = self.space.point(x0, "x0")
        self.x1 = self.x0 if x1 is None else self.space.point(x1, "x1")
        self.last = State(self.x0)
        self.history: list[dict[str, Any]] = []
        # The last check: its iteration, point, functional and residual.
        self.checked_at, self.x, self.force, self.residual = -1, self.x0, 0 * self.x0, np.inf
        self.scale, self.values_checked = 0.0, 0

    def states(self) -> Iterator[State]:
        steps = iter(self.method.steps(self.oracle, self.x0, self.x1))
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
                self._set_tolerance(rtol, atol)
                status, cause = self._loop(max_iter, callback, pressed)
            except Breakdown as error:
                status, cause = error.status, str(error)
            except KeyboardInterrupt:
                status, cause = "interrupted", ""
            try:
                self._check()
            except Breakdown:
                self._keep_unchecked()
            # A method may stall because nothing is left to gain; only the residual decides.
            if status in ("max_iter", "stalled", "stopped") and self._is_converged():
                status = "converged"
            return self._result(status, cause, rtol)

    def _set_tolerance(self, rtol: float, atol: float) -> None:
        space, oracle = self.space, self.oracle
        try:
            first = oracle.first_residual(self.x0)
        except NotFinite:
            if not oracle.projector.has_projection:
                raise
            # The operator need only be defined on the set.
            self.x0, self.x1 = oracle.P(self.x0), oracle.P(self.x1)
            oracle.start, self.last = self.x0, State(self.x0)
            first = oracle.first_residual(self.x0)
        self.scale = max(space.norm(self.x0), first) or self.method.pull(oracle, self.x0, self.x1)
        # A constant has no H¹ seminorm; such a start can solve the problem only to rounding.
        rounding = 100 * EPSILON * np.sqrt(space.ranks.dot(self.x0**2, space.gram.diagonal))
        oracle.tolerance = atol + (
            rtol * self.scale if first > rounding else max(rtol * self.scale, rounding)
        )
        self.values_checked = self._count("operator_values")
        self._record(self.last, None, first)

    def _loop(
        self, max_iter: int, callback: Callback | None, pressed: list[bool]
    ) -> tuple[str, str]:
        oracle, ranks = self.oracle, self.space.ranks
        trigger = 2 * oracle.tolerance
        for state in self.states():
            estimate = state.estimate
            if estimate is not None and state.step:
                estimate *= oracle.gamma / state.step
            if estimate is not None and estimate > self.scale / EPSILON > 0:
                raise Diverged(DIVERGED)
            self.last, n = state, state.iteration
            is_due = n - max(self.checked_at, 0) >= max(5, n // 10)
            is_promising = estimate is None or estimate <= trigger
            is_settled = state.pending <= oracle.tolerance
            if is_due or (is_promising and is_settled):
                self._check()
                if estimate and self.residual > oracle.tolerance:
                    # Check again when the estimate has fallen as far as the residual must.
                    trigger = 1.1 * estimate / self.residual * oracle.tolerance
            residual = self.residual if self.checked_at == n else None
            self._record(state, estimate, residual)
            wish = None
            if callback is not None:
                with ranks.together():
                    wish = callback(
                        replace(state, x=state.x.copy(), estimate=estimate, residual=residual)
                    )
            if ranks.any(pressed):
                return "interrupted", ""
            if residual is not None and is_settled and self._is_converged():
                return "converged", ""
            if callback is not None and ranks.any(wish is True or wish is np.True_):
                return "stopped", "The callback ended the run."
            if residual is not None and EPSILON * self.space.norm(self.x) > self.scale > 0:
                raise Diverged(DIVERGED)
            if n == max_iter:
                break
        return "max_iter", OUT_OF_STEPS

    def _feasible(self) -> Vector:
        offer = self.last.x if self.last.y is None else self.last.y
        x = self.oracle.P(offer) if self.oracle.projector.has_projection else self.space.pin(offer)
        # The oracle knows the operator's value at the offer itself, if the method has used it.
        return offer if self.space.ranks.all(x == offer) else x

    def _check(self) -> None:
        if self.checked_at == self.last.iteration:
            return
        x = self._feasible()
        before = self._count("operator_values")
        force = self.oracle.functional(x)
        self.values_checked += self._count("operator_values") - before
        self.residual = self.oracle.residual(x, force)
        self.checked_at, self.x, self.force = self.last.iteration, x, force

    def _keep_unchecked(self) -> None:
        """Keep the last finite iterate, though its residual cannot be had."""
        try:
            self.x = self._feasible()
        except Breakdown:
            self.x = self.last.x
        self.force, self.residual = np.zeros(len(self.x)), np.inf

    def _is_converged(self) -> bool:
        # Beside a huge iterate, rounding would swallow the step and fake a zero residual.
        return max(self.residual, EPSILON * self.space.norm(self.x)) <= self.oracle.tolerance

    def _count(self, name: str) -> int:
        return int(self.space.work[name] - self.earlier_work[name])

    def _record(self, state: State, estimate: float | None, residual: float | None) -> None:
        self.history.append(
            {
                "iteration": state.iteration,
                "residual": residual,
                "estimate": estimate,
                "step": state.step,
                "operator_values": self._count("operator_values") - self.values_checked,
                "seconds": time.perf_counter() - self.began,
            }
        )

    def _result(self, status: str, cause: str, rtol: float) -> Result:
        oracle, projector, x, force = self.oracle, self.oracle.projector, self.x, self.force
        n, is_known = self.last.iteration, np.isfinite(self.residual)
        if self.history and is_known:
            self.history[-1]["residual"] = self.residual
        level = projector.cut(x)[0] if is_known and not projector.has_projection else None
        if status == "converged":
            oracle.memory.answer, cause = x.copy(), ""
        verdict = {"converged": "converged", "interrupted": "was interrupted"}
        message = (
            f"{self.method.name} {verdict.get(status, 'did not converge')} after {n} "
            f"iteration{'s' * (n != 1)}: the residual is {self.residual:.2e} and the tolerance "
            f"{oracle.tolerance:.2e}. {cause}"
        )
        result = Result(
            method=self.method.name,
            status=status,
            message=message.strip(),
            iterations=n,
            residual=float(self.residual),
            tolerance=float(oracle.tolerance),
            rtol=rtol,
            seconds=time.perf_counter() - self.began,
            counts={name: self._count(name) for name in COUNTS},
            level=level,
            x=x.copy(),
            active=projector.active(x) if is_known else np.zeros(len(x), bool),
            history=self.history,
            space=self.space,
            _reaction=lambda: projector.multiplier(x, force) if is_known else np.nan * force,
        )
        if self.space.ranks.size > 1:
            # Both need all the ranks, and a user may later ask on one alone.
            _ = result.function, result.multiplier
        return result


DIVERGED = (
    "The iterates grow without bound. The problem may have no solution, the operator may not be "
    "monotone (`diagnose` can tell), or the step may be too long."
)
OUT_OF_STEPS = (
    "It ran out of iterations. Raise max_iter, loosen rtol or try another method; `diagnose` "
    "tells whether the operator is monotone and the metric right."
)
