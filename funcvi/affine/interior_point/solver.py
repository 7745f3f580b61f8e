"""The general solver: a primal-dual interior-point method, as the last row of the table.

It needs no active set, no symmetry and no feasible start. Where there is no solution, its direction
turns into a certificate. Where there are many, it returns one near the problem's point.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from funcvi.affine.blocks import Block, solution_of
from funcvi.affine.energy_norm import relative_energy
from funcvi.affine.interior_point.certificates import UNRESISTED
from funcvi.affine.interior_point.following import follow
from funcvi.affine.interior_point.path import CentralPath
from funcvi.affine.interior_point.system import SOFTEST
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.workspace import Workspace
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON, EXACT, HALF_DIGITS, MARGIN, NOISE, TINY

PULL = 1e-6  # of the stiffness; rounding then moves the selected solution by ε/PULL
FIRM_LEVEL = 1e6  # the penalty with which the augmented Lagrangian may go on from here


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    with np.errstate(all="ignore"):  # an overflow ends the path
        path = CentralPath(problem, workspace.starts.pop("path", []))
        errors, is_unique = follow(path, tolerance), True
        path.factorise_face(UNRESISTED, SOFTEST)
        if _resisted(path, path.step) is not path.step:
            # Only at the very end do the barriers show for certain what is held.
            errors = follow(path, Tolerance(0.0))
            path.system.factorise([each.linearise() for each in path.barriers], UNRESISTED, SOFTEST)
            is_unique = _resisted(path, path.step) is path.step
        error = errors.relative
        if _gains_nothing(path):
            path.step, error, is_unique = 0 * path.step, 0.0, False
        elif not is_unique:
            path, error = _near_the_point(path, errors.unsolved.max(), tolerance)
    terms, pairs, on_planes = problem.terms, path.pairs(), np.zeros(len(problem.terms.planes))
    if terms.planes:
        on_planes[: None if terms.ranks.rank == 0 else 0] = pairs.pop().force[0]
    blocks, face = path.blocks[: len(pairs)], cache(lambda: path.factorise_face(NOISE, HALF_DIGITS))
    workspace.starts["path"] = path.forces
    workspace.starts["pairs"] = FIRM_LEVEL, list(map(Block.uncentred, blocks, pairs))

    def sensitivity(load: Vector, rtol: float) -> Vector:
        return face().solve(load)[0]

    found = solution_of(
        problem, blocks, pairs, path.step, path.stiffness, sensitivity, error, is_unique
    )
    planes = tuple(terms.ranks.sums(on_planes))
    return found.lifted(problem, found.step, planes=planes, spheres=path.ball_multipliers())


def _gains_nothing(path: CentralPath) -> bool:
    """Whether the problem's point is a solution too: Md = 0 and g·d + Φ(x + d) − Φ(x) = 0."""
    problem, ranks, x = path.problem, path.ranks, path.problem.x
    d = path.step * (np.abs(path.step) > NOISE * ranks.max(np.abs(x)))
    if not (ranks.any(d) and ranks.all(np.abs(problem.matrix @ d) * path.norm.free <= path.noise)):
        return False
    work, noise = ranks.dots((problem.g, d), (path.noise * (d != 0), np.abs(x)))
    gain = problem.terms.value(x) - problem.terms.penalty(x + d) - work
    return abs(gain) + path.gap(0.0) <= noise


def _resisted(path: CentralPath, step: Vector) -> Vector:
    """Without its part in the null space of the last system, which inverse iteration finds."""
    system = path.system
    for _ in range(5):
        rough = system.solve(system.shift * step)[0]
        free = system.solve(system.shift * rough)[0]
        change, size = path.ranks.peaks(free - rough, free)
        energy = relative_energy(path.problem.matrix, free, path.stiffness)
        if not (change < size / MARGIN and abs(energy) <= EPSILON):
            break
        step = step - free
    return step


def _near_the_point(
    amid: CentralPath, doubt: float, tolerance: Tolerance
) -> tuple[CentralPath, float]:
    """Among many solutions the path ends in their midst, which may be far from the problem's point.

    A Tikhonov term selects one nearby. It also holds back soft motions, which the first path mends.
    """
    problem, ranks, pull = amid.problem, amid.ranks, PULL * amid.stiffness
    pulled, centre = problem.matrix.plus(Matrix.from_diagonal(pull, ranks)), 0 * pull
    noise = MARGIN * doubt + EXACT * ranks.max(np.abs(amid.step))
    for _ in range(2):
        regular = replace(problem, matrix=pulled, g=problem.g - pull * centre)
        near = CentralPath(regular, amid.forces, amid.stiffness)
        error, bias = follow(near, tolerance).relative, _resisted(amid, amid.step - near.step)
        bias *= np.abs(bias) > noise
        near.step = centre = near.step + bias
        missed, whole = ranks.peaks(bias, centre)
        if missed <= tolerance.loosest_rtol * whole:
            break
    return near, error + missed / max(whole, TINY)
