"""Inner problems without a mesh. Each is built around its solution and its multipliers."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from funcvi.affine.cones import NormCone
from funcvi.affine.functions import ConvexFunction, Disc, GroupNorm, Interval
from funcvi.affine.maps import PointMap, lengths
from funcvi.affine.normal_form import Terms
from funcvi.affine.problem import AffineVI
from funcvi.affine.states import StateMap
from funcvi.affine.terms import Plane, Sphere, Term, Unknowns
from funcvi.linalg.layout import Layout
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Ranks


def matrix(rows):
    return Matrix.from_rows(sparse.csr_array(rows), Ranks())


def band(n, below, diagonal, above):
    return sparse.diags_array([below, diagonal, above], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def operator(kind, n):
    if kind == "floating":  # its null space is the constants
        return band(n, -1.0, 2.0, -1.0) - sparse.diags_array(np.isin(range(n), [0, n - 1]) * 1.0)
    if kind == "saddle":  # one unknown has skew couplings alone
        M = band(n, -1.0, 2.5, -1.0).tolil()
        M[3, 2:5] = 1.0, 0.0, 1.0
        return M.tocsr()
    if kind == "gappy":
        kept = sparse.diags_array(1.0 * (np.arange(n) != 1))
        return kept @ band(n, -1.0, 2.5, -1.0) @ kept
    entries = {
        "diagonal": (0.0, 2.0, 0.0),
        "symmetric": (-1.0, 2.5, -1.0),
        "unsymmetric": (-1.6, 2.5, -0.4),
    }[kind]
    return band(n, *entries)


@dataclass(frozen=True, eq=False)
class Hinge(ConvexFunction):
    """weight·max(z, 0), a function of which funcvi knows nothing."""

    weight: float
    is_indicator = False

    def prox(self, s, rho):
        return (s - np.clip(s, 0, self.weight)) / rho

    def derivative(self, s, rho, multiplier):
        return (rho * ((s > 0) & (s < self.weight)))[None]

    def recession(self, direction, noise):
        return self.value(direction)

    def value(self, z):
        return self.weight * np.maximum(z[0], 0)

    def scaled(self, factor):
        return Hinge(factor * self.weight)

    def barriers(self, z, is_live):
        radius = np.full(is_live.sum(), self.weight / 2)
        return [(is_live, HingeCone(z[:, is_live], radius))]


class HingeCone(NormCone):
    """max(z, 0) = (|z| + z)/2."""

    @property
    def force(self):
        return self._u + self._radius


class Case:
    """Each method adds a part of Φ, and `force` is the subgradient of them all at `y`."""

    def __init__(self, kind, n, parts, unit=1.0, stiffness=1.0):
        self.n, self.unit, self.strength = n, unit, unit * stiffness
        self.random = random = np.random.default_rng(n)
        self.M, self.K = stiffness * operator(kind, n), None
        self.y, self.force = unit * random.uniform(0.5, 1.5, n), np.zeros(n)
        self.box, self.kinds, self.dim = (
            np.outer([-np.inf, np.inf], np.ones(n)),
            np.zeros(n, int),
            0,
        )
        self.pointwise, self.planes, self.spheres = [], [], []
        self.on_bounds, self.on_terms, self.on_planes, self.on_spheres = np.zeros(n), [], [], []
        for part in parts.split():
            getattr(self, part)()

    def problem(self, terms=None):
        """Written about a point that is no solution."""
        x = np.where(self.kinds < 0, self.y, 0.3 * self.unit)
        g = self.M @ (x - self.y) + (0 if self.K is None else self.K @ (x - self.y)) - self.force
        action = None if self.K is None else self.K.__matmul__
        return AffineVI(matrix(self.M), x, g, terms or self.terms(), action)

    def terms(self):
        fields, free = np.zeros(self.n, int), self.kinds >= 0
        probe = np.linspace(1, 2, self.n) * free
        unknowns = Unknowns(
            Ranks(), self.kinds, fields, Layout(dim=self.dim), Counter(), lambda: probe
        )
        return Terms(unknowns, tuple(self.box), self.pointwise, self.planes, self.spheres)

    def _add(self, rows, width, offset, function, multiplier, state=None):
        points = PointMap(sparse.csr_array(rows), width, self.n, Ranks())
        self.pointwise.append(Term(points, offset, function, state))
        self.on_terms.append(multiplier)
        self.force += 0 if state else rows.T @ multiplier.ravel()

    def _rows(self, *entries):
        """A row for every sixth unknown, with these entries from there on."""
        return sum(
            value * sparse.eye_array(self.n, k=k) for k, value in enumerate(entries)
        ).tocsr()[2::6]

    def _every_other(self, count):
        return np.arange(count) % 2 == 0

    def _upper_bound_on(self, rows):
        held = self._every_other(rows.shape[0])
        function = Interval(np.full(len(held), -np.inf), rows @ self.y + self.unit * ~held)
        self._add(rows, 1, np.zeros((1, len(held))), function, self.strength * held[None])

    def dirichlet(self):
        self.kinds[-1], self.box[:, -1] = -1, self.y[-1]

    def bounds(self):
        self.box[0, :-1:6], self.box[1, 1::6] = self.y[:-1:6], self.y[1::6] + self.unit
        self.on_bounds[:-1:6] = -self.strength
        self.force += self.on_bounds

    def bounds_as_term(self):
        self._upper_bound_on(self._rows(-2.0))

    def slopes(self):
        self._upper_bound_on(self._rows(1.0, -1.0))

    def wall(self):
        self.dim = 2
        self._upper_bound_on(self._rows(0.6, 0.8))

    def _norm(self, rows, width):
        values = (rows @ self.y).reshape(width, -1)
        sticks = self._every_other(values.shape[1])
        multiplier = self.strength * values / lengths(values) * np.where(sticks, 0.5, 1.0)
        weights = np.full(len(sticks), self.strength)
        self._add(rows, width, -values * sticks, GroupNorm(weights), multiplier)

    def kinks(self):
        self._norm(self._rows(0.0, 0.0, 3.0), 1)

    def group_norm(self):
        self._norm(sparse.vstack([self._rows(0.0, 0.0, 1.0), self._rows(0.0, 0.0, 0.0, 1.0)]), 2)

    def discs(self):
        rows = sparse.vstack([self._rows(1.0), self._rows(0.0, 1.0)])
        values = (rows @ self.y).reshape(2, -1)
        held = self._every_other(values.shape[1])
        function = Disc(lengths(values) + self.unit * ~held)
        self._add(rows, 2, 0 * values, function, self.strength * held * values / lengths(values))

    def hinge(self):
        rows = self._rows(1.0, -1.0)
        side = np.arange(rows.shape[0]) % 3 - 1
        offset, multiplier = self.unit * side - rows @ self.y, self.strength * (side + 1) / 2
        self._add(rows, 1, offset[None], Hinge(self.strength), multiplier[None])

    def state(self):
        """An upper bound on S⁻¹x."""
        S, rows = band(self.n, -1.0, 3.0, -1.0), self._rows(1.0)

        def solve(x):
            return spsolve(S, x)

        minus_one = matrix(-sparse.eye_array(self.n))
        state = StateMap(self, matrix(S), minus_one, np.zeros(self.n, int), solve, solve)
        held = self._every_other(rows.shape[0])
        function = Interval(np.full(len(held), -np.inf), rows @ solve(self.y) + self.unit * ~held)
        self._add(rows, 1, np.zeros((1, len(held))), function, self.strength * held[None], state)
        self.force += solve(rows.T @ (self.strength * held))

    def rows(self):
        for is_equality, multiplier, room in (True, -1, 0), (False, 0.5, 0), (False, 0, 1):
            row = self.random.normal(size=self.n)
            self.planes.append(Plane(row, row @ self.y + room * self.unit, is_equality))
            self.on_planes.append(multiplier * self.strength)
            self.force += multiplier * self.strength * row

    def ball(self):
        gram, radial = band(self.n, 1.0, 4.0, 1.0), self.unit * self.random.normal(size=self.n)
        self.spheres.append(Sphere(matrix(gram), self.y - radial, np.sqrt(radial @ gram @ radial)))
        self.on_spheres.append(0.1 * self.strength / self.unit)
        self.force += self.on_spheres[-1] * (gram @ radial)

    def action(self):
        low_rank = self.random.normal(size=(3, self.n)) * (self.kinds >= 0)
        self.K = self.strength / self.unit * low_rank.T @ low_rank
