"""A hierarchy with its cycles, which pass from one matrix to the next as far as they suit it."""

from collections import Counter
from functools import cached_property

import numpy as np

from funcvi.linalg.layout import Layout
from funcvi.linalg.likeness import MatrixSketch, agree_along
from funcvi.linalg.multigrid.cycle import Cycle
from funcvi.linalg.multigrid.hierarchy import Hierarchy, Level
from funcvi.runtime.parallel import Indices, Vector


class Levels:
    """The prolongations of the `earlier` ones serve again, if they suit."""

    def __init__(
        self,
        top: Level,
        sketch: MatrixSketch,
        kinds: Indices,
        layout: Layout,
        work: Counter[str],
        earlier: "Levels | None",
    ) -> None:
        like = earlier if earlier and sketch.is_shaped_like(earlier._coarsened_for) else None
        self.hierarchy: Hierarchy = Hierarchy(top, kinds, layout, like.hierarchy if like else None)
        self._coarsened_for: MatrixSketch = like._coarsened_for if like else sketch
        self._top, self._sketch, self._fixed, self._work = top, sketch, kinds < 0, work
        work["hierarchies"] += like is None

    @cached_property
    def bounded_cycle(self) -> Cycle:
        return Cycle(self.hierarchy)

    @cached_property
    def linear_cycle(self) -> Cycle:
        cycle = Cycle(self.hierarchy)
        cycle.truncate(self._fixed)
        return cycle

    def can_precondition(self, level: Level, sketch: MatrixSketch) -> bool:
        """Whether the coarse matrices too can serve the matrix of `level`."""
        new, old = level.matrix, self._top.matrix
        return (
            level.ranks.all(np.array_equal(level.halo.ghosts, self._top.halo.ghosts))
            and new.is_symmetric == old.is_symmetric
            and sketch.is_close_to(self._sketch)
            and agree_along(self._smooth, new, old)
        )

    @cached_property
    def _smooth(self) -> Vector:
        """The response to an even load, in which the softest modes stand out."""
        self._work["v_cycles"] += 1
        return self.linear_cycle(self._top.matrix.diagonal)[: self._top.size]
