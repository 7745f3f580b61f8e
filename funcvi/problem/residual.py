"""The natural residual ‖x − P(x − γA(x))‖, which is zero exactly at solutions."""

import numpy as np

from funcvi.linalg.matrix import EPSILON, EXACT
from funcvi.problem.bound import BoundProblem
from funcvi.problem.scales import Scales
from funcvi.runtime.parallel import Vector
from funcvi.sets.box import BoxProjector
from funcvi.spaces.base import ROUGH

UNSEEN = 0.1  # a residual need not be measured more finely than this share of its tolerance


def residual(
    problem: BoundProblem, x: Vector, g: Vector, tolerance: float, rtol: float = ROUGH / 2
) -> float:
    """`g` is γ times the functional at `x`."""
    problem.space.work["projections"] += 1
    return problem.projector.distance_moved(x, g, rtol, UNSEEN * tolerance)


def first_residual(scales: Scales, x: Vector) -> float:
    """That of a start, which may be far from the solution and outside the set."""
    problem = scales.problem
    force = problem.functional(x)
    if not isinstance(problem.projector, BoxProjector):
        return residual(problem, x, scales.gamma * force, 0.0)
    problem.space.work["projections"] += 1
    return problem.projector.first_distance(x, scales.gamma * force, ROUGH)


def natural_move(problem: BoundProblem, x: Vector, g: Vector) -> Vector:
    """P(x − r) − x for the Riesz representative r of `g`, with as little cancellation as can be."""
    space, projector = problem.space, problem.projector
    if problem.is_box:
        space.work["projections"] += 1
        return space.solver.step(x, g, problem.bounds, x, EXACT, EPSILON * space.norm(x) / 2)[1]
    move = -space.riesz(g)
    if not projector.has_projection:  # the cutting half-space at x stands in for the set
        level, normal = projector.cut(x)
        excess = level + space.inner(normal, move)
        return move - excess / space.inner(normal, normal) * normal if excess > 0 else move
    target = x + move
    projected = problem.project(target)
    return np.where(projected == target, move, projected - x)
