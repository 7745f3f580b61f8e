"""Newton's method for bounds, where the Jacobian is known only by its action."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from funcvi.errors import Breakdown, InnerSolveFailed, NotFinite, Stalled
from funcvi.methods.anderson import Anderson
from funcvi.methods.base import Method, State
from funcvi.methods.proximal_shift import ProximalShift
from funcvi.problem.action_model import Guess, NotConvex, Splitting
from funcvi.problem.joint_action_model import action_model
from funcvi.problem.oracle import Oracle
from funcvi.problem.residual import residual
from funcvi.runtime.parallel import Vector

LOOSEST_FORCING = 0.3  # the gap that a solve may leave, over its move
AIM = 2e-3  # of rtol; the last digits come cheaper here than in the stopping rule's own solve
# The operator's departure from its model along a step, over the push: little, and too much.
FAITHFUL, OVERSHOT = 0.25, 0.8
TRIALS, SHORTER = 10, 0.3  # of the line search
ATTEMPTS = 10  # at one step, with a rising shift
# Anderson takes over after so many steps without this gain in the residual or the shift, or after
# so many solves that were too hard.
PATIENCE, GAIN, FAILURES = 30, 0.5, 5
RUNAWAY = 1e6  # times the first residual
WORTH_KEEPING = 1e-3  # of the first residual; from a worse point, Anderson begins at the start


@dataclass(frozen=True)
class NewtonKrylov(Method):
    """Proximal Newton steps with bounds, each solved by GMRES with the Jacobian's action.

    It is meant for a `ReducedGradient` and for games. The proximal term fades as long as the
    linear model holds, which leads the active set in from afar. Where these steps stall, or
    without a derivative or a set that `Newton` takes, it takes those of `Anderson`.
    """

    assumes = "monotone, locally Lipschitz"
    converges = "superlinearly, with a derivative and a set that newton takes; else as anderson"
    cost = "1 A, and a Krylov solve with the Jacobian's action"
    proximal = True

    @staticmethod
    def suits(H: Oracle) -> bool:
        return H.problem.can_linearise and H.problem.operator.has_action

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        if self.suits(H):
            progress = _Progress(x0)
            with suppress(Breakdown):
                iteration = _Iteration(H, x0)
                while progress.goes_on(iteration.x, iteration.residual, iteration.shift.share):
                    iteration.advance()
                    x = iteration.x
                    yield State(x, x, iteration.residual, H.gamma, iteration.pending)
            x0 = progress.restart
        yield from Anderson().steps(H, x0, x0)


class _Progress:
    def __init__(self, x0: Vector) -> None:
        self.restart = x0
        self._first, self._least, self._least_shift, self._idle_steps = 0.0, np.inf, np.inf, 0

    def goes_on(self, x: Vector, residual: float, shift: float) -> bool:
        self._first, self._idle_steps = self._first or residual, self._idle_steps + 1
        if shift < GAIN * self._least_shift:
            self._least_shift, self._idle_steps = shift, 0
        if residual < GAIN * self._least:
            self._least, self._idle_steps = residual, 0
            if residual <= WORTH_KEEPING * self._first:
                self.restart = x
        return self._idle_steps < PATIENCE and residual <= RUNAWAY * self._first


class _Iteration:
    def __init__(self, H: Oracle, x0: Vector) -> None:
        self._H, self._problem, self._space = H, H.problem, H.space
        start = H.P(x0)
        self._arrive(x0 if H.space.ranks.all(start == x0) else start)
        self._start_sizes = H.space.fields.norms(x0)
        self.shift, self._failures = ProximalShift(H, self.x), 0
        self._forcing, self.pending = LOOSEST_FORCING, 0.0
        self._ahead = np.zeros(len(x0))  # from x to the last solve's guess, which may be outside

    def _arrive(self, x: Vector) -> None:
        self.x, self._force = x, self._problem.functional(x)
        self.residual = residual(self._problem, x, self._force, self._H.gamma, 0.0)

    def advance(self) -> None:
        action = self._problem.operator.action_at(self.x)
        for _ in range(ATTEMPTS):
            split = Splitting(self._problem, action, self.shift.by_field)
            try:
                if split.is_definite:
                    return self._step(split)
            except InnerSolveFailed as failure:
                self._failures += not isinstance(failure, NotConvex)
                if self._failures > FAILURES:
                    raise
            self.shift.retreat()
        raise Stalled("No shift makes the linearised problem solvable.")

    def _step(self, split: Splitting) -> None:
        x, is_firm = self.x, split.is_firm(self._H.gamma)
        model = action_model(self._problem, x, split, self._accuracy(split, is_firm))
        guess = model.solve(self._ahead)
        y = model.point(guess)
        step = y - x
        ahead = np.where(y == x + guess.w, 0.0, guess.w - step)  # rounding is worth no product
        change = guess.Kw - split.K(ahead) + split.N @ step - split.shift @ step
        charge = self._H.projector.charge(y) - self._H.projector.charge(x)
        push = max(-self._space.ranks.dot(self._force, step) - charge, split.norm(step) ** 2)
        length, misfit = self._land(y, self._space.ranks.dot(change, step), push, charge)
        self._ahead, self._forcing = ahead * (length == 1), min(abs(misfit), LOOSEST_FORCING)
        # Under a shift the residual is small long before the error is.
        self.pending = self._space.norm(step) if is_firm and self.shift.share else 0.0
        if length < 1:
            self.shift.stiffen(step, push)
        elif misfit < FAITHFUL:
            self.shift.relax(split.least_costs(), is_easy=model.newton_steps <= 1)

    def _accuracy(self, split: Splitting, is_firm: bool) -> Callable[[Guess], bool]:
        space, share = self._space, self.shift.share
        allowed = self._problem.rtol * np.maximum(space.fields.norms(self.x), self._start_sizes)
        aim, tolerance = AIM * (allowed * np.sqrt(split.least_weights())).min(), allowed.max() / 2
        forcing = LOOSEST_FORCING if share else self._forcing

        def is_enough(guess: Guess) -> bool:
            if guess.size <= aim and split.products > 1:
                return True
            # Without a cost the residual may decide, and then the gap must not spoil it.
            may_end = share and not is_firm and share * space.norm(guess.w) <= tolerance
            if may_end and space.norm(guess.gap) > tolerance:
                return False
            return guess.size <= forcing * split.norm(guess.w)

        return is_enough

    def _land(self, y: Vector, curvature: float, push: float, charge: float) -> tuple[float, float]:
        """Go towards `y` as far as the model is a guide; return the length and the misfit there.

        For a gradient, a whole step lowers the objective, by the trapezoidal rule. The nonsmooth
        term rises by `charge` along it.
        """
        x, dot = self.x, self._space.ranks.dot
        step, length, short, long, best = y - x, 1.0, 0.0, 1.0, None
        for _ in range(TRIALS):
            try:
                force = self._problem.functional(y)
                departure = dot(force - self._force, step) - length * curvature
            except (NotFinite, InnerSolveFailed):
                departure = np.inf
            if departure > OVERSHOT * push:
                long = length
            else:
                short, best = length, (y, departure / push if push else 0.0)
                # A step that ends before a kink would teach the next Jacobian nothing.
                slope = dot(force, step) + charge
                is_timid = slope < -FAITHFUL * push and departure < FAITHFUL * push
                if length == 1 or not is_timid:
                    break
            length = (short + long) / 2 if short else SHORTER * long
            y = x + length * step
        if best is None:
            raise Stalled("The operator does not follow its derivative.")
        self._arrive(best[0])
        return short, best[1]
