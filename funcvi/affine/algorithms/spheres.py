"""A ball ‖y − c‖ ≤ r, by a root search for its multiplier t (after Moré and Sorensen).

y(t) solves the problem without the ball and with the Tikhonov term tG(y − c).
"""

from dataclasses import replace

import numpy as np

from funcvi.affine.algorithms.planes import along_planes
from funcvi.affine.null_space import NoSolution
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.workspace import Workspace
from funcvi.errors import SINGULAR, EmptySet, InnerSolveFailed
from funcvi.linalg.matrix import EXACT, TINY, Matrix
from funcvi.linalg.tikhonov_term import TikhonovTerm
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over
from funcvi.runtime.roots import decreasing_root

FAINT = 1e-12  # of the matrix's own slope; a t that only makes a singular matrix solvable
HOPELESS = 1e13  # times that slope
INNER_SHARE = 0.01  # of the tolerance


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    matrix, ranks, (sphere, *others) = problem.matrix, problem.terms.ranks, problem.terms.spheres
    gram, radius, offset = sphere.gram, sphere.radius, problem.x - sphere.centre
    rest = problem.terms.replaced(spheres=others)
    own_slope = ranks.sum(matrix.stiffness.sum()) / ranks.sum(gram.diagonal.sum())
    load_slope = ranks.max(np.abs(problem.g) / np.sqrt(gram.diagonal.clip(TINY))) / radius
    slope = max(own_slope, load_slope) or 1.0
    tighter = tolerance.tightened(INNER_SHARE)
    # The closest trials on either side of the root, by whether they lie outside the ball.
    bracket: dict[bool, tuple[float, Solution]] = {}

    def regularised(t: float) -> Solution | None:
        """None if the matrix is singular, and t is too small to mend that."""
        term = TikhonovTerm(gram, t, sphere.centre)
        shifted = matrix.plus(term.matrix) if t else matrix
        reduced = replace(problem, matrix=shifted, g=problem.g + term(problem.x), terms=rest)
        try:
            return workspace.solve(reduced, tighter, guess)
        except InnerSolveFailed as failure:
            if t > FAINT * slope:  # a ball always has a solution, so this is no `NoSolution`
                raise InnerSolveFailed(
                    SINGULAR if isinstance(failure, NoSolution) else str(failure)
                ) from None
            handed_over("ball multiplier", "a larger multiplier", "the rest has no single solution")
            return None

    def excess(t: float) -> float:
        nonlocal guess
        if t > HOPELESS * slope:
            raise EmptySet
        if (trial := regularised(t)) is None:
            faint = None if t else regularised(FAINT * slope)
            if faint is not None and gram.energy_norm(offset + faint.step) < radius:
                raise InnerSolveFailed(SINGULAR)  # the ball does not hold the null space
            return 1 / radius  # as for a point at infinity
        guess, distance = trial.step, gram.energy_norm(offset + trial.step)
        is_root = abs(distance - radius) <= EXACT * radius / 100
        bracket[distance > radius and not is_root] = t, trial
        # This is nearly linear in t.
        return 0.0 if is_root else 1 / radius - 1 / max(distance, EXACT * radius)

    key = "sphere", len(others)
    decreasing_root(excess, 1.01 * workspace.starts.get(key, 0.0) or slope)
    t, inner = bracket[False]
    workspace.starts[key], step = t, inner.step
    if True in bracket:
        # With a singular matrix y(t) jumps at 0, and the solutions lie between the two sides.
        way = bracket[True][1].step - step
        step = step + _share_to_sphere(gram, offset + step, way, radius) * way
    normals = np.array([gram @ (offset + step)] if t else [])
    solution = inner.lifted(problem, step, spheres=(t, *inner.multipliers.spheres))
    return replace(solution, sensitivity=along_planes(inner.sensitivity, normals, ranks))


def _share_to_sphere(gram: Matrix, inside: Vector, way: Vector, radius: float) -> float:
    """The s in [0, 1] with ‖inside + s·way‖ = radius."""
    a, b = gram.ranks.dots((way, image := gram @ way), (inside, image))
    room = max(radius**2 - gram.energy_norm(inside) ** 2, 0.0)
    root = np.sqrt(max(b * b + a * room, 0.0))
    return float(min(room / max(b + root, TINY), 1.0))
