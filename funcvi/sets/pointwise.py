"""Sets that hold the value of a field, or of a linear expression of it, at every point."""

from functools import partial
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.linalg.terms.laws import Disc
from funcvi.runtime.checks import check_range, is_number
from funcvi.runtime.parallel import Vector
from funcvi.sets.base import ConvexSet, Projector
from funcvi.sets.box import Box
from funcvi.sets.demands import Demands, check_of
from funcvi.sets.joint import JointProjector
from funcvi.sets.nodal_balls import NodalBalls
from funcvi.sets.pieces import interval_piece, length_piece, magnitudes
from funcvi.spaces.base import Space

RADIUS, TOTAL = "The radius of a PointwiseBall", "The total of a PointwiseSimplex"


class PointwiseBall(ConvexSet):
    """|of(x)| ≤ radius at every point; by default, the length of the field itself."""

    def __init__(self, radius: Any = 1.0, *, of: Any = None) -> None:
        self._radius = check_range(RADIUS, radius, 0, np.inf) if is_number(radius) else radius
        check_of(of)
        self._of = of

    def named_data(self) -> list[tuple[str, Any]]:
        return [(RADIUS, self._radius)]

    def bind(self, space: Space, home: Space) -> Projector:
        if not space.has_mesh:
            raise FuncviError("PointwiseBall needs a finite-element space. Use Ball or Box here.")
        if self._of is None and is_number(self._radius) and NodalBalls.suit(space):
            return NodalBalls(space, self._radius, partial(self._demands, space))
        return JointProjector(space, self._demands(space))

    def _demands(self, space: Space) -> Demands:
        points = space.points(self._of, None, None, is_integral=False)
        law = Disc(magnitudes(points, self._radius, RADIUS, True))
        piece = length_piece(space, "pointwise_ball", points, law)
        return Demands(pieces=[piece], sets=["the PointwiseBall"])


class PointwiseSimplex(ConvexSet):
    """At every node the components are at least 0, and sum to `total`."""

    def __init__(self, total: Any = 1.0) -> None:
        self._total = check_range(TOTAL, total, 0, np.inf) if is_number(total) else total

    def named_data(self) -> list[tuple[str, Any]]:
        return [(TOTAL, self._total)]

    def bind(self, space: Space, home: Space) -> Projector:
        points = space.sums_at_nodes()
        totals = magnitudes(points, self._total, TOTAL, False)
        piece = interval_piece(space, "pointwise_simplex", points, totals, totals)
        demands = Demands(Box(lower=0).sides(space), [piece], sets=["the PointwiseSimplex"])
        weights = space.gram.diagonal
        is_nodal = space.gram.is_diagonal and not space.has_fixed
        if is_nodal and is_number(self._total) and (counts := space.node_weights()) is not None:
            nodes = weights.reshape(-1, len(counts))
            if space.ranks.all(nodes == nodes[:, :1]):
                return JointProjector(space, demands, partial(_by_node, len(counts), self._total))
        return JointProjector(space, demands)


def _by_node(width: int, total: float, x: Vector) -> Vector:
    nodes = x.reshape(-1, width)
    sums = np.cumsum(-np.sort(-nodes, axis=1), axis=1)
    levels = ((sums - total) / np.arange(1, width + 1)).max(axis=1, keepdims=True)
    return np.maximum(nodes - levels, 0.0).ravel()
