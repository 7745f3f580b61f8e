"""The projection of a field in L² onto a ball at every node, which needs no linear solve."""

from itertools import count

import numpy as np

from funcvi.affine.problem import Solution
from funcvi.errors import InnerSolveFailed
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.rounding import NOISE
from funcvi.sets.base import TOUCHING
from funcvi.sets.description import Description
from funcvi.sets.projector import Report
from funcvi.sets.term_projector import FormulaProjector
from funcvi.spaces.base import Space


class NodalBalls(FormulaProjector):
    MAX_STEPS = 5000

    @staticmethod
    def suit(space: Space) -> bool:
        counts = space.node_weights()
        if counts is None or not space.is_like_l2:
            return False
        is_free = (space.kinds >= 0).reshape(-1, len(counts))
        return space.ranks.all(is_free.any(1) == is_free.all(1))

    def __init__(self, space: Space, radius: float, description: Description) -> None:
        super().__init__(space, description)
        counts = space.node_weights()
        assert counts is not None
        self._radius, self._counts = radius, counts
        self._width = len(self._counts)
        self._is_free = (space.kinds >= 0).reshape(-1, self._width)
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
            change, size = space.ranks.peaks(new - ahead, x)
            if change <= NOISE * size:
                break
            if steps == self.MAX_STEPS:
                raise InnerSolveFailed("The projection onto a PointwiseBall is too slow.")
            is_uphill = space.ranks.dot((ahead - new) * self._weights, new - y) > 0
            age = 0 if is_uphill else age + 1
            ahead, y = new + age / (age + 3) * (new - y), new
        return new

    def active(self, x: Vector) -> Mask:
        touching = self._lengths(x) >= (1 - TOUCHING) * self._radius
        return (touching[:, None] & self._is_free).ravel()

    def report(self, x: Vector, force: Vector, gamma: float, solution: Solution | None) -> Report:
        """The multiplier is A(x) at the active nodes."""
        reactions = super().report(x, force, gamma, solution).reactions
        return Report(self.active(x), self.multiplier(x, force), reactions)
