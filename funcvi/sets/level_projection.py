"""The projection onto a level set, for an intersection or `tikhonov`."""

from itertools import compress

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over
from funcvi.runtime.rounding import EXACT
from funcvi.sets.dense_rows import DenseRows
from funcvi.sets.projector import TOUCHING, Projector

MOST_STEPS, SETTLED = 2000, EXACT / 100
MOST_CUTS, KEPT_CUTS = 500, 30


class ProjectedLevel(Projector):
    """The answer y is the projection of x onto the cut at y. Steps towards that projection are
    shortened by the set's curvature, as Barzilai and Borwein measure it.

    A corner needs several cuts at once.
    """

    def __init__(self, level: Projector) -> None:
        super().__init__(level.space)
        self._cut, self._has_corners = level.cut, False
        self._rows: list[tuple[Vector, float]] = []

    def project(self, x: Vector) -> Vector:
        if self._cut(x)[0] <= 0:
            return x
        if not self._has_corners and (y := self._by_last_cut(x)) is not None:
            return y
        handed_over("the last cut", "all cuts", "the level set has corners")
        self._has_corners = True
        return self._by_all_cuts(x)

    def _by_last_cut(self, x: Vector) -> Vector | None:
        space, y, share = self.space, x, 1.0
        way = self._way(x, y)
        for _ in range(MOST_STEPS):
            if space.norm(way) <= SETTLED * (space.norm(x) + space.norm(y)):
                return y
            y, last = y + share * way, way
            way = self._way(x, y)
            fall = space.inner(last, last - way)
            share = min(share * space.inner(last, last) / fall, 1.0) if fall > 0 else share
        return None

    def _by_all_cuts(self, x: Vector) -> Vector:
        space, y = self.space, x
        for _ in range(MOST_CUTS):
            if self._rows:
                rows = DenseRows(space, *map(np.array, zip(*self._rows, strict=True)))
                y = rows.project(x)
                if len(self._rows) > KEPT_CUTS:
                    is_touched = rows.excess(y) >= -TOUCHING * space.norm(x)
                    self._rows = list(compress(self._rows, is_touched))
            level, normal = self._cut(y)
            if level <= EXACT * space.norm(normal) * (space.norm(x) + space.norm(y)):
                return y
            self._rows.append((space.gram @ normal, space.inner(normal, y) - level))
        raise InnerSolveFailed(
            "The projection onto a LevelSet did not settle. If its h has many corners, write it as "
            "several sets, or give a Projection."
        )

    def _way(self, x: Vector, y: Vector) -> Vector:
        inner, (level, normal) = self.space.inner, self._cut(y)
        excess = level + inner(normal, x - y)
        return x - y - (excess / inner(normal, normal) * normal if excess > 0 else 0.0)
