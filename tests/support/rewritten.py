"""Seeded monotone problems with a known verdict, and many ways to write each of them."""

from functools import reduce
from operator import and_

import numpy as np
from cones import minimise
from scipy import sparse

import funcvi as fv
from funcvi.errors import EmptySet


class Drawn:
    """A(x) = Mx + q with bounds, rows Kx ≤ b, and perhaps a plane, a ball and an L¹ cost.

    `verdict` is converged, empty or diverged. The last two miss by a share of 1e-2 to 1e-5.
    """

    def __init__(self, seed, verdict):
        self.random = random = np.random.default_rng(seed)
        self.n = n = int(random.integers(3, 40))
        self.kind = random.choice(["definite", "unsymmetric", "semidefinite", "skew", "zero"])
        self.x = x = random.normal(size=n) * (random.random(n) < 0.8)
        # Nothing may stop the way `out` if there is to be no solution.
        out = np.abs(random.normal(size=n)) * (verdict == "diverged")
        across = np.eye(n) - np.outer(out, out) / (out @ out or 1)
        self.M = across @ self._matrix() @ across
        side = random.choice([-1, 0, 0, 1], n) * (random.random() < 0.8)
        self.lower = np.where(side < 0, x, x - random.choice([2, np.inf], n))
        self.upper = np.where(side > 0, x, x + random.choice([2, np.inf], n))
        self.upper[out > 0] = np.inf
        rows = int(random.choice([1, 3, n, 2 * n]))
        self.K = random.normal(size=(rows, n)) * (random.random((rows, n)) < 4 / n) @ across
        self.K[~self.K.any(axis=1), 0] = -1.0
        is_met = random.random(rows) < 0.5
        self.b = self.K @ x + ~is_met
        force = side * self._pushes(n) + (is_met * self._pushes(rows)) @ self.K
        self.normal = across @ random.normal(size=n) if random.random() < 0.3 else None
        self.centre = x + random.normal(size=n) if random.random() < 0.3 * (not out.any()) else None
        self.weight = random.choice([0, 0, 0.5])
        force += 0 if self.normal is None else self.normal
        force += 0 if self.centre is None else x - self.centre
        self.q = -self.M @ x - force - self.weight * np.sign(x)
        self.is_unique = self.kind in ("definite", "unsymmetric") or self.centre is not None
        miss = 10 ** random.uniform(-5, -2)
        if verdict == "empty":
            weights = random.random(rows)
            self.b = np.r_[self.b, -weights @ self.b - miss * weights.sum()]
            self.K = np.vstack([self.K, -weights @ self.K])
        if verdict == "diverged":
            surplus = self.q @ out + self.weight * out.sum() + miss * (1 + np.abs(self.q) @ out)
            self.q -= surplus / (out @ out) * out

    def _matrix(self):
        n, random = self.n, self.random
        turn, skew = np.linalg.qr(random.normal(size=(n, n)))[0], random.normal(size=(n, n))
        slopes = 10 ** random.uniform(-2, 2, n)
        slopes *= {"semidefinite": np.arange(n) % 2, "skew": 0, "zero": 0}.get(self.kind, 1)
        return turn * slopes @ turn.T + (skew - skew.T) * (self.kind in ("unsymmetric", "skew"))

    def _pushes(self, count):
        """Some constraints are met without any force."""
        return self.random.random(count) * (self.random.random(count) < 0.7)

    def solved(self):
        """The verdict and the answer, with the problem written in a new way each time."""
        random, n = self.random, self.n
        unit, slope = 10.0 ** random.integers(-9, 10, 2)
        M, q = slope * self.M, slope * unit * self.q
        M = sparse.csr_array(M) if random.random() < 0.5 else M
        operator = fv.Affine(M, q)
        if random.random() < 0.4:
            operator = fv.Operator(lambda x: M @ x + q, dual=True, jacobian=lambda x: M)
        sets = self._sets(unit)
        allowed = reduce(and_, [sets[index] for index in random.permutation(len(sets))])
        cost = fv.Norm(self.weight * slope * unit) if self.weight else None
        try:
            problem = fv.Problem(fv.Euclidean(n), operator, allowed, nonsmooth=cost)
            self.result = fv.solve(problem, check=False, max_iter=12)
        except fv.FuncviError as error:
            if isinstance(error, EmptySet) or "polyhedron is empty" in str(error):
                return "empty", None
            raise
        return self.result.status, self.result.x / unit

    def _sets(self, unit):
        def either(*spellings):
            return spellings[self.random.integers(len(spellings))]

        lower, upper, one = unit * self.lower, unit * self.upper, np.eye(self.n)
        ends = np.r_[-lower, upper]
        as_rows = np.vstack([-one, one, 0 * one[:1]])[np.r_[np.isfinite(ends), True]]
        sets = either(
            [fv.Box(lower, upper)],
            [fv.Box(lower=lower), fv.Box(upper=upper)],
            [fv.Polyhedron(as_rows, np.r_[ends[np.isfinite(ends)], unit])],
        )
        scale = 10 ** self.random.uniform(-3, 3, len(self.b))
        K, b = scale[:, None] * self.K, scale * unit * self.b
        sets += either([fv.Polyhedron(K, b)], list(map(fv.HalfSpace, K, b)))
        if (normal := self.normal) is not None:
            level = unit * normal @ self.x
            sides = [fv.HalfSpace(normal, level), fv.HalfSpace(-normal, -level)]
            sets += either([fv.Hyperplane(normal, level)], sides)
        if self.centre is not None:
            sets += [fv.Ball(unit * np.linalg.norm(self.x - self.centre), unit * self.centre)]
        idle = [fv.Box(lower=-1e6 * unit)], [fv.HalfSpace(-np.ones(self.n), 1e9 * unit)]
        return sets + either([], [fv.Box()], *idle)

    def error(self, x):
        """The distance to the solution if there is only one, and else Minty's gap near `x`."""
        if self.is_unique:
            return np.abs(x - self.x).max()
        one, force = np.eye(self.n), self.M @ x + self.q
        lower, upper = np.maximum(self.lower, x - 1), np.minimum(self.upper, x + 1)
        below = [(self.K, self.b), (-one, -lower), (one, upper)]
        equal = [] if self.normal is None else [(self.normal, self.normal @ self.x)]
        norms = [(row[None], self.weight) for row in one if self.weight]
        y = minimise(0 * one, force, equal, below, norms=norms)
        gap = force @ (x - y) + self.weight * (np.abs(x).sum() - np.abs(y).sum())
        outside = [(A @ x - b).max() for A, b in below] + [abs(a @ x - b) for a, b in equal]
        return max(gap / self.n, *outside) / (1 + np.abs(self.x).max())
