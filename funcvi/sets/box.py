"""Pointwise bounds."""

from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.linalg.matrix import EXACT
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets.base import ConvexSet, Projector
from funcvi.spaces.base import Part, Space

NO_BOUND = 1e20
# Bounds that should both be 0, such as sin(π) and 0, may cross by this much.
ROUNDING_OF_ZERO = 1e-14


class Box(ConvexSet):
    """lower ≤ x ≤ upper. `None`, infinity and 1e20 all mean that there is no bound.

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

    def bind(self, space: Space, home: Space) -> "BoxProjector":
        lower, upper = np.full(space.size, -np.inf), np.full(space.size, np.inf)
        parts = []
        for low, high, component, region in self._terms:
            if low is None and high is None:
                continue
            part = space.part(component, region)
            parts.append(part)
            if low is not None:
                np.maximum(lower, _bound(space, part, low, "lower", -1), out=lower, where=part.mask)
            if high is not None:
                np.minimum(upper, _bound(space, part, high, "upper", 1), out=upper, where=part.mask)
        everywhere, fixed, values = np.arange(space.size), space.fixed, space.boundary_values
        _refuse_crossing(space, everywhere, lower, upper, "The lower bound", "the upper bound")
        _refuse_crossing(
            space, fixed, lower[fixed], values, "The lower bound", "the Dirichlet value"
        )
        _refuse_crossing(
            space, fixed, values, upper[fixed], "The Dirichlet value", "the upper bound"
        )
        np.minimum(lower, upper, out=lower)
        lower[fixed] = upper[fixed] = values
        return BoxProjector(space, lower, upper, parts)


class BoxProjector(Projector):
    """Unless the Gram matrix is diagonal, the projection is a quadratic problem with bounds."""

    def __init__(self, space: Space, lower: Vector, upper: Vector, parts: list[Part]) -> None:
        super().__init__(space)
        self.bounds, self._parts = (lower, upper), parts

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

    def multiplier(self, x: Vector, force: Vector) -> Vector:
        force, reaction = force * self.active(x), np.zeros(len(x))
        # Where boxes overlap, the smallest region takes the reaction.
        for part in sorted(self._parts, key=lambda part: -self.space.ranks.sum(part.mask.sum())):
            np.copyto(reaction, part.density(force * part.mask), where=part.mask)
        return reaction


def _bound(space: Space, part: Part, value: Any, side: str, sign: int) -> Vector:
    bound = part.values(value, f"The {side} bound")
    with space.ranks.together():
        wrong = part.mask & ~(sign * bound > -NO_BOUND)
        if wrong.any():
            index = int(wrong.argmax())
            raise FuncviError(
                f"The {side} bound is {'NaN' if np.isnan(bound[index]) else bound[index]} at "
                f"{space.describe(index)}, so the set is empty. "
                f"Where there is no bound, give {sign * np.inf}."
            )
    bound[sign * bound >= NO_BOUND] = sign * np.inf
    return bound


def _refuse_crossing(
    space: Space, indices: np.ndarray, low: Vector, high: Vector, below: str, above: str
) -> None:
    if not space.ranks.any(low > high):
        return
    excess, sizes = low - high, np.abs(np.concatenate([low, high]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    typical = space.ranks.max(np.median(sizes) if len(sizes) else 0.0)
    crossed = excess > ROUNDING_OF_ZERO + EXACT * (typical + np.abs(low))
    count, worst = space.ranks.sum(crossed.sum()), space.ranks.max(excess[crossed])
    with space.ranks.together():
        for index in indices[crossed & (excess == worst)][:1]:
            raise FuncviError(
                f"{below} exceeds {above} at {count:.0f} unknowns, so the set is empty: by as much "
                f"as {worst:.3g}, at {space.describe(int(index))}. Change one of the two."
            )
