"""The operator's Jacobian at one point, and the linear problem with bounds that it poses."""

from functools import cached_property

import numpy as np

from funcvi.errors import SINGULAR, InnerSolveFailed
from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.factors import has_petsc_options
from funcvi.linalg.matrix import EPSILON, TINY, Matrix
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Mask, Vector
from funcvi.spaces.fields import ratios

# This share of its diagonal joins the Gram matrix in a shift. On a tiny domain the H¹ norm alone
# hardly sees a constant.
DIAGONAL_SHARE = 1e-8
EVEN = 10  # the largest ratio of two stiffnesses that is no contrast


class Tangent:
    """`matrix` is the Jacobian at `x`, perhaps with a shift."""

    def __init__(self, problem: BoundProblem, x: Vector, matrix: Matrix, prefix: str) -> None:
        self.x, self.matrix = x, matrix
        self._problem, self._space, self.prefix = problem, problem.space, prefix

    def __matmul__(self, direction: Vector) -> Vector:
        return self.matrix @ direction

    @cached_property
    def terms(self) -> Vector:
        """The size of the terms that cancel in each row of the functional."""
        return self.matrix.magnitude(self.x)

    @cached_property
    def ripple_energy(self) -> float:
        """The energy norm of `x` without its offset."""
        return self.matrix.energy_norm(self._space.fields.centred(self.x))

    @cached_property
    def free_energy(self) -> float:
        """The energy norm of `x` on the unknowns that are not fixed."""
        return self.matrix.energy_norm(self.x * (self._space.kinds >= 0))

    @property
    def blur(self) -> float:
        """The relative change of a solution `x` that rounding in the matrix's entries may cause."""
        rough = self.matrix.rough_energy(self.x * (self._space.kinds >= 0))
        return EPSILON * rough / max(self.free_energy**2, TINY)

    @property
    def is_even(self) -> bool:
        """Whether the energy norm weighs all unknowns much as the space's own norm does."""
        space = self._space
        if space.fields.count > 1:
            return False
        if self.matrix is space.gram:
            return True
        weights = ratios(np.abs(self.matrix.diagonal), space.gram.diagonal)[space.kinds >= 0]
        return space.ranks.max(weights) <= -EVEN * space.ranks.max(-weights)

    @property
    def is_users(self) -> bool:
        """Whether PETSc's options choose the linear solver."""
        return has_petsc_options(self.prefix)

    def plus(self, other: Matrix) -> "Tangent":
        return type(self)(self._problem, self.x, self.matrix.plus(other), self.prefix)

    def shifted(self, shifts: Vector) -> "Tangent":
        """Plus a multiple of the Gram matrix in each field, with the sign of its own block."""
        fields, gram = self._space.fields, self._space.gram
        signs = np.where(fields.sums(self.matrix.diagonal) < 0, -1.0, 1.0)
        diagonal = Matrix.from_diagonal(DIAGONAL_SHARE * gram.diagonal, gram.ranks)
        return self.plus(gram.plus(diagonal).rows_scaled(fields.spread(signs * shifts)))

    def shift_norms(self, direction: Vector) -> Vector:
        """The curvature that a unit shift adds along `direction`, in each field."""
        fields = self._space.fields
        return fields.norms(direction) ** 2 + DIAGONAL_SHARE * fields.rough_norms(direction) ** 2

    def slopes(self, force: Vector) -> Vector:
        """Each field's stiffness over that of the Gram matrix; a guess where it has none."""
        fields, free = self._space.fields, self._space.kinds >= 0
        gram = fields.sums(self._space.gram.diagonal * free)
        slopes = ratios(fields.sums(self.matrix.stiffness * free), gram)
        reach = np.where((peaks := fields.peaks(self.x)) > 0, peaks, 1.0)
        guesses = ratios(fields.sums(np.abs(force)), gram * reach)
        return np.where(slopes > 0, slopes, np.where(guesses > 0, guesses, 1.0))

    @cached_property
    def _empty_rows(self) -> Mask:
        empty = (self.matrix.diagonal == 0) & (self._space.kinds >= 0)
        if self._space.ranks.any(empty):
            empty &= self.matrix.magnitude(np.ones(len(empty))) == 0
        return empty

    @cached_property
    def solver(self) -> BoxSolver:
        ranks, matrix = self._space.ranks, self.matrix
        if ranks.any(self._empty_rows):
            typical = self._space.fields.peaks(matrix.diagonal)
            filler = self._space.fields.spread(np.where(typical > 0, typical, 1.0))
            matrix = matrix.plus(Matrix.from_diagonal(filler * self._empty_rows, ranks))
        return _solver(self._problem, self.prefix, matrix)

    def step(
        self,
        x: Vector,
        force: Vector,
        guess: Vector | None,
        rtol: float,
        atol: float = 0.0,
        box: tuple[Vector, Vector] | None = None,
    ) -> tuple[Vector, Vector]:
        """Where the linear model through (`x`, `force`) solves the inequality, and the move there.

        Raises `InnerSolveFailed` if the matrix is singular.
        """
        box = self._with_empty_rows_settled(x, force, box or self._problem.bounds)
        self._space.work["linear_solves"] += 1
        y, move = self.solver.step(x, force, box, guess, rtol, atol)
        if not self._space.ranks.all(np.isfinite(move)) or self._is_null(move, y, box):
            raise InnerSolveFailed(SINGULAR)
        return y, move

    def correction(
        self, force: Vector, rtol: float, atol: float, box: tuple[Vector, Vector]
    ) -> tuple[Vector, Vector]:
        """The step from `x` itself, whose move estimates the error there."""
        return self.step(self.x, force, self.x, rtol, atol, box)

    def respond(self, load: Vector, box: tuple[Vector, Vector], rtol: float) -> Vector:
        """The move under an added `load`, if all that the bounds hold at `x` stays held."""
        x = self.x
        held = (x <= box[0]) | (x >= box[1])
        frozen = np.where(held, x, -np.inf), np.where(held, x, np.inf)
        return self.step(x, -load, x, rtol, box=frozen)[1]

    def _with_empty_rows_settled(
        self, x: Vector, force: Vector, box: tuple[Vector, Vector]
    ) -> tuple[Vector, Vector]:
        """An unknown that meets no resistance stays where it is, unless it is pushed."""
        empty, ranks = self._empty_rows, self._space.ranks
        if not ranks.any(empty):
            return box
        if ranks.any(empty & (((force > 0) & (x > box[0])) | ((force < 0) & (x < box[1])))):
            raise InnerSolveFailed(SINGULAR)
        held = np.clip(x, *box)
        return np.where(empty, held, box[0]), np.where(empty, held, box[1])

    def _is_null(self, move: Vector, y: Vector, box: tuple[Vector, Vector]) -> bool:
        """Whether rounding alone has limited the move, as multigrid does not notice."""
        ranks, matrix = self._space.ranks, self.matrix
        if not (self.solver.has_positive_diagonal and matrix.is_symmetric):
            return False
        energy, rough = ranks.dots((move, matrix @ move), (move**2, matrix.diagonal))
        if abs(energy) >= EPSILON * rough:
            return False
        is_landing = ((y <= box[0]) | (y >= box[1])) & (np.abs(move) >= ranks.max(np.abs(move)) / 2)
        return not ranks.any(is_landing)


def _solver(problem: BoundProblem, prefix: str, matrix: Matrix) -> BoxSolver:
    """The last one, if it is for this matrix; else a new one that may reuse its levels."""
    space, last = problem.space, problem.memory.solver
    if last is None or last.matrix is not matrix or last.prefix != prefix:
        if matrix is space.gram:
            last = space.solver.under(prefix)
        else:
            # The Gram matrix may have been coarsened for the start, though without rotations.
            if last is None and space.solver.has_levels and not space.solver.layout.places:
                last = space.solver
            last = BoxSolver(
                matrix, space.kinds, space.work, prefix, last, layout=space.solver.layout
            )
            # A nonlinear operator's Jacobian may be indefinite, and a shift is the quicker cure.
            last.is_patient = problem.operator.matrix is not None or last.is_small
    problem.memory.solver = last
    return last
