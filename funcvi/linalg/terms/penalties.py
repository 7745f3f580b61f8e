"""One term within the augmented Lagrangian: its penalty, its multiplier and its linear model."""

from typing import NamedTuple

import numpy as np

from funcvi.linalg.matrix import EPSILON
from funcvi.linalg.terms.conditions import Unknowns
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.laws import Interval, Law, Length, dots, lengths
from funcvi.linalg.terms.maps import PointMap, Values
from funcvi.runtime.parallel import Indices, Vector

SOFTEST = 1e-12  # the first penalty, over the matrix's diagonal
LEAST_SECANT = 0.1  # the least penalty of a length, over its own stiffness


class Pair(NamedTuple):
    """A force, and a value that goes with it under the law."""

    force: Values
    value: Values


class Scale:
    """A term's penalties. `rough` is as stiff as the matrix's diagonal. Times `softness`, it is
    as stiff as the matrix on a smooth function, which is where Newton's method has to begin."""

    def __init__(self, points: PointMap, gauge: Gauge, unknowns: Unknowns) -> None:
        ranks, give = gauge.ranks, points.squares(1 / gauge.stiffness)
        self.is_live = give > 0  # the others see only Dirichlet values
        self.rough = 1 / np.where(self.is_live, give, 1.0)
        reached = points.reach(self.is_live)
        self.field = gauge.field_of(reached)
        probe = unknowns.probe() * gauge.masks[self.field]
        image = points @ probe
        resistance = ranks.dot(dots(image, image), self.rough)
        softness = gauge.of_move(probe)[self.field] ** 2 / resistance if resistance else 1.0
        self.softness = float(np.clip(softness, SOFTEST, 1.0))


def _firm(scale: Scale, law: Length, values: Values, points: PointMap) -> Vector:
    """`scale.rough`, raised where the matrix has no stiffness, as in a p-Laplacian's plug."""
    ranks, is_charged = points.ranks, scale.is_live & (law.weight > 0)
    stiffest = ranks.max(scale.rough[is_charged] / law.weight[is_charged])
    if not (longest := ranks.max(lengths(values))) > 0 or not stiffest > 0:
        return scale.rough
    return np.maximum(scale.rough, LEAST_SECANT * min(1 / longest, stiffest) * law.weight)


class Penalised:
    """`z` follows the move. `pair` holds the multiplier of the present round."""

    def __init__(
        self, points: PointMap, scale: Scale, law: Law, values: Values, start: Pair | None
    ) -> None:
        self.map, self.scale, self.origin = points, scale, np.zeros((1, 1))
        if isinstance(law, Interval):  # a large offset would drown the force in rounding
            law, self.origin = Interval(law.lower - values[0], law.upper - values[0]), values
        self.law, self.first = law, values - self.origin
        self.rough = _firm(scale, law, values, points) if isinstance(law, Length) else scale.rough
        self.z, self.rho = self.first, scale.softness * self.rough
        if start is None:
            self.pair = Pair(np.zeros(values.shape), self.z)
        else:  # the law may have changed since
            self.pair = self._split(start.force + self.rho * (start.value - self.origin))
        self.expected, self.is_constraint = self.pair.force, not isinstance(law, Length)

    def _split(self, s: Values) -> Pair:
        return Pair(self.law.force(s, self.rho) * self.scale.is_live, self.law.value(s, self.rho))

    def set_level(self, level: float, stiffest: float) -> None:
        self.rho = min(level * self.scale.softness, stiffest) * self.rough

    def restart(self, move: Vector, force: Values) -> None:
        self.z = self.first + self.map @ move
        self.pair = self._split(force + self.rho * self.z)
        self.expected = self.pair.force

    def linearise(self, at_pair: bool) -> Values:
        """Sets `blocks`, and returns the model's force at `z`.

        A round's first model may be made at the last round's pair. One made at `z` takes every
        point that the stiffer penalty overshoots for one that changes sides.
        """
        self._trial = self.pair.force + self.rho * self.z
        s = self.pair.force + self.rho * self.pair.value if at_pair else self._trial
        self.blocks = self.law.stiffness(s, self.rho, self.expected)
        self._model = self.law.force(s, self.rho)
        if at_pair:
            self._model += self._times(self.z - self.pair.value)
        return self._model

    def _times(self, change: Values) -> Values:
        return np.einsum("ijk,jk->ik", self.blocks, change)

    def aim(self, direction: Vector) -> None:
        self._change = self.map @ direction
        self._rise = self.rho * self._change

    def slope(self, length: float) -> float:
        """This rank's share of the term's derivative along the direction."""
        force = self.law.force(self._trial + length * self._rise, self.rho)
        return float(np.vdot(force, self._change))

    def advance(self, length: float) -> Vector:
        """Returns this rank's squares of the model's misfit, the multiplier's change and noise."""
        self.z = self.z + length * self._change
        self.expected = (self._model + self._times(self._change)) * self.scale.is_live
        s = self.pair.force + self.rho * self.z
        self.force = self.law.force(s, self.rho) * self.scale.is_live
        noise = EPSILON * (s * (self.force != 0) if self.is_constraint else self.force)
        parts = self.force - self.expected, self.force - self.pair.force, noise
        return np.array([dots(each, each) @ (1 / self.rho) for each in parts])

    def end_round(self) -> Vector:
        """Returns this rank's squares of the violation and of its rounding, as energies."""
        self._before, old = self.pair, self.pair.force
        self.pair = self._split(old + self.rho * self.z)
        change, self.expected = self.pair.force - old, self.pair.force
        violation, weights = change / self.rho, self.rough * (change != 0).any(0)
        size = np.abs(self.z) + np.abs(self.first) + np.abs(self.origin)
        return np.array([dots(violation, violation), EPSILON**2 * dots(size, size)]) @ weights

    @property
    def growth(self) -> Values:
        """What this round has added to the force, where that has grown."""
        change = self.force - self.pair.force
        return change * (dots(change, self.force) > 0)

    def reopen_round(self) -> None:
        self.pair = self._before

    @property
    def outcome(self) -> Pair:
        return Pair(self.pair.force, self.pair.value + self.origin)

    def exact_moves(self) -> tuple[Indices, Vector]:
        """The unknowns that held points fix one by one, and the moves that obey the law exactly."""
        rows = self.map.matrix.rows
        counts = np.diff(rows.indptr).reshape(self.z.shape)
        held = self.law.holds(self.pair.force + self.rho * self.pair.value, self.rho)
        chosen = np.flatnonzero((counts == 1) & (counts <= 1).all(axis=0) & held)
        chosen = chosen[rows.indices[rows.indptr[chosen]] < self.map.size]
        entries = rows.indptr[chosen]
        wanted = (self.pair.value - self.first).ravel()[chosen]
        return rows.indices[entries], wanted / rows.data[entries]


def gross_force(terms: list[Penalised], forces: list[Values]) -> Vector:
    """On each unknown, the sum of these forces of the terms without their signs."""
    pairs = zip(terms, forces, strict=True)
    return np.sum([term.map.transpose.magnitude(each.ravel()) for term, each in pairs], axis=0)
