"""One point of Tikhonov's path: the solution for the operator A(x) + ε(x − anchor)."""

from collections.abc import Iterator

import numpy as np

from funcvi.errors import Stalled
from funcvi.methods.base import State
from funcvi.methods.fastest import fastest
from funcvi.methods.newton import Newton
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import ran
from funcvi.runtime.rounding import EPSILON, UNSEEN
from funcvi.runtime.stagnation import Stagnation

# The inner steps between two outer ones, at which a callback or Ctrl-C can end the run.
NEWTON_BATCH, BATCH = 20, 1000
# A solve ends after so many steps that do not halve its error, if that is nearly rounding.
NEWTON_PATIENCE, PATIENCE = 2, 50
HOPELESS = 3  # batches without a gain
STUCK = "The regularised problem did not converge. Is the operator monotone?"
NEARLY = 1e4  # times the rounding error


class RegularisedSolve:
    """ε is a `share` of the `slope`. `x` aims at the relative error `rtol`,
    and `error` is its absolute one.

    Nothing here is a verdict: the stopping rule tests the path's end.
    """

    def __init__(self, H: Oracle, anchor: Vector, slope: float, share: float, rtol: float) -> None:
        self._problem = H.problem.regularised(share * slope, anchor)
        self._method = fastest(Oracle(self._problem))
        self._slope, self._share, self._rtol = slope, share, rtol
        self._is_newton = isinstance(self._method, Newton)
        # Newton's linear solves measure the energy, in which an unresisted motion has little.
        self._inner_rtol = rtol * (UNSEEN * np.sqrt(share) if self._is_newton else share)

    def run(self, x0: Vector, start: Vector | None) -> Iterator[Vector]:
        """Yields now and then while it is unfinished. `start` is a good guess, if there is one."""
        batch, patience = (NEWTON_BATCH, NEWTON_PATIENCE) if self._is_newton else (BATCH, PATIENCE)
        if start is not None:
            x0 = start = self._problem.clip(start)
        H, errors = Oracle(self._problem, self._inner_rtol, start), Stagnation()
        self.x, self.error, first_size = x0, np.inf, H.norm(x0)
        ran(self._method.name)
        try:
            for number, state in enumerate(self._method.steps(H, x0, x0), start=1):
                self.x = state.x if state.y is None else state.y
                error, noise = self._error(state), self._noise()
                self.error = error if self._is_newton else max(error, noise)
                idle_steps = errors.note(error)
                if error <= max(self._rtol * max(H.norm(self.x), first_size), noise):
                    return
                if idle_steps >= patience and error <= NEARLY * noise:
                    return
                if idle_steps >= HOPELESS * batch:
                    raise Stalled(STUCK)
                if number % batch == 0:
                    yield self.x
        except Stalled:
            if not errors.record <= NEARLY * self._noise():
                raise

    def _error(self, state: State) -> float:
        """For a residual, its bound in a problem that only ε makes strongly monotone."""
        assert state.estimate is not None
        if state.step is None:
            return max(state.estimate, state.pending)
        return max(state.estimate / (state.step * self._slope * self._share), state.pending)

    def _noise(self) -> float:
        rough = self._problem.space.fields.rough_norms(self.x)
        return EPSILON * float(np.linalg.norm(rough)) / self._share


def rounding_error(H: Oracle, x: Vector) -> float:
    """How far rounding in a matrix's entries may move `x`, if ε is the operator's slope."""
    return EPSILON * float(np.sum(H.space.fields.rough_norms(x) ** 2)) / (H.norm(x) or 1.0)
