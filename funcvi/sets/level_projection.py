"""The projection onto a level set of a smooth function, for an intersection or `tikhonov`."""

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import EXACT
from funcvi.runtime.parallel import Vector
from funcvi.sets.base import Projector

MOST_STEPS, SETTLED = 2000, EXACT / 100


class ProjectedLevel(Projector):
    """The answer y is the projection of x onto the cut at y. Steps towards that projection are
    shortened by the set's curvature, as Barzilai and Borwein measure it."""

    def __init__(self, level: Projector) -> None:
        super().__init__(level.space)
        self._cut = level.cut

    def project(self, x: Vector) -> Vector:
        if self._cut(x)[0] <= 0:
            return x
        space, y, share = self.space, x, 1.0
        way = self._way(x, y)
        for _ in range(MOST_STEPS):
            if space.norm(way) <= SETTLED * (space.norm(x) + space.norm(y)):
                return y
            y, last = y + share * way, way
            way = self._way(x, y)
            fall = space.inner(last, last - way)
            share = min(share * space.inner(last, last) / fall, 1.0) if fall > 0 else share
        raise InnerSolveFailed(
            "The projection onto a LevelSet did not settle. Here its h must be smooth; "
            "write one with corners as several sets, or give a Projection."
        )

    def _way(self, x: Vector, y: Vector) -> Vector:
        inner, (level, normal) = self.space.inner, self._cut(y)
        excess = level + inner(normal, x - y)
        return x - y - (excess / inner(normal, normal) * normal if excess > 0 else 0.0)
