"""Terms whose points each see one unknown, and which are therefore bounds or kinks."""

from dataclasses import dataclass

import numpy as np

from funcvi.affine.maps import PointMap, Values, dots, lengths
from funcvi.runtime.parallel import Indices, Ranks, Vector

PARALLEL = 1e-10  # the share of a point's value that may lie off its axis


@dataclass(frozen=True)
class Axes:
    """At each of the `points`, Λx is `slopes` times one of the `unknowns`. Elsewhere it is 0."""

    points: Indices
    unknowns: Indices
    slopes: Values
    count: int  # of all points

    @classmethod
    def of(cls, free_map: PointMap) -> "Axes | None":
        """None if a point sees several unknowns, or one of another rank."""
        entries, count = free_map.matrix.rows.tocoo(), free_map.count
        component, point = np.divmod(entries.row, max(count, 1))
        unknowns, slopes = np.full(count, -1), np.zeros((free_map.width, count))
        unknowns[point], slopes[component, point] = entries.col, entries.data
        if not free_map.ranks.all((unknowns[point] == entries.col) & (entries.col < free_map.size)):
            return None
        points = np.flatnonzero(unknowns >= 0)
        return cls(points, unknowns[points], slopes[:, points], count)

    def zeros(self, offset: Values, ranks: Ranks) -> Vector | None:
        """The values of the unknowns at which Λx + offset = 0; None if there are none."""
        own = offset[:, self.points]
        if len(own) == 1:
            return -own[0] / self.slopes[0]
        zeros = -dots(own, self.slopes) / dots(self.slopes, self.slopes)
        aside = lengths(own + self.slopes * zeros)
        return zeros if ranks.all(aside <= PARALLEL * lengths(offset).max(initial=0)) else None

    def multiplier(self, forces: Vector) -> Values:
        """The λ, at all points, that gives these forces on their unknowns."""
        multiplier = np.zeros((len(self.slopes), self.count))
        multiplier[:, self.points] = self.slopes * (forces / dots(self.slopes, self.slopes))
        return multiplier
