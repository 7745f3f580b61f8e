"""The natural residual ‖x − P(x − γA(x))‖, which is zero exactly at solutions."""

from funcvi.problem.scales import Scales
from funcvi.runtime.parallel import Vector
from funcvi.sets.box import BoxProjector
from funcvi.spaces.base import ROUGH


def residual(scales: Scales, x: Vector, force: Vector, rtol: float = ROUGH / 2) -> float:
    """Given the functional at `x`."""
    problem = scales.problem
    problem.space.work["projections"] += 1
    return problem.projector.distance_moved(x, scales.gamma * force, rtol, problem.tolerance / 10)


def first_residual(scales: Scales, x: Vector) -> float:
    """That of a start, which may be far from the solution and outside the set."""
    problem = scales.problem
    force = problem.functional(x)
    if not isinstance(problem.projector, BoxProjector):
        return residual(scales, x, force)
    problem.space.work["projections"] += 1
    return problem.projector.first_distance(x, scales.gamma * force, ROUGH)
