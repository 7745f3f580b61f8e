"""Sets and nonsmooth terms in the form in which they can be joined."""

from dataclasses import dataclass, field, fields
from typing import Any

from funcvi.errors import FuncviError
from funcvi.linalg.terms.conditions import Plane, Sphere, Term
from funcvi.runtime.checks import check_callable
from funcvi.sets.box_reactions import Side
from funcvi.spaces.points import Points


@dataclass(frozen=True)
class Piece:
    """A pointwise term. Its `name` is the key of its reaction, if it reports one."""

    name: str | None
    points: Points
    term: Term

    @property
    def is_equality(self) -> bool:
        return self.name == "pointwise_simplex"


@dataclass(frozen=True)
class Demands:
    sides: list[Side] = field(default_factory=list)
    pieces: list[Piece] = field(default_factory=list)
    planes: list[tuple[str | None, Plane]] = field(default_factory=list)
    spheres: list[Sphere] = field(default_factory=list)
    sets: list[str] = field(default_factory=list)  # the user's names for them, for messages

    def __add__(self, other: "Demands") -> "Demands":
        return Demands(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def check_of(of: Any) -> None:
    if hasattr(of, "ufl_shape"):
        raise FuncviError("of is an expression. Give a function, as in of=lambda u: dot(u, n).")
    if of is not None:
        check_callable("of", of)
