"""Further methods with one operator value a step, taken at a point of the set."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import inf, sqrt

from funcvi.errors import Stalled
from funcvi.methods.base import Projecting, State
from funcvi.methods.projection.parts import (
    MEASURABLE_MOVE,
    NO_HALF_SPACE,
    Indexed,
    StepRule,
    check_first_step,
    check_step,
    onto_half_space,
    sequence,
)
from funcvi.problem.oracle import Oracle
from funcvi.runtime.checks import check_range
from funcvi.runtime.parallel import Vector

HOPELESS_STEP = 1e-10  # relative to the first
FORWARD_REFLECTED_FRACTION = 0.45  # over L, a little below the 1/2 that theory allows
FIRST_GOLDEN_STEP, GOLDEN_STEP_RANGE = 0.5, 1e6  # over L; and how far it may grow


@dataclass(frozen=True)
class ProjectedGradient(Projecting):
    """x = P(x − τAx). A poor choice for an operator that is mostly skew.

    A `step` left out adapts to the operator's cocoercivity.
    """

    step: Indexed | None = None

    assumes = "strongly monotone and Lipschitz, or cocoercive"
    converges = "linearly if A is strongly monotone, else weakly"
    cost = "1 A, 1 P"
    proximal = True

    def __post_init__(self) -> None:
        check_step(self.step)

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        given, limit = sequence("step", self.step or 1 / H.lipschitz, 0, inf), inf
        x, Ax = x0, H.A(x0)
        for n in count(1):
            tau = min(given(n), limit)
            x_old, x = x, H.P(x - tau * Ax, tau)
            moved = H.norm(x - x_old)
            yield State(x, x, moved, tau)
            Ax_old, Ax = Ax, H.A(x)
            change = Ax - Ax_old
            can_adapt = self.step is None and moved > MEASURABLE_MOVE * H.norm(x)
            if can_adapt and (rise := H.norm(change)) > 0:
                limit = min(limit, H.inner(change, x - x_old) / rise**2)
                if limit <= HOPELESS_STEP * given(n):
                    raise Stalled("The operator is not cocoercive. Use extragradient or anderson.")


@dataclass(frozen=True)
class Popov(Projecting):
    """Popov's method; with `half_space`, Malitsky and Semenov's form, with one projection.

    A fixed `step` must be at most 1/(3L); one left out adapts.
    """

    step: Indexed | None = None
    half_space: bool = False

    cost = "1 A, 2 P"
    proximal = True

    def __post_init__(self) -> None:
        check_step(self.step)

    def nonsmooth_objection(self) -> str | None:
        if self.half_space:
            return NO_HALF_SPACE.format("half_space=False")
        return super().nonsmooth_objection()

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        rule = StepRule(H, self.step, 1 / 3, None)
        x, y, Ay, normal = x0, x0, H.A(x0), None
        for n in count(1):
            tau = rule(n)
            if self.half_space and normal is not None:
                x_old, x = x, onto_half_space(H, x - tau * Ay, normal, y)
            else:
                x_old, x = x, H.P(x - tau * Ay, tau)
            y_old, y = y, H.P(x - tau * Ay, tau)
            normal, moved = H.normal(x - tau * Ay, y), H.norm(y - y_old)
            yield State(x, y, max(moved, H.norm(x - x_old)), tau)
            Ay_old, Ay = Ay, H.A(y)
            rule.observe(moved, Ay - Ay_old)


@dataclass(frozen=True)
class ForwardReflectedBackward(Projecting):
    """Malitsky and Tam's method. A fixed `step` must be below 1/(2L); one left out adapts."""

    step: Indexed | None = None

    cost = "1 A, 1 P"
    proximal = True

    def __post_init__(self) -> None:
        check_step(self.step)

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        rule, x, Ax = StepRule(H, self.step, FORWARD_REFLECTED_FRACTION, None), x1, H.A(x1)
        tau, change = rule(1), 0 * Ax if x1 is x0 else Ax - H.A(x0)
        for n in count(1):
            tau_old, tau = tau, rule(n)
            x_old, x = x, H.P(x - tau * Ax - tau_old * change, tau)
            moved = H.norm(x - x_old)
            yield State(x, x, moved, tau)
            Ax_old, Ax = Ax, H.A(x)
            change = Ax - Ax_old
            rule.observe(moved, change)


@dataclass(frozen=True)
class GoldenRatio(Projecting):
    """Malitsky's adaptive golden ratio method, whose step can grow again."""

    step: float | None = None
    phi: float = 1.5
    max_step: float | None = None

    assumes = "monotone, locally Lipschitz"
    cost = "1 A, 1 P"
    proximal = True

    def __post_init__(self) -> None:
        check_first_step(self.step)
        check_first_step(self.max_step, "max_step")
        check_range("phi", self.phi, 1, (1 + sqrt(5)) / 2, "(]")

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        phi, step, theta = self.phi, self.step or FIRST_GOLDEN_STEP / H.lipschitz, 1.0
        growth, max_step = 1 / phi + 1 / phi**2, self.max_step or GOLDEN_STEP_RANGE * step
        x_old, Ax_old = x0, H.A(x0)
        x = average = H.P(x0 - step * Ax_old, step) if x1 is x0 else x1
        while True:
            Ax = H.A(x)
            distance, rise = H.norm(x - x_old), H.norm(Ax - Ax_old)
            safe = phi * theta / (4 * step) * (distance / rise) ** 2 if distance and rise else inf
            step_old, step = step, min(growth * step, safe, max_step)
            average = ((phi - 1) * x + average) / phi
            x_old, Ax_old, x = x, Ax, H.P(average - step * Ax, step)
            theta = phi * step / step_old
            yield State(x, x, H.norm(x - average), step)
