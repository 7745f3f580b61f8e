"""All that a linear inequality asks beside its matrix, and what a solve of it finds."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from funcvi.linalg.condensed import StateMap
from funcvi.linalg.layout import Layout
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.terms.laws import Law, Length
from funcvi.linalg.terms.maps import PointMap, Values
from funcvi.runtime.parallel import Indices, Vector

type Bounds = tuple[Vector, Vector]


@dataclass(frozen=True, eq=False)
class Term:
    """The `law` applies to Λx + offset; with a `state`, Λ acts on that state of x."""

    map: PointMap
    offset: Values
    law: Law
    state: StateMap | None = None

    def at(self, x: Vector) -> Values:
        return self.map @ (self.state.state(x) if self.state else x) + self.offset

    @property
    def is_constraint(self) -> bool:
        return not isinstance(self.law, Length)


class Plane(NamedTuple):
    """functional·x ≤ offset, or equal to it."""

    functional: Vector
    offset: float
    is_equality: bool


class Sphere(NamedTuple):
    """‖x − centre‖ ≤ radius, in the norm of `gram`."""

    gram: Matrix
    centre: Vector
    radius: float


class Unknowns(NamedTuple):
    """What the solvers need to know about a space."""

    kinds: Indices
    fields: Indices  # each has units of its own; −1 for unknowns that are not measured
    layout: Layout
    work: Counter[str]
    probe: Callable[[], Vector]  # a smooth direction


@dataclass(frozen=True)
class Task:
    """Find the move from `x` that balances the `load`, to a tolerance in the energy norm."""

    x: Vector
    load: Vector
    box: Bounds  # for the move
    values: list[Values]  # of each term, at `x`
    laws: list[Law]
    guess: Vector | None  # of the move
    rtol: float
    atol: float
    must_balance: bool = False  # whether the terms' forces are needed as exactly as the move


@dataclass(frozen=True)
class Answer:
    move: Vector
    forces: list[Values]  # of each term
    respond: Callable[[Vector], Vector]  # the move's derivative in the load
    doubt: float = 0.0  # the error that may be left, over the move
    plane_forces: tuple[float, ...] = ()
    sphere_forces: tuple[float, ...] = ()
