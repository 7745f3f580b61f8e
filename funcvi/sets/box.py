"""Pointwise bounds."""

from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.linalg.matrix import EXACT
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets.base import ConvexSet, Projector
from funcvi.sets.box_reactions import Side, reactions
from funcvi.spaces.base import Part, Space

NO_BOUND = 1e20  # as PETSc's users write it; any other number is a bound
NO_BOUNDS = (NO_BOUND, float(np.float32(NO_BOUND)), np.inf)
# Bounds that should both be 0, such as sin(π) and 0, may cross by this much.
ROUNDING_OF_ZERO = 1e-14


class Box(ConvexSet):
    """lower ≤ x ≤ upper. `None`, infinity and exactly ±1e20 mean that there is no bound.

    `component` is an index, a tuple of them or a subspace `V.sub(i)`. `region` is a mesh group,
    a pair of mesh tags and a value, or a function of the coordinates that marks boundary facets.
    `a & b` imposes both boxes.
    """

    def __init__(
        self, lower: Any = None, upper: Any = None, *, component: Any = None, region: Any = None
    ) -> None:
        self._terms = [(lower, upper, component, region)]

    def __and__(self, other: "Box") -> "Box":
        if not isinstance(other, Box):
            raise FuncviError("Only two Boxes can be intersected. Use Projection for other sets.")
        both = Box()
        both._terms = self._terms + other._terms
        return both

    def named_data(self) -> list[tuple[str, Any]]:
        names = "The lower bound", "The upper bound"
        return [pair for term in self._terms for pair in zip(names, term, strict=False)]

    def bind(self, space: Space, home: Space) -> "BoxProjector":
        lower, upper = np.full(space.size, -np.inf), np.full(space.size, np.inf)
        sides: list[Side] = []
        for low, high, component, region in self._terms:
            if low is None and high is None:
                continue
            part = space.part(component, region)
            if low is not None:
                sides.append(Side(part, 1, _bound(space, part, low, "lower", -1)))
                np.maximum(lower, sides[-1].values, out=lower, where=part.mask)
            if high is not None:
                sides.append(Side(part, -1, _bound(space, part, high, "upper", 1)))
                np.minimum(upper, sides[-1].values, out=upper, where=part.mask)
        _refuse_crossings(space, lower, upper)
        fixed, values = space.fixed, space.boundary_values
        np.minimum(lower, upper, out=lower)
        lower[fixed] = upper[fixed] = values
        return BoxProjector(space, lower, upper, sides)


class BoxProjector(Projector):
    """Unless the Gram matrix is diagonal, the projection is a quadratic problem with bounds."""

    def __init__(self, space: Space, lower: Vector, upper: Vector, sides: list[Side]) -> None:
        super().__init__(space)
        self.bounds, self._sides = (lower, upper), sides

    def project(self, x: Vector) -> Vector:
        lower, upper = self.bounds
        if self.space.gram.is_diagonal:
            return np.clip(x, lower, upper)
        if self.space.ranks.all((lower <= x) & (x <= upper)):
            return x
        return self.step(x, np.zeros(len(x)))

    def step(self, x: Vector, g: Vector) -> Vector:
        """P(x − r) for the Riesz representative r of `g`, which is never computed."""
        solver, atol = self.space.solver, EXACT * self.space.norm(x)
        y, _ = solver.step(x, g, self.bounds, solver.last_answer, atol=atol)
        solver.last_answer = y.copy()
        return y

    def distance_moved(self, x: Vector, g: Vector, rtol: float, atol: float) -> float:
        return self.space.norm(self.space.solver.step(x, g, self.bounds, x, rtol, atol)[1])

    def first_distance(self, x: Vector, g: Vector, rtol: float) -> float:
        """`distance_moved` for a long move, whose end is kept as the next projection's start."""
        solver = self.space.solver
        solver.last_answer, move = solver.step(x, g, self.bounds, solver.last_answer, rtol)
        return self.space.norm(move)

    def active(self, x: Vector) -> Mask:
        return ((x <= self.bounds[0]) | (x >= self.bounds[1])) & (self.space.kinds >= 0)

    def contact(self, x: Vector, force: Vector, gamma: float) -> tuple[Mask, Vector]:
        return reactions(self.space, self._sides, x, force)


def _bound(space: Space, part: Part, value: Any, side: str, sign: int) -> Vector:
    bound = part.values(_none_as(sign * np.inf, value), f"The {side} bound", sign)
    with space.ranks.together():
        wrong = part.mask & ~(sign * bound > -np.inf)
        if wrong.any():
            index = int(wrong.argmax())
            raise FuncviError(
                f"The {side} bound is {'NaN' if np.isnan(bound[index]) else bound[index]} at "
                f"{space.describe(index)}, so the set is empty. "
                f"Where there is no bound, give {sign * np.inf}."
            )
    bound[np.isin(sign * bound, NO_BOUNDS)] = sign * np.inf
    return bound


def _none_as(infinity: float, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_none_as(infinity, each) for each in value]
    return infinity if value is None else value


def _refuse_crossings(space: Space, lower: Vector, upper: Vector) -> None:
    fixed, values = space.fixed, space.boundary_values
    for indices, low, high, *names in (
        (np.arange(space.size), lower, upper, "The lower bound", "the upper bound"),
        (fixed, lower[fixed], values, "The lower bound", "the Dirichlet value"),
        (fixed, values, upper[fixed], "The Dirichlet value", "the upper bound"),
    ):
        if space.ranks.any(low > high):
            noise = ROUNDING_OF_ZERO + EXACT * (_typical_size(space, lower, upper) + np.abs(low))
            _refuse_crossing(space, indices, np.maximum(low, high) - high, noise, *names)


def _typical_size(space: Space, lower: Vector, upper: Vector) -> float:
    """Of the bounds. A huge number that stands for none is repeated, and so counts only once."""
    sizes = np.unique(np.abs(np.concatenate([lower, upper, space.boundary_values])))
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    ordinary = sizes[(len(sizes) - 1) // 2] if len(sizes) else 0.0
    return space.ranks.max(np.maximum(np.maximum(lower, -upper), ordinary))


def _refuse_crossing(
    space: Space, indices: np.ndarray, excess: Vector, noise: Vector, below: str, above: str
) -> None:
    crossed = excess > noise
    count, worst = space.ranks.sum(crossed.sum()), space.ranks.max(excess[crossed])
    with space.ranks.together():
        for index in indices[crossed & (excess == worst)][:1]:
            raise FuncviError(
                f"{below} exceeds {above} at {count:.0f} unknowns, so the set is empty: by as much "
                f"as {worst:.3g}, at {space.describe(int(index))}. Change one of the two."
            )
