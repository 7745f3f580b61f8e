"""The linearised inequality with bounds, for a Jacobian that is known only by its action.

The Jacobian is split as N + K. N is sparse and definite, like a control's cost. K is dear, and
smoothing if it goes through a PDE. For a guess w of the move, let T(w) solve the sparse problem
with the matrix N, the load force + K w and the bounds. The move is the fixed point of T, which
a semismooth Newton method finds in steps that do not grow with the mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from funcvi.errors import InnerSolveFailed, NotFinite
from funcvi.linalg.arnoldi import Arnoldi, Map
from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.definiteness import is_positive_definite
from funcvi.linalg.matrix import EXACT, Matrix
from funcvi.operators import Action
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Mask, Vector
from funcvi.spaces.fields import ratios

NEWTON_STEPS, SEARCH_STEPS = 12, 10
GAP_RTOL = 1e-6
LEAST_COST = 1e-8  # over the operator's slope
LOOK_AGAIN = 0.3  # the bounds are consulted whenever GMRES has gained this factor
KINKED = 3  # once the gap is this many times GMRES's residual, the active set is what is wrong
GAIN = 0.5  # a full step that narrows the gap by this factor needs no search
LEVEL = 0.2  # a search ends where this share of the first slope is left


class NotConvex(InnerSolveFailed):
    """Newton's step might lead to a saddle point or a maximum."""


@dataclass(frozen=True)
class Guess:
    w: Vector
    Kw: Vector
    gap: Vector  # T(w) − w
    size: float  # of the gap, in the norm of N
    image: Vector  # T(w); with pointwise terms, the point that it leads to
    respond: Map | None = None  # with pointwise terms, the derivative of T in the load


class Splitting:
    """N is the local part of the Jacobian, if that is of use, plus a shift of each field."""

    def __init__(self, problem: BoundProblem, action: Action, shifts: Vector) -> None:
        self._space, self._action = problem.space, action
        space, self._local = problem.space, action.local  # None if it is of no use
        self.shift = space.gram.scaled_on_both_sides(np.sqrt(space.fields.spread(shifts)))
        if self._local is not None:
            self._use(self._local.plus(self.shift) if shifts.any() else self._local)
        if self._local is None or not (self.N.is_finite and is_positive_definite(self.solver)):
            self._local = None
            self._use(self.shift)
        self.is_definite = self._local is not None or bool(shifts.all())
        self.products = 0

    def _use(self, N: Matrix) -> None:
        self.N = N
        self.solver = BoxSolver(N, self._space.kinds, self._space.work, "funcvi_riesz_")

    def K(self, v: Vector) -> Vector:
        space = self._space
        if not space.ranks.any(v):
            return np.zeros(len(v))
        self.products += 1
        image = self._action.product(v)
        if not space.ranks.all(np.isfinite(image[space.kinds >= 0])):
            raise NotFinite("The operator's derivative is NaN or infinity.")
        if self._local is not None:
            image = image - self._local @ v
        return np.where(space.kinds >= 0, image, 0.0)

    def norm(self, v: Vector) -> float:
        return self.N.energy_norm(v)

    def least_weights(self) -> Vector:
        """N over the Gram matrix, at its least in each field, by their diagonals."""
        return self._least_weights(self.N)

    def least_costs(self) -> Vector:
        """The same without the shift; 0 where the local part is not positive."""
        if self._local is None:
            return np.zeros(self._space.fields.count)
        return self._least_weights(self._local)

    def is_firm(self, gamma: float) -> bool:
        """Whether the local part is large enough for the problem to be solved without a shift."""
        costs = self.least_costs()
        return bool(costs.all() and costs.max() * gamma >= LEAST_COST)

    def _least_weights(self, matrix: Matrix) -> Vector:
        space = self._space
        inverses = ratios(space.gram.diagonal * (space.kinds >= 0), matrix.diagonal.clip(0))
        peaks = space.fields.peaks(inverses)
        return ratios(np.ones(len(peaks)), peaks)


class ActionModel:
    """At the point `x`. `is_enough` says whether a guess will do."""

    def __init__(
        self, problem: BoundProblem, x: Vector, split: Splitting, is_enough: Callable[[Guess], bool]
    ) -> None:
        self._space, self._ranks, self._split = problem.space, problem.space.ranks, split
        self._x, self._force, self._bounds = x, problem.functional(x), problem.bounds
        self._box = self._bounds[0] - x, self._bounds[1] - x
        self._is_enough, self._floor = is_enough, 0.0
        self.newton_steps, self.least_slope = 0, 1.0

    def solve(self, w: Vector, most_products: float = np.inf) -> Guess:
        """From the guess `w`. Raises `InnerSolveFailed` if the model is too hard, or not convex."""
        guess = self._guess(w, self._split.K(w))
        self._floor = EXACT * guess.size
        while not self._is_done(guess):
            if self.newton_steps == NEWTON_STEPS or self._split.products > most_products:
                raise InnerSolveFailed("The active set did not settle.")
            self.newton_steps += 1
            guess = self._search(guess, self._newton_step(guess))
        return guess

    def point(self, guess: Guess) -> Vector:
        """Where the guess leads, in the set and exactly on the bounds that hold."""
        lower, upper = self._bounds
        inside = np.clip(self._x + guess.w, lower, upper)
        at_lower, at_upper = self._held(guess)
        return np.where(at_lower, lower, np.where(at_upper, upper, inside))

    def _held(self, guess: Guess) -> tuple[Mask, Mask]:
        return guess.image <= self._box[0], guess.image >= self._box[1]

    def _is_done(self, guess: Guess) -> bool:
        return guess.size <= self._floor or self._is_enough(guess)

    def _guess(self, w: Vector, Kw: Vector) -> Guess:
        self._space.work["projections"] += 1
        image, gap, respond = self._sparse_step(w, self._force + Kw + self._split.N @ w)
        if not np.isfinite(size := self._split.norm(gap)):
            raise NotFinite("The linearised problem has overflowed.")
        return Guess(w, Kw, gap, size, image, respond)

    def _sparse_step(self, w: Vector, load: Vector) -> tuple[Vector, Vector, Map | None]:
        return *self._split.solver.step(w, load, self._box, w, GAP_RTOL), None

    def _on_face(self, guess: Guess) -> tuple[Vector, Vector, Map, Vector]:
        """`w` with all that is held in its place, and K times it; the inverse of N on the rest,
        and the gap there."""
        at_lower, at_upper = self._held(guess)
        w = np.where(at_lower, self._box[0], np.where(at_upper, self._box[1], guess.w))
        Kw, P = guess.Kw + self._split.K(w - guess.w), self._inverse(at_lower | at_upper)
        return w, Kw, P, -P(self._force + Kw + self._split.N @ w)

    def _newton_step(self, guess: Guess) -> Guess:
        """Solves for the unknowns that are not held, until the bounds spoil any further gain."""
        w, Kw, P, gap = self._on_face(guess)
        krylov = Arnoldi(self._split.N, P, self._split.K, gap)
        goal = LOOK_AGAIN * guess.size
        while True:
            while krylov.left > goal and krylov.can_grow:
                krylov.grow()
            self.least_slope = min(self.least_slope, krylov.least_slope())
            if self.least_slope <= 0:
                raise NotConvex("The linearised problem is not convex.")
            e, Ke = krylov.solution()
            trial = self._guess(w + e, Kw + Ke)
            if self._is_done(trial) or trial.size > KINKED * krylov.left:
                return trial
            if not krylov.can_grow:
                if trial.size > GAIN * guess.size:
                    raise InnerSolveFailed("GMRES has stagnated.")
                return trial
            goal = LOOK_AGAIN * krylov.left

    def _inverse(self, held: Mask) -> Map:
        """That of N, on the other unknowns."""
        space, N = self._space, self._split.N
        if self._ranks.all(held):
            return np.zeros_like
        if not self._ranks.any(held & (space.kinds >= 0)):
            return self._split.solver.solve
        return BoxSolver(N, np.where(held, -1, space.kinds), space.work, "funcvi_riesz_").solve

    def _search(self, start: Guess, end: Guess) -> Guess:
        """Along the step, which costs no products with K.

        If K is symmetric and monotone, `slope` is that of the convex dual problem.
        """
        if end.size <= GAIN * start.size or self._is_done(end):
            return end
        step, image = end.w - start.w, end.Kw - start.Kw

        def at(t: float) -> Guess:
            return self._guess(start.w + t * step, start.Kw + t * image)

        def slope(guess: Guess) -> float:
            return -self._ranks.dot(image, guess.gap)

        first = slope(start)
        if first >= 0:
            for halvings in range(SEARCH_STEPS):
                if (trial := at(0.5**halvings)).size < start.size:
                    return trial
            raise InnerSolveFailed("The line search has stalled.")
        (low, below), (high, above), trial = (0.0, first), (1.0, slope(end)), end
        for _ in range(SEARCH_STEPS if above > -LEVEL * first else 0):
            t = low + (high - low) * float(np.clip(below / (below - above), 0.25, 0.75))
            now = slope(trial := at(t))
            if abs(now) <= -LEVEL * first:
                break
            (low, below), (high, above) = (
                ((t, now), (high, above)) if now < 0 else ((low, below), (t, now))
            )
        return trial
