"""Methods that look ahead to y = P(w − τAw), and correct with Ay."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from funcvi.methods.base import Projecting, State
from funcvi.methods.projection.anchoring import Anchored
from funcvi.methods.projection.parts import (
    NO_HALF_SPACE,
    Indexed,
    StepRule,
    check_step,
    one_over_n_plus_1,
    one_over_n_plus_2,
    onto_half_space,
    sequence,
)
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector

STEP_FRACTION = 0.7  # of the longest step that theory allows, 1/L


@dataclass(frozen=True)
class Extragradient(Projecting):
    """Korpelevich's method. A fixed `step` must be below 1/L; one left out adapts."""

    step: Indexed | None = None
    adaptive: bool | None = None

    cost = "2 A, 2 P"
    proximal = True

    def __post_init__(self) -> None:
        check_step(self.step)

    def correct(
        self, H: Oracle, tau: float, w: Vector, Aw: Vector, y: Vector, Ay: Vector
    ) -> Vector:
        return H.P(w - tau * Ay, tau)

    def step_rule(self, H: Oracle) -> StepRule:
        return StepRule(H, self.step, STEP_FRACTION, self.adaptive)

    def advance(self, H: Oracle, rule: StepRule, n: int, w: Vector) -> State:
        tau, Aw = rule(n), H.A(w)
        y = H.P(w - tau * Aw, tau)
        Ay, distance = H.A(y), H.norm(w - y)
        rule.observe(distance, Aw - Ay)
        return State(self.correct(H, tau, w, Aw, y, Ay), y, distance, tau)

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        rule, x = self.step_rule(H), x0
        for n in count(1):
            yield (state := self.advance(H, rule, n, x))
            x = state.x


@dataclass(frozen=True)
class SubgradientExtragradient(Extragradient):
    """Censor, Gibali and Reich: the second projection is onto a half-space."""

    cost = "2 A, 1 P"

    def nonsmooth_objection(self) -> str | None:
        return NO_HALF_SPACE.format("tseng")

    def correct(
        self, H: Oracle, tau: float, w: Vector, Aw: Vector, y: Vector, Ay: Vector
    ) -> Vector:
        return onto_half_space(H, w - tau * Ay, H.normal(w - tau * Aw, y), y)


@dataclass(frozen=True)
class Tseng(Extragradient):
    """Tseng's forward-backward-forward method. Its iterates leave the set."""

    cost = "2 A, 1 P"
    proximal = True

    def correct(
        self, H: Oracle, tau: float, w: Vector, Aw: Vector, y: Vector, Ay: Vector
    ) -> Vector:
        return H.evaluate(y - tau * (Ay - Aw))


@dataclass(frozen=True)
class _ThongHieu(Projecting):
    """Inertia and diminishing steps, by default τₙ = (n + 1)^(−1/2)/L, around a plain method."""

    step: Indexed | None = None
    theta: Indexed = 0.1

    assumes = "strongly pseudomonotone, Lipschitz"
    converges = "strongly, to the only solution"
    cost = "2 A, 1 P"
    default_rtol = 1e-6
    default_max_iter = 100_000

    def __post_init__(self) -> None:
        check_step(self.step)
        self.parts()

    def parts(self) -> tuple[Extragradient, Callable[[int], float]]:
        raise NotImplementedError

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        plain, theta = self.parts()
        rule = StepRule(H, self.step or (lambda n: (n + 1) ** -0.5 / H.lipschitz), 1.0, False)
        x_old, x = x0, x1
        for n in count(1):
            w = x + theta(n) * (x - x_old)
            yield (state := plain.advance(H, rule, n, w))
            x_old, x = x, state.x


@dataclass(frozen=True)
class InertialSubgradientExtragradient(_ThongHieu):
    """Thong and Hieu, Theorem 3.1. The steps must tend to 0 and have an infinite sum."""

    def nonsmooth_objection(self) -> str | None:
        return NO_HALF_SPACE.format("inertial-tseng")

    def parts(self) -> tuple[Extragradient, Callable[[int], float]]:
        return SubgradientExtragradient(), sequence("theta", self.theta, 0, 0.1, "[]")


@dataclass(frozen=True)
class InertialTseng(_ThongHieu):
    """Thong and Hieu, Theorem 3.2. The steps must tend to 0 and have an infinite sum."""

    proximal = True

    def parts(self) -> tuple[Extragradient, Callable[[int], float]]:
        return Tseng(), sequence("theta", self.theta, 0, np.sqrt(5) - 2, "[)")


@dataclass(frozen=True)
class ViscosityExtragradient(Anchored):
    """Maingé's 2008 method, with F = I − f for the contraction f (by default x/5) or anchor."""

    step: Indexed | None = None
    alpha: Indexed = one_over_n_plus_1
    anchor: Any = None
    contraction: Callable[[Vector], Any] | None = None

    converges = "strongly, to the solution of least norm, or nearest a given anchor"
    cost = "2 A, 2 P"
    proximal = True
    contracts_by_default = True

    def __post_init__(self) -> None:
        check_step(self.step)
        sequence("alpha", self.alpha, 0, 1, "(]")
        self.check_anchoring()

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        plain, alpha = Extragradient(self.step), sequence("alpha", self.alpha, 0, 1, "(]")
        rule, f, x = plain.step_rule(H), self.anchoring(H, x0, x0), x0
        for n in count(1):
            t = plain.advance(H, rule, n, x)
            x = t.x - alpha(n) * (t.x - f(alpha(n), t.x))
            yield f.state(x, t.y, t.estimate, t.step)


@dataclass(frozen=True)
class HalpernSubgradientExtragradient(Anchored):
    """Kraikaew and Saejung's method. The anchor defaults to x₀."""

    step: Indexed | None = None
    alpha: Indexed = one_over_n_plus_2
    anchor: Any = None

    cost = "2 A, 1 P"

    def __post_init__(self) -> None:
        check_step(self.step)
        sequence("alpha", self.alpha, 0, 1)

    def nonsmooth_objection(self) -> str | None:
        return NO_HALF_SPACE.format("viscosity-tseng")

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        plain, alpha = SubgradientExtragradient(self.step), sequence("alpha", self.alpha, 0, 1)
        rule, f, x = plain.step_rule(H), self.anchoring(H, x0, x0), x0
        for n in count(1):
            t = plain.advance(H, rule, n, x)
            x = alpha(n) * f(alpha(n), x) + (1 - alpha(n)) * t.x
            yield f.state(x, t.y, t.estimate, t.step)
