"""The parts that methods share: parameter sequences, step rules, anchoring and half-spaces."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from funcvi.errors import FuncviError
from funcvi.methods.base import Method
from funcvi.problem.oracle import Oracle
from funcvi.runtime.checks import check_callable, check_range
from funcvi.runtime.parallel import Vector

# A parameter that the papers index by n.
type Indexed = float | Callable[[int], float]

SHORTEST_TRIAL = 1e-14  # of a line search, relative to its first
DEFAULT_CONTRACTION = 5  # the papers' f(x) = x/5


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
    return 1 / (n + 1)


def one_over_n_plus_2(n: int) -> float:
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
    """The pull f of a Halpern or viscosity term: a constant anchor, or a contraction."""

    def __init__(self, H: Oracle, f: Callable[[Vector], Vector], start: Vector) -> None:
        self._norm, self._f = H.norm, f
        self.memory = self.distance = H.norm(f(start) - start)

    def __call__(self, weight: float, x: Vector) -> Vector:
        """f(x), for a step that gives it this weight."""
        target = self._f(x)
        self.memory *= 1 - weight
        self.distance = self._norm(target - x)
        return target

    @property
    def pending(self) -> float:
        """The limit is reached once the start is forgotten, or once nothing pulls."""
        return min(self.memory, self.distance)


class Anchored(Method):
    """A method with an `anchor`, and perhaps a `contraction`, that selects one solution."""

    converges = "strongly, to the solution nearest the anchor"
    # They approach their limit like 1/n, unless the anchor is that limit.
    default_rtol = 1e-3
    default_max_iter = 100_000
    contracts_by_default: ClassVar[bool] = False
    anchor: Any

    def check_pull(self) -> None:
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
            return Anchoring(H, lambda x: origin + (x - origin) / DEFAULT_CONTRACTION, start)
        anchor = x0 if self.anchor is None else H.point(self.anchor, "The anchor")
        return Anchoring(H, lambda x: anchor, start)

    def pull(self, H: Oracle, x0: Vector, x1: Vector) -> float:
        return self.anchoring(H, x0, x1).memory


def onto_half_space(H: Oracle, x: Vector, normal: Vector, through: Vector) -> Vector:
    """The projection of `x` onto {z: ⟨normal, z − through⟩ ≤ 0}."""
    excess = H.inner(normal, x - through)
    square = H.inner(normal, normal) if excess > 0 else 0.0
    return x - excess / square * normal if square > 0 else x
