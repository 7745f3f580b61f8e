"""The error of a point, for any set and with no Jacobian, from fresh secants.

Jacobian-free Newton–GMRES takes a natural residual down to rounding, and the distance gone is the
error. Stopping sooner would miss a soft direction, whose large error leaves only a tiny residual.
"""

from collections.abc import Callable

import numpy as np

from funcvi.errors import NotFinite
from funcvi.linalg.gram_schmidt import orthogonalised
from funcvi.linalg.matrix import Map
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON
from funcvi.solving.estimates.estimate import REFUTED, ErrorEstimate
from funcvi.solving.estimates.natural_maps import NaturalMap
from funcvi.solving.tolerances import Limits

ROUNDS, HALVINGS = 8, 4
# GMRES keeps this many directions, or enough for the whole of a small space.
DIRECTIONS, SMALL_SPACE = 60, 200
SHORTEST_SECANT, LONGEST_SECANT = 1e-6, 1e-4  # relative to the point
WEAK = 1e-6  # in a large space, a sampled slope below this cannot be told from none
NOISE_MARGIN = 3  # times the effect of jittering the point's last bits
JUMP = 1e-6  # a larger relative effect is no rounding
INNER_ERRORS = 1e-11  # a relative residual that inexact Riesz solves and projections can leave
DEEPEST_ROUND = 1e-9  # finite differences cannot reduce the residual further at one go
EXHAUSTED = 1e-13  # the share of a new direction, or of a slope, that is rounding
HEADWAY = 0.5  # a round must reduce the residual by this factor for another to follow
UNCHANGED = 1e-3  # a residual that changes by less is a constant push, as of a linear objective
FAR = 30  # times the tolerance: the point has failed, and no more accuracy is needed


class JacobianFreeNewton:
    def __init__(
        self,
        problem: BoundProblem,
        natural_map: NaturalMap,
        x: Vector,
        limits: Limits,
        softest: float,
    ) -> None:
        """`softest` is the least slope to look for, as far as rounding allows."""
        self._problem, self._map, self._x, self._limits = problem, natural_map, x, limits
        self._space, self._fields = problem.space, problem.space.fields
        self._y, self._left, self._least_slope = x, natural_map(x), np.inf
        try:
            self._noise = self._fields.norms(natural_map(x + problem.jitter(x)) - self._left)
        except NotFinite:
            self._noise = limits.rounding
        # Each field counts in its own units. One that is all rounding must not drown the others.
        units = np.maximum(limits.norm, self._fields.rough_norms(x) * SHORTEST_SECANT)
        if self._fields.count > 1:
            units = np.maximum(units, self._noise / EXHAUSTED)
        units = np.maximum(units, self._fields.norms(self._left))
        self._units = np.where(units > 0, units, units.max() or 1.0)
        self._weights = self._fields.spread(1 / self._units)
        self._allowed = max((limits.allowed / self._units).max(), EPSILON)
        self._promised = max((limits.promised / self._units).max(), self._allowed)
        noise = NOISE_MARGIN * float(np.linalg.norm(self._noise / self._units))
        noise = noise if noise < JUMP else 0.0
        self._floor = max(noise, EPSILON * self._size(x), softest * self._allowed)

    def _size(self, v: Vector) -> float:
        return self._space.norm(v * self._weights)

    def estimate(self, guaranteed_slope: Callable[[], float]) -> ErrorEstimate:
        """`guaranteed_slope` samples the least residual per error; it is 0 if there is no such."""
        if not np.isfinite(self._units).all():
            return REFUTED
        first, ahead = self._size(self._left), self._x + self._left
        self._iterate()
        gone, left = self._y - self._x, self._size(self._left)
        if left <= self._floor or (left <= INNER_ERRORS and self._is_far(1)):
            is_pushed = left > 0 and self._pushes_on(self._promised)
            return ErrorEstimate(gone, is_refuted=is_pushed, noise=self._noise)
        slope = guaranteed_slope()
        if not slope:
            if left > HEADWAY * first:  # with no slope to follow, the steps have gone astray
                self._y, self._left = ahead, self._map(ahead)
            is_pushed = self._pushes_on(1.0) or self._pushes_on(self._promised, UNCHANGED)
            return ErrorEstimate(is_refuted=is_pushed, is_settled=False)
        if self._is_far(1):
            return ErrorEstimate(gone, is_settled=False)
        if self._pushes_on(self._allowed):
            return REFUTED
        slope = min(slope, self._least_slope)
        if left < first:  # at a flat root, every secant is steeper than the way to it
            slope = min(slope, (first - left) / self._size(gone))
        if left <= slope * self._allowed / 2:
            return ErrorEstimate(gone)
        is_out_of_reach = slope < WEAK and self._space.dofs > SMALL_SPACE
        return ErrorEstimate(is_settled=False) if is_out_of_reach else REFUTED

    def _is_far(self, factor: float) -> bool:
        return bool(np.any(self._fields.norms(self._y - self._x) > factor * self._limits.allowed))

    def _iterate(self) -> None:
        for _ in range(ROUNDS):
            before = self._size(self._left)
            if before <= self._floor:
                return
            correction, has_resolved = self._correction(before)
            # An exact correction may cross kinks and raise the residual; the next one mends that.
            self._advance(correction, before, has_resolved)
            is_gaining = has_resolved or self._size(self._left) <= HEADWAY * before
            if not is_gaining or (self._is_far(FAR) and not has_resolved):
                return

    def _advance(self, correction: Vector, before: float, is_trusted: bool) -> None:
        for halvings in range(HALVINGS):
            y = self._y + correction / 2**halvings
            try:
                left = self._map(y)
            except NotFinite:
                continue
            if self._size(left) < before or (is_trusted and before > INNER_ERRORS):
                self._y, self._left = y, left
                return

    def _correction(self, size: float) -> tuple[Vector, bool]:
        """By GMRES in the space's inner product; and whether it has solved the linear problem."""
        space, weights = self._space, self._weights
        most = space.dofs if space.dofs <= SMALL_SPACE else DIRECTIONS
        length = float(np.clip(self._allowed / FAR, SHORTEST_SECANT, LONGEST_SECANT))
        piece = self._map.piece_at(self._y, length * self._units.max())
        basis, slopes = np.empty((most + 1, space.size)), np.zeros((most + 1, most))
        basis[0] = self._left * weights / size
        # Below a high floor a soft direction could hide a large error, so look deeper.
        floor = min(self._floor / 2, WEAK * self._allowed if most == space.dofs else np.inf)
        target, goal = np.eye(most + 1)[0] * size, max(floor, DEEPEST_ROUND * size)
        for k in range(most):
            image = self._secant(piece, basis[k] / weights, length) * weights
            whole = space.norm(image)
            image, slopes[: k + 1, k] = orthogonalised(image, basis[: k + 1], space.gram)
            slopes[k + 1, k] = new = space.norm(image)
            small, load = slopes[: k + 2, : k + 1], target[: k + 2]
            weights_of, _, _, singular = np.linalg.lstsq(small, load, EXHAUSTED)
            has_resolved = bool(np.linalg.norm(small @ weights_of - load) <= goal)
            if has_resolved or new <= EXHAUSTED * whole:
                break
            basis[k + 1] = image / new
        self._least_slope = min(self._least_slope, singular[-1])
        return weights_of @ basis[: k + 1] / weights, has_resolved

    def _secant(self, piece: Map, direction: Vector, length: float) -> Vector:
        try:
            return (self._left - piece(self._y + length * direction)) / length
        except NotFinite:
            return (piece(self._y - length * direction) - self._left) / length

    def _pushes_on(self, distance: float, change: float = HEADWAY) -> bool:
        """Whether the residual is much the same after following it for this distance."""
        direction = self._left / (self._size(self._left) or 1.0)
        try:
            ahead = self._map(self._y + distance * direction)
        except NotFinite:
            return False
        return self._size(ahead - self._left) < change * self._size(self._left)
