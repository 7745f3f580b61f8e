"""Whether an equilibrium is stable, and the way down from one that is not."""

import numpy as np

from funcvi.affine.problem import Solution, Tolerance
from funcvi.linalg.definiteness import is_positive_definite
from funcvi.linalg.linear_solver import LinearSolver
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.negative_modes import MODE_RTOL, negative_mode
from funcvi.linalg.tikhonov_term import TikhonovTerm
from funcvi.problem.bound import BoundProblem
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import HALF_DIGITS, MARGIN, NOISE

GROWTH, MOST_TRIALS = 2.0, 150  # of the lengths tried along a mode


def passes_critical_point(solution: Solution, jacobian: Matrix) -> bool:
    """Whether a singular matrix lies between that of `solution` and `jacobian`, on its face."""
    return _mode_on_face(solution, jacobian) is not None


def _mode_on_face(solution: Solution, other: Matrix) -> Vector | None:
    free = solution.problem.terms.unknowns.kinds >= 0
    weights = solution.problem.matrix.stiffness * free
    return negative_mode(lambda load: solution.sensitivity(load * free, MODE_RTOL), other, weights)


def below_saddle(problem: BoundProblem, tangent: Tangent) -> Vector | None:
    """A point of lower energy, along a direction in which the tangent's curvature is negative."""
    if (mode := _unstable_mode(problem, tangent, x := tangent.x)) is None:
        return None
    if (curvature := problem.space.ranks.dot(mode, tangent @ mode)) >= 0:
        return None
    found = [_descend(problem, x, sign * mode, curvature) for sign in (1, -1)]
    lowest = min(found, key=lambda each: each[0])[1]
    return None if lowest is x else lowest


def _unstable_mode(problem: BoundProblem, tangent: Tangent, x: Vector) -> Vector | None:
    """A bound that is touched with no force does not hold its unknown."""
    space, terms, matrix = problem.space, problem.terms, tangent.matrix
    assert terms is not None
    force = problem.functional(x)
    is_pressed = np.abs(force - terms.unbalanced(x, force)) > NOISE * matrix.magnitude(x)
    kinds = np.where(is_pressed & terms.are_bounds, -1, space.kinds)
    solver = LinearSolver(matrix, kinds, space.work, tangent.prefix, layout=space.unknowns.layout)
    if not space.ranks.any(kinds >= 0) or is_positive_definite(solver):
        return None
    # The slight shift keeps a direction without any stiffness, such as a rigid motion, finite.
    shifts = tangent.slopes(force)
    metric = TikhonovTerm(space.gram, space.fields.spread(shifts)).matrix
    model = tangent.plus(Matrix.from_diagonal(MARGIN * NOISE * matrix.stiffness, space.ranks))
    if terms.are_bounds:
        solver = LinearSolver(model.matrix, kinds, space.work, tangent.prefix)
        weights = matrix.stiffness * (kinds >= 0)
        return negative_mode(lambda load: solver.solve(load, MODE_RTOL), metric, weights)
    return _mode_on_face(model.solve(x, force, terms, Tolerance(MODE_RTOL), 0 * x), metric)


def _descend(
    problem: BoundProblem, x: Vector, mode: Vector, curvature: float
) -> tuple[float, Vector]:
    """The first least energy along `mode`, after a fall that the curvature explains."""
    ranks, first = problem.space.ranks, problem.energy(x)
    least = HALF_DIGITS * (ranks.max(np.abs(x)) or HALF_DIGITS) / ranks.max(np.abs(mode))
    best = first, x
    for length in least * GROWTH ** np.arange(MOST_TRIALS):
        if (expected := -curvature * length**2 / 2) <= MARGIN * NOISE * abs(first):
            continue
        point = problem.inside(x + length * mode)
        energy = problem.energy(point)
        if energy < best[0] and (
            best[1] is not x or 1 / MARGIN**2 < (first - energy) / expected < 2
        ):
            best = energy, point
        elif best[1] is not x or energy == np.inf:
            break
    return best
