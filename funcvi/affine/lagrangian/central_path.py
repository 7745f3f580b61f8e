"""An interior-point method (after Mehrotra), for terms on which Newton's method is slow.

Where many constraints nearly repeat each other, the active set changes a little at each step. The
central path has no active set. It leads close to the answer, and the rounds then finish.
"""

from collections.abc import Callable

import numpy as np

from funcvi.affine.cones import Cones
from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.lagrangian.contradiction import refuse_contradiction
from funcvi.affine.lagrangian.penalties import Penalised
from funcvi.affine.maps import Values, lengths
from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import TINY
from funcvi.runtime.parallel import Vector

MOST_STEPS, MOST_SHORT_STEPS, SHORT = 50, 5, 0.05
RUNAWAY = 1.5  # a gap that grows by this factor is on its way to prove the set empty
TO_THE_WALL, CLOSE = 0.99, 1e-4
NEAR, LAST_GAP = 1e-7, 1e-14  # the last change over the whole step, and the last gap over the first

# From the blocks of the terms' stiffness, and the share of the gap that is left.
type Solver = Callable[[list[np.ndarray], float], Callable[[Vector], Vector]]


class CentralPath:
    """From the `step` at which the `terms` stand. It `exists` if all their functions have cones."""

    def __init__(
        self, norm: EnergyNorm, load: Vector, terms: list[Penalised], step: Vector
    ) -> None:
        self._norm, self._matrix, self._ranks = norm, norm.matrix, norm.ranks
        self._load, self._terms, self.step = load, terms, step
        found = [self._centred(each) for each in terms]
        self.exists, self._cones = None not in found, [each or [] for each in found]
        self._all = [each for cones in self._cones for each in cones]
        self._total = self._ranks.sum(sum(each.shares.sum() for each in self._all))
        self.left = 1.0  # the share of the first imbalance

    def _centred(self, term: Penalised) -> list[Cones] | None:
        soft, largest = term.scale.softness * term.rough, self._ranks.max
        reach = largest(lengths(term.pair.force) / soft)
        margin = (
            max(largest(lengths(term.z)), largest(lengths(term.z - term.first))) or reach or 1.0
        )
        return term.function.cones(term.z, term.scale.is_live, margin, soft * max(reach, margin))

    def share(self, length: float = 0.0) -> float:
        gap = self._ranks.sum(sum(each.gap(length) for each in self._all))
        return max(gap, TINY) / max(self._total, TINY)

    def follow(self, solver: Solver, floor: Vector) -> bool:
        """Returns whether it has come close. A step below the `floor` is rounding."""
        short_steps, size = 0, self._norm.of_step
        for _ in range(MOST_STEPS):
            before = self.share()
            try:
                direction, length = self._newton_step(solver)
            except InnerSolveFailed:
                break
            if length < SHORT:
                refuse_contradiction(self._norm, self._terms, self.forces, self.step)
                short_steps += self.share() < RUNAWAY * before
            is_near = self.left < NEAR and np.all(size(direction) <= NEAR * size(self.step) + floor)
            if is_near or short_steps == MOST_SHORT_STEPS or self.share() < LAST_GAP:
                break
        return max(self.left, self.share()) < CLOSE

    def _newton_step(self, solver: Solver) -> tuple[Vector, float]:
        blocks, share = [], self.share()
        for term, cones in zip(self._terms, self._cones, strict=True):
            z = term.first + term.map @ self.step
            blocks.append(np.zeros((len(z), *z.shape)))
            for each in cones:
                blocks[-1][:, :, each.points] += each.linearise(z)
        if not self._ranks.all(all(np.isfinite(each).all() for each in blocks)):
            raise InnerSolveFailed
        solve = solver(blocks, share)
        _, reach = self._aim(solve, 0.0)
        direction, reach = self._aim(
            solve, share * min(self.share(min(reach, 1.0)) / share, 1) ** 3
        )
        length = min(TO_THE_WALL * reach, 1.0)
        for each in self._all:
            each.advance(length)
        self.step, self.left = self.step + length * direction, self.left * (1 - length)
        return direction, length

    def _aim(self, solve: Callable[[Vector], Vector], share: float) -> tuple[Vector, float]:
        load = self._load - self._matrix @ self.step
        for term, forces in zip(self._terms, self._sum(lambda c: c.aim_at(share)), strict=True):
            load -= term.map.spread(forces)
        direction, reach = solve(load), np.inf
        for term, cones in zip(self._terms, self._cones, strict=True):
            change = term.map @ direction
            reach = min(reach, *(each.follow(change) for each in cones))
        if not self._ranks.all(np.isfinite(direction).all() and reach > 0):
            raise InnerSolveFailed
        return direction, -self._ranks.max(-reach)

    def _sum(self, of: Callable[[Cones], Values]) -> list[Values]:
        sums = [np.zeros(term.z.shape) for term in self._terms]
        for total, cones in zip(sums, self._cones, strict=True):
            for each in cones:
                total[:, each.points] += of(each)
        return sums

    @property
    def forces(self) -> list[Values]:
        return self._sum(lambda each: each.force)
