"""A Jacobian that is known only by its action, split as N + K for the inner problem."""

from collections.abc import Callable

import numpy as np

from funcvi.affine.algorithms.matrix_free import Iterate, KrylovSolution
from funcvi.affine.problem import AffineVI, Tolerance
from funcvi.errors import NotFinite
from funcvi.linalg.definiteness import is_positive_definite
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.tikhonov_term import TikhonovTerm
from funcvi.operators import Action
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector
from funcvi.spaces.fields import ratios

LEAST_COST = 1e-8  # over the operator's slope


class Splitting:
    """N is the local part of the Jacobian, if that is definite, plus a shift of each field."""

    def __init__(self, problem: BoundProblem, action: Action, shifts: Vector) -> None:
        self._problem, self._space, self._action = problem, problem.space, action
        space, self._local = problem.space, action.local  # None if it is of no use
        self._solver = problem.memory.solver(space.solver.prefix)
        self.N = self.shift = TikhonovTerm(space.gram, space.fields.spread(shifts)).matrix
        if self._local is not None:
            N = self._local.plus(self.shift) if shifts.any() else self._local
            if N.is_finite and is_positive_definite(self._solver.linear_solver(N, space.unknowns)):
                self.N = N
            else:
                self._local = None
        self.is_definite = self._local is not None or bool(shifts.all())
        self.products = 0

    def solve(self, x: Vector, accepts: Callable[[Iterate], bool], guess: Vector) -> KrylovSolution:
        """The inequality linearised at `x`. Raises `InnerSolveFailed` if that is too hard."""
        assert self._problem.terms is not None
        problem = AffineVI(self.N, x, self._problem.functional(x), self._problem.terms, self.K)
        solution = self._solver.solve(problem, Tolerance(accepts=accepts), guess)
        assert isinstance(solution, KrylovSolution)
        return solution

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
