"""A linear expression of the unknown, at the points where a term applies to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from funcvi.affine.maps import PointMap, Values
from funcvi.affine.states import StateMap
from funcvi.runtime.parallel import Mask, Vector


@dataclass(frozen=True)
class Points:
    """The expression is map·x + offset; with a `state`, the map acts on that state of x."""

    map: PointMap
    offset: Values
    weights: Vector  # the length, area or volume that each point stands for
    values: Callable[[Any, str, int], Values]  # a lower (−1) or upper bound on the expression
    numbers: Callable[[Any, str], tuple[Vector, Vector]]  # the least and the mean at each point
    describe: Callable[[int], str]
    # From forces and flags at the points, to what a user is given of them.
    present: Callable[[Values, Mask], tuple[Any, Any]]
    # From forces on the unknowns, with those that are held and those that are seen at all, to a
    # force per length, area or volume, and where the term is active.
    density: Callable[[Vector, Mask, Mask], tuple[Vector, Mask]]
    expression: Any = None
    state: StateMap | None = None
