"""The parts that methods share: parameter sequences, step rules, anchoring and half-spaces."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from funcvi.errors import FuncviError
from funcvi.methods.base import Method, State
from funcvi.problem.oracle import Oracle
from funcvi.runtime.checks import check_callable, check_range
from funcvi.runtime.parallel import Vector

# A parameter that the papers index by n.
type Indexed = float | Callable[[int], float]

SHORTEST_TRIAL = 1e-14  # of a line search, relative to its first
DEFAULT_CONTRACTION = 5  # the papers' f(x) = x/5
MEASURABLE_MOVE = 1e-9  # relative to x; a shorter secant is mostly rounding
POWER_STEPS = 10  # of a contraction on its own, which bring out its slowest direction
WEAKEST_CONTRACTION = 1 - 1e-9
SAME_CONTRACTION = 0.99  # a ratio of two values of 1 − k
NO_HALF_SPACE = "its half-space can stand in for a set, but not for a nonsmooth term. Use {}"


def sequence(
    name: str, value: Indexed, low: float, high: float, ends: str = "()"
) -> Callable[[int], float]:
    """`value` as a function of n whose terms are checked; the first is checked now."""
    if not callable(value):
        number = check_range(name, value, low, high, ends)
        return lambda n: number

    def term(n: int) -> float:
        return check_range(f"{name} at n = {n}", value(n), low, high, ends)

    term(1)
    return term


def one_over_n_plus_1(n: int) -> float:
    """1/(n+1)"""
    return 1 / (n + 1)


def one_over_n_plus_2(n: int) -> float:
    """1/(n+2)"""
    return 1 / (n + 2)


def check_step(step: Indexed | None, name: str = "step") -> None:
    if step is not None:
        sequence(name, step, 0, np.inf)


def check_first_step(step: float | None, name: str = "step") -> None:
    if step is not None:
        check_range(name, step, 0, np.inf)


class StepRule:
    """Fixed steps, a sequence of them, or adaptive ones that keep step·slope ≤ `fraction`.

    A step left out starts from the estimated Lipschitz constant, and adapts.
    """

    def __init__(
        self, H: Oracle, step: Indexed | None, fraction: float, adaptive: bool | None
    ) -> None:
        self._norm, self._fraction = H.norm, fraction
        self._given = sequence("step", fraction / H.lipschitz if step is None else step, 0, np.inf)
        self._adaptive = step is None if adaptive is None else adaptive
        self._limit = np.inf

    def __call__(self, n: int) -> float:
        return min(self._given(n), self._limit)

    def observe(self, distance: float, change: Vector, extra: float = 0.0) -> None:
        """Learn that the operator changed by `change` over `distance`."""
        if self._adaptive and distance > 0 and (rise := self._norm(change) + extra) > 0:
            self._limit = min(self._limit, self._fraction * distance / rise)


class Anchoring:
    """The map f of a Halpern or viscosity term: a constant anchor, or a contraction.

    `k` is f's Lipschitz constant. Left out, it is measured as the run goes.
    """

    def __init__(
        self, H: Oracle, f: Callable[[Vector], Vector], start: Vector, k: float | None = None
    ) -> None:
        self._norm, self._f, self._is_known, self._k = H.norm, f, k is not None, k or 0.0
        self._x, self._target = start, f(start)
        self._first_distance = self.distance = H.norm(self._target - start)
        self._weights: list[float] = []
        self._share_left = 1.0  # of the start, in the iterate
        for _ in range(0 if self._is_known else POWER_STEPS):
            self._follow(self._target)

    def __call__(self, weight: float, x: Vector) -> Vector:
        """f(x), for a step that gives it this weight."""
        self._follow(x)
        self._weights.append(weight)
        self._share_left *= 1 - weight * (1 - self._k)
        self.distance = self._norm(self._target - x)
        return self._target

    def _follow(self, x: Vector) -> None:
        target = self._f(x)
        if not self._is_known and (moved := self._norm(x - self._x)) > MEASURABLE_MOVE * self._norm(
            x
        ):
            k = min(self._norm(target - self._target) / moved, WEAKEST_CONTRACTION)
            if 1 - k < SAME_CONTRACTION * (1 - self._k):
                self._k = k
                self._share_left = float(np.prod(1 - np.array(self._weights) * (1 - k)))
        self._x, self._target = x, target

    @property
    def reach(self) -> float:
        """How far the start is from f's fixed point, at most."""
        return self._first_distance / (1 - self._k)

    def state(
        self, x: Vector, y: Vector | None, estimate: float | None, step: float | None
    ) -> State:
        """The limit is reached once the start is forgotten, or once f(x) = x."""
        pending = min(self._share_left * self.reach, self.distance / (1 - self._k))
        anchor = self._x + (self._target - self._x) / (1 - self._k) if self._k else self._target
        return State(x, y, estimate, step, pending, anchor=anchor)


class Anchored(Method):
    """A method with an `anchor`, and perhaps a `contraction`, that selects one solution."""

    converges = "strongly, to the solution nearest the anchor"
    # They approach their limit like 1/n, unless the anchor is that limit.
    default_rtol = 1e-3
    default_max_iter = 100_000
    contracts_by_default: ClassVar[bool] = False
    anchor: Any

    def check_anchoring(self) -> None:
        if (contraction := getattr(self, "contraction", None)) is not None:
            check_callable("contraction", contraction)
            if self.anchor is not None:
                raise FuncviError("Give an anchor or a contraction, not both.")

    def anchoring(self, H: Oracle, x0: Vector, start: Vector) -> Anchoring:
        contraction = getattr(self, "contraction", None)
        if contraction is not None:
            return Anchoring(H, lambda x: H.point(contraction(x.copy()), "The contraction"), start)
        if self.anchor is None and self.contracts_by_default:
            origin = H.origin
            return Anchoring(
                H,
                lambda x: origin + (x - origin) / DEFAULT_CONTRACTION,
                start,
                1 / DEFAULT_CONTRACTION,
            )
        anchor = x0 if self.anchor is None else H.point(self.anchor, "The anchor")
        return Anchoring(H, lambda x: anchor, start, 0.0)

    def pull(self, H: Oracle, x0: Vector, x1: Vector) -> float:
        return self.anchoring(H, x0, x1).reach


def onto_half_space(H: Oracle, x: Vector, normal: Vector, through: Vector) -> Vector:
    """The projection of `x` onto {z: ⟨normal, z − through⟩ ≤ 0}."""
    excess = H.inner(normal, x - through)
    square = H.inner(normal, normal) if excess > 0 else 0.0
    return H.evaluate(x - excess / square * normal if square > 0 else x)
