"""Balls: of the space's norm, and at every point of a vector field."""

from itertools import count
from typing import Any

import numpy as np

from funcvi.errors import FuncviError, InnerSolveFailed
from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.matrix import EXACT
from funcvi.runtime.checks import check_range
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets.base import TOUCHING, ConvexSet, Projector
from funcvi.sets.roots import decreasing_root
from funcvi.spaces.base import Space

ROUNDING = 4e-15  # the relative step at which a pointwise projection has arrived


class Ball(ConvexSet):
    """‖x − center‖ ≤ radius. The center defaults to the space's origin."""

    def __init__(self, radius: float = 1.0, center: Any = None) -> None:
        self._radius = check_range("The radius of a Ball", radius, 0, np.inf, "[)")
        self._center = center

    def named_data(self) -> list[tuple[str, Any]]:
        return [("The center of the Ball", self._center)]

    def bind(self, space: Space, home: Space) -> Projector:
        if self._center is None:
            return BallProjector(space, home, home.origin, self._radius)
        given = home.vector(self._center, "The center")
        center = home.point(given, "The center")
        away = home.norm(center - given)
        if away > self._radius:
            raise FuncviError(
                f"The ball is empty: its radius is {self._radius:.3g}, but every function with the "
                f"Dirichlet values is at least {away:.3g} from its center. Enlarge or move it."
            )
        return BallProjector(space, home, center, np.sqrt(self._radius**2 - away**2))


class BallProjector(Projector):
    def __init__(self, space: Space, home: Space, center: Vector, radius: float) -> None:
        super().__init__(space)
        self._home, self._center, self._radius = home, center, radius

    def project(self, x: Vector) -> Vector:
        offset = x - self._center
        distance = self._home.norm(offset)
        if distance <= self._radius:
            return x
        if self._home is not self.space and self._radius > 0:
            offset = self._onto_ellipsoid(offset)
            distance = self._home.norm(offset)
        return self._center + self._radius / distance * offset

    def _onto_ellipsoid(self, offset: Vector) -> Vector:
        """In another metric the ball is an ellipsoid, and the nearest point is not radial."""
        space, home = self.space, self._home
        load = space.gram @ offset

        def shrunk(t: float) -> Vector:
            if space.gram.is_diagonal and home.gram.is_diagonal:
                return load / (space.gram.diagonal + t * home.gram.diagonal)
            matrix = space.gram.plus(home.gram, t)
            return BoxSolver(matrix, space.kinds, space.work, space.solver.prefix).solve(load)

        guess = (space.norm(offset) / home.norm(offset)) ** 2
        return shrunk(decreasing_root(lambda t: 1 / self._radius - 1 / home.norm(shrunk(t)), guess))

    def cut(self, x: Vector) -> tuple[float, Vector]:
        offset = x - self._center
        normal = offset if self._home is self.space else self.space.riesz(self._home.gram @ offset)
        return self._home.norm(offset) ** 2 - self._radius**2, 2 * normal

    def touches(self, x: Vector) -> bool:
        return self._home.norm(x - self._center) >= (1 - TOUCHING) * self._radius


class PointwiseBall(ConvexSet):
    """|x(t)| ≤ radius at every node, for vector and tensor fields in L²."""

    def __init__(self, radius: float = 1.0) -> None:
        self._radius = check_range("The radius of a PointwiseBall", radius, 0, np.inf)

    def bind(self, space: Space, home: Space) -> Projector:
        return PointwiseProjector(space, self._radius)


class PointwiseProjector(Projector):
    MAX_STEPS = 5000

    def __init__(self, space: Space, radius: float) -> None:
        super().__init__(space)
        self._radius, self._counts = radius, space.node_weights()
        self._width = len(self._counts)
        self._is_free = (space.kinds >= 0).reshape(-1, self._width)
        lengths = self._lengths(space.pin(np.zeros(space.size)))
        if space.ranks.any(self._is_free.any(1) != self._is_free.all(1)):
            raise FuncviError("PointwiseBall needs Dirichlet values for all components, or none.")
        if space.ranks.any(lengths > (1 + EXACT) * radius):
            raise FuncviError(
                f"The Dirichlet values reach the length {space.ranks.max(lengths):.3g}, above the "
                f"radius {radius:.3g}, so the set is empty. Change one of the two."
            )
        # A multiple of the length's own weights at each node, which dominates the Gram matrix.
        row_sums = space.gram.magnitude(np.ones(space.size)).reshape(-1, self._width)
        multiples = (row_sums / self._counts).max(axis=1, initial=0.0)
        self._weights = np.outer(multiples, self._counts).ravel()
        is_nodal = space.ranks.all(self._weights == space.gram.diagonal)
        self._is_nodal = is_nodal and space.gram.is_diagonal
        self._weights[space.fixed] = 1.0

    def _lengths(self, x: Vector) -> Vector:
        nodes = x.reshape(-1, self._width)
        return np.sqrt((nodes * nodes) @ self._counts)

    def _shrink(self, x: Vector) -> Vector:
        factors = self._radius / np.maximum(self._lengths(x), self._radius)
        return self.space.pin(x * np.repeat(factors, self._width))

    def project(self, x: Vector) -> Vector:
        space, y = self.space, self._shrink(x)
        if self._is_nodal:
            return y
        # A mass matrix is well conditioned, so restarted accelerated gradient steps are quick.
        ahead, age = y, 0
        for steps in count():
            new = self._shrink(ahead - space.gram @ (ahead - x) / self._weights)
            if space.ranks.max(np.abs(new - ahead)) <= ROUNDING * space.ranks.max(np.abs(x)):
                break
            if steps == self.MAX_STEPS:
                raise InnerSolveFailed("The projection onto a PointwiseBall is too slow. Use L2.")
            is_uphill = space.ranks.dot((ahead - new) * self._weights, new - y) > 0
            age = 0 if is_uphill else age + 1
            ahead, y = new + age / (age + 3) * (new - y), new
        return new

    def active(self, x: Vector) -> Mask:
        touching = self._lengths(x) >= (1 - TOUCHING) * self._radius
        return (touching[:, None] & self._is_free).ravel()
