"""Linear problems with bounds, by block principal pivoting (Júdice and Pires).

It needs neither symmetry nor a positive diagonal, but its steps grow as a mesh is refined.
"""

import numpy as np

from funcvi.affine.algorithms.interior_point import near_solution
from funcvi.affine.terms import Bounds
from funcvi.errors import InnerSolveFailed
from funcvi.linalg.direct import DirectSolver
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over
from funcvi.runtime.stagnation import Stagnation

# A sign counts only beyond this relative slack, which grows whenever the active set cycles.
FIRST_SLACK, SLACK_GROWTH, WIDEST_SLACK = 1e-14, 100, 1e-10
# Up to this size, there is time to move every unknown on its own.
PATIENT_SIZE, SPARE_STEPS, STEPS_WHEN_LARGE = 2000, 100, 300
STEPS_WITHOUT_GAIN = 15  # for a caller that has an easier problem to fall back on
ROUGH_STEPS_WITHOUT_GAIN = 10
# An interior-point method is quicker after so many steps, or so many that move one unknown.
STEPS_BEFORE_RESCUE, SINGLE_STEPS = 150, 20
# An iterative linear solver is applied again until its change is this small.
SETTLED = 1e-9
LAST_MOVE = 0.05  # of the tolerance


def pivot(
    matrix: Matrix,
    direct: DirectSolver,
    b: Vector,
    box: Bounds,
    x: Vector,
    is_patient: bool,
    advective_tolerance: tuple[float, float] | None,
    may_restart: bool = True,
) -> Vector:
    """Find x in the box with (Ax − b)·(y − x) ≥ 0 for all y in it, starting from `x`.

    The answer is exact, unless the matrix is advective and so has an rtol and an atol here.
    If the active set is slow to settle, it restarts once from an interior-point method's.
    """
    lower, upper = box
    ranks, pinned = matrix.ranks, lower == upper
    at_lower, at_upper = x <= lower, (x >= upper) & ~pinned
    if advective_tolerance:
        # A flow carries values far in one solve, but sets held unknowns free one layer at a time.
        force = matrix @ x - b
        at_lower, at_upper = at_lower & ((force > 0) | pinned), at_upper & (force < 0)
    seen: set[tuple[float, ...]] = set()
    cycled_at, slack = None, FIRST_SLACK
    size = matrix.halo.global_size
    limit = SPARE_STEPS + 2 * size if size <= PATIENT_SIZE else STEPS_WHEN_LARGE
    counts = Stagnation(1.0)
    last_move, single_steps = 0.0, 0
    is_rough = True  # while the active set moves, an iterative solver need not finish
    for steps in range(1, limit + 1):
        free = ~(at_lower | at_upper)
        solve = direct.factor(free)
        is_rough = is_rough and (solve.is_iterative or not ranks.any(free))
        is_exact = solve.is_direct and not is_rough
        last = x
        x = np.where(at_lower, lower, np.where(at_upper, upper, 0.0 if is_exact else x))
        change = (solve.roughly if is_rough and solve.is_iterative else solve)(b - matrix @ x)
        x = x + change
        force = matrix @ x - b
        # Where gap and force vanish together, rounding alone must not move an unknown.
        x_noise = slack * ranks.max(np.abs(x))
        force_noise = slack * (matrix.magnitude(x) + np.abs(b))
        flip_lower = (free & (x < lower - x_noise)) | (at_lower & ~pinned & (force < -force_noise))
        flip_upper = (free & (x > upper + x_noise)) | (at_upper & (force > force_noise))
        wrong = flip_lower | flip_upper
        count = ranks.sum(wrong.sum())
        if count == 0:
            moved, peak = ranks.peaks(change, x)
            is_settled = moved <= SETTLED * peak
            if is_exact or (is_settled and not is_rough):
                return np.clip(x, lower, upper)
            is_rough = False
            continue
        if advective_tolerance:
            # Ever smaller wiggles trail a front, and would be mended one by one down to rounding.
            (rtol, atol), move = advective_tolerance, np.sqrt(matrix.rough_energy(x - last))
            releases = np.divide(force, matrix.diagonal, np.zeros(len(x)), where=wrong & ~free)
            left = move + np.sqrt(matrix.rough_energy(x - np.clip(x, lower, upper) + releases))
            if move < last_move and left <= LAST_MOVE * max(atol, rtol * matrix.energy_norm(x)):
                return np.clip(x, lower, upper)
            last_move = move
        if counts.note(count) >= STEPS_WITHOUT_GAIN and not is_patient:
            break
        is_slow = single_steps >= SINGLE_STEPS or steps >= STEPS_BEFORE_RESCUE
        if (
            may_restart
            and is_slow
            and size > SINGLE_STEPS
            and ranks.all(matrix.diagonal[~pinned] > 0)
        ):
            handed_over("pivoting", "interior point", "the active set is slow to settle")
            start = near_solution(matrix, direct.solver_of_shifts(~pinned), b, box, x)
            if start is not None:
                return pivot(matrix, direct, b, box, start, is_patient, advective_tolerance, False)
            handed_over("interior point", "pivoting", "it did not find the active set")
            may_restart = False
        own = hash((ranks.rank, at_lower.tobytes(), at_upper.tobytes()))
        key = tuple(ranks.sums(divmod(own % 2**60, 2**30)))  # in halves, whose sums are exact
        if is_rough and (key in seen or counts.idle >= ROUGH_STEPS_WITHOUT_GAIN):
            is_rough = False
            seen.clear()
        if key in seen:
            cycled_at, slack = count, min(SLACK_GROWTH * slack, WIDEST_SLACK)
            seen.clear()
        seen.add(key)
        if cycled_at is not None and count >= cycled_at:
            # Murty's rule, one unknown at a time, cannot cycle for a positive definite matrix.
            handed_over("pivoting", "Murty's rule", "the active set cycles")
            single_steps += 1
            index = matrix.halo.global_indices[: len(x)]
            wrong = index == ranks.max(index[wrong].astype(float))
        at_lower, at_upper = at_lower ^ (flip_lower & wrong), at_upper ^ (flip_upper & wrong)
    raise InnerSolveFailed(
        f"The active set did not settle in {steps} linear solves. "
        "The matrix may not be positive definite; `diagnose` can tell."
    )
