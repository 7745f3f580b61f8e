"""`solve` and `iterate`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from funcvi.errors import Interrupted, NotConverged
from funcvi.methods.base import State
from funcvi.problem.oracle import Oracle
from funcvi.problem.problem import Problem
from funcvi.runtime.checks import check_callable, check_count, check_range
from funcvi.solving.result import Result
from funcvi.solving.run import Callback, Run, checked_problem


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
    into: Any = None,
) -> Result:
    """Iterate until, in each field, the estimated error is within 10·rtol·size + atol.

    `method` is a name, a method or a generator function; by default the fastest that applies.
    `callback` gets each state, and ends the run by returning True. Raises `NotConverged`, which
    carries the result, unless `check` is false. An answer that is returned is also written `into`
    a function.
    """
    receive = None if into is None else checked_problem(problem).space.receiver(into)
    result = drive(partial(Run, problem, method, x0, x1), rtol, atol, max_iter, callback, check)
    if receive is not None:
        receive(result.x)
    return result


def drive(
    new_run: Callable[[], Run],
    rtol: float | None,
    atol: float,
    max_iter: int | None,
    callback: Callback | None,
    check: bool = True,
) -> Result:
    check_range("atol", atol, 0, np.inf, "[)")
    if rtol is not None:
        check_range("rtol", rtol, 0, 1, "[)")
    if max_iter is not None:
        check_count("max_iter", max_iter)
    if callback is not None:
        check_callable("callback", callback)
    run = new_run()
    rtol = run.method.default_rtol if rtol is None else rtol
    result = run.until(rtol, atol, max_iter or run.method.default_max_iter, callback)
    if result.status == "interrupted":
        raise Interrupted(result)
    if check and not result.converged:
        raise NotConverged(result)
    return result


def iterate(problem: Problem, method: Any, *, x0: Any = None, x1: Any = None) -> Iterator[State]:
    """The method's states, without end. Each `.x` is the recurrence's own next iterate."""
    run = Run(problem, method, x0, x1)
    states = run.states(Oracle(run.problem, start=run.start))
    return (replace(state, solution=None) for state in states)
