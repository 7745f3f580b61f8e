"""Terms whose points each see one unknown. They are bounds and kinks, which a box can hold.

Each unknown with a kink is confined to one side of it, where the term is linear. Those that end on
their kink then change to the side that they are pushed to, until none would move.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.matrix import EPSILON, EXACT, TINY
from funcvi.linalg.terms.conditions import Answer, Bounds, Task, Unknowns
from funcvi.linalg.terms.floating import Floating
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.laws import Disc, Interval, Law, Length, dots, lengths
from funcvi.linalg.terms.maps import PointMap, Values
from funcvi.runtime.parallel import Indices, Mask, Vector

PARALLEL = 1e-10  # the share of a point's value that may lie off its axis
FIRST_RTOL, RESPONSE_RTOL = 1e-2, 1e-9  # while the sides are unknown; and for a derivative
MOST_CHANGES = 50
UNSEEN = 0.1  # of the tolerance
ROUNDING = 100 * EPSILON


@dataclass(frozen=True)
class Axes:
    """At each of the `points`, the term's value moves by `slopes` times one of the `unknowns`."""

    points: Indices
    unknowns: Indices
    slopes: Values

    @classmethod
    def of(cls, free_map: PointMap, rest: Values) -> "Axes | None":
        """None if a point sees several unknowns, or its value at `rest` is off their line."""
        entries, count = free_map.matrix.rows.tocoo(), free_map.count
        component, point = np.divmod(entries.row, max(count, 1))
        unknowns, slopes = np.full(count, -1), np.zeros((free_map.width, count))
        unknowns[point], slopes[component, point] = entries.col, entries.data
        if not free_map.ranks.all((unknowns[point] == entries.col) & (entries.col < free_map.size)):
            return None
        points = np.flatnonzero(unknowns >= 0)
        axes = cls(points, unknowns[points], slopes[:, points])
        aside = lengths(rest[:, points] + axes.slopes * axes.zeros(rest))
        return (
            axes if free_map.ranks.all(aside <= PARALLEL * lengths(rest).max(initial=0)) else None
        )

    def zeros(self, values: Values) -> Vector:
        """The moves that take the values to zero."""
        if len(values) == 1:
            return -values[0, self.points] / self.slopes[0]
        return -dots(values[:, self.points], self.slopes) / dots(self.slopes, self.slopes)

    def bounds(self, law: Interval | Disc, values: Values) -> Bounds:
        if isinstance(law, Disc):
            middle, reach = self.zeros(values), law.radius[self.points] / lengths(self.slopes)
            return middle - reach, middle + reach
        ends = (np.array([law.lower, law.upper]) - values)[:, self.points] / self.slopes
        return ends.min(axis=0), ends.max(axis=0)

    def weights(self, law: Length) -> Vector:
        return law.weight[self.points] * lengths(self.slopes)

    def forces(self, pushes: Vector, like: Values) -> Values:
        """At all points, for these forces on their unknowns."""
        forces = np.zeros(like.shape)
        forces[:, self.points] = self.slopes * (pushes / dots(self.slopes, self.slopes))
        return forces


def have_one_kink(axes: list[Axes], laws: list[Law], rests: list[Values], size: int) -> bool:
    """Whether the kinks on each of this rank's unknowns coincide."""
    kinks = [(a, a.zeros(z)) for a, law, z in zip(axes, laws, rests, strict=True) if _is_kink(law)]
    places = np.zeros(size)
    for each, zeros in kinks:
        places[each.unknowns] = zeros
    return all(np.allclose(places[each.unknowns], zeros, PARALLEL, 0) for each, zeros in kinks)


def _is_kink(law: Law) -> bool:
    return isinstance(law, Length)


class AxisSolver:
    def __init__(
        self, solver: BoxSolver, axes: list[Axes], unknowns: Unknowns, box: Bounds
    ) -> None:
        self.last_solver, self._axes, self._work = solver, axes, unknowns.work
        self._matrix, self._ranks = solver.matrix, solver.ranks
        self._has_term = np.isfinite(box).any(axis=0) & (unknowns.kinds >= 0)
        for each in axes:
            self._has_term[each.unknowns] = True
        points = PointMap.picking(np.flatnonzero(self._has_term), solver.matrix)
        self._floating = Floating(Gauge(solver.matrix, unknowns), [points], unknowns)

    def solve(self, task: Task) -> Answer:
        box, (kinks, weights) = self._box(task), self._kinks(task)
        self._floating.refuse_net_load(task.load, task.x)
        move = None if task.guess is None else self._snapped(task, kinks, *box)
        is_above = task.load >= 0 if move is None else self._sides(move, kinks, task.load)
        has_kinks = self._ranks.any(weights)
        rtol = max(task.rtol, FIRST_RTOL) if has_kinks and move is None else task.rtol
        for _ in range(MOST_CHANGES):
            is_above = (is_above | (kinks <= box[0])) & (kinks < box[1])
            side = (
                np.where(is_above & (weights > 0), np.maximum(box[0], kinks), box[0]),
                np.where(~is_above & (weights > 0), np.minimum(box[1], kinks), box[1]),
            )
            load = task.load - np.where(is_above, weights, -weights)
            move = self._step(load, side, move, rtol, task.atol)
            push = task.load - self._matrix @ move
            is_open = np.where(push > 0, move < box[1], move > box[0])
            is_stopped = (move == kinks) & (weights > 0) & is_open & (is_above != (push > 0))
            excess = np.maximum(np.abs(push) - weights, 0.0) * is_stopped
            if rtol == task.rtol and (not has_kinks or self._is_negligible(excess, move, task)):
                respond = partial(self._respond, (move <= side[0]) | (move >= side[1]))
                return Answer(move, self._forces(task, move, push, kinks, weights), respond)
            is_above = self._sides(move, kinks, push)
            if not self._ranks.any(excess):
                rtol = task.rtol
        raise InnerSolveFailed("Stick and slip did not settle. Is the operator monotone?")

    def _snapped(self, task: Task, *marks: Vector) -> Vector:
        """The guess, on the bounds and kinks that it misses only by the rounding of a turn."""
        assert task.guess is not None
        guess, noise = task.guess, ROUNDING * self._ranks.max(np.abs(task.x))
        for mark in marks:
            guess = np.where(self._has_term & (np.abs(guess - mark) <= noise), mark, guess)
        return guess

    @staticmethod
    def _sides(move: Vector, kinks: Vector, push: Vector) -> Mask:
        return np.where(move == kinks, push > 0, move > kinks)

    def _step(
        self, load: Vector, box: Bounds, guess: Vector | None, rtol: float, atol: float
    ) -> Vector:
        self._work["linear_solves"] += not self._matrix.is_diagonal
        force, pins = -self._floating.without_net(load), self._floating.pins
        held = 0.0 if guess is None else guess
        box = np.where(pins, held, box[0]), np.where(pins, held, box[1])
        move = self.last_solver.step(np.zeros(len(load)), force, box, guess, rtol, atol)[0]
        return np.where(self._has_term, move, self._floating.without_motion(move))

    def _respond(self, held: Mask, load: Vector) -> Vector:
        reach = np.where(held, 0.0, np.inf)
        return self._step(load, (-reach, reach), np.zeros(len(load)), RESPONSE_RTOL, 0.0)

    def _is_negligible(self, excess: Vector, move: Vector, task: Task) -> bool:
        matrix = self._matrix
        excess = excess * (excess > ROUNDING * (np.abs(task.load) + matrix.magnitude(move)))
        if not self._ranks.any(excess):
            return True
        # Set free, many unknowns together go further than each would on its own.
        together = self._ranks.sum(np.count_nonzero(excess))
        energy = together * self._ranks.dot(excess, excess / np.abs(matrix.diagonal).clip(TINY))
        return np.sqrt(energy) <= UNSEEN * max(task.atol, task.rtol * matrix.energy_norm(move))

    def _box(self, task: Task) -> Bounds:
        lower, upper = task.box[0].copy(), task.box[1].copy()
        for axes, law, values in zip(self._axes, task.laws, task.values, strict=True):
            if not isinstance(law, Length):
                low, high = axes.bounds(law, values)
                np.maximum.at(lower, axes.unknowns, low)
                np.minimum.at(upper, axes.unknowns, high)
        if self._ranks.any(crossed := lower > upper):
            size = self._ranks.max(np.abs(task.x)) + np.abs(upper[crossed])
            if self._ranks.any(lower[crossed] - upper[crossed] > EXACT * size):
                raise EmptySet
        return np.minimum(lower, upper), upper

    def _kinks(self, task: Task) -> tuple[Vector, Vector]:
        kinks, weights = np.zeros((2, len(task.x)))
        for axes, law, values in zip(self._axes, task.laws, task.values, strict=True):
            if isinstance(law, Length):
                kinks[axes.unknowns] = axes.zeros(values)
                np.add.at(weights, axes.unknowns, axes.weights(law))
        return kinks, weights

    def _forces(
        self, task: Task, move: Vector, push: Vector, kinks: Vector, weights: Vector
    ) -> list[Values]:
        """The kinks take what they can of the `push`, and the first bound that is met the rest."""
        taken = np.where(
            move == kinks, push.clip(-weights, weights), np.sign(move - kinks) * weights
        )
        left, forces = push - taken, []
        left[np.where(left > 0, move >= task.box[1], move <= task.box[0])] = 0.0
        for axes, law, values in zip(self._axes, task.laws, task.values, strict=True):
            at = axes.unknowns
            if isinstance(law, Length):
                pushes = taken[at] * axes.weights(law) / weights[at].clip(TINY)
            else:
                low, high = axes.bounds(law, values)
                is_met = np.where(left[at] > 0, move[at] >= high, move[at] <= low)
                pushes = left[at] * is_met / np.bincount(at, is_met, len(left))[at].clip(1)
                left[at[is_met]] = 0.0
            forces.append(axes.forces(pushes, values))
        return forces
