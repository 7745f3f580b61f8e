"""The natural residual ‖x − P(x − γA(x))‖, which is zero exactly at solutions."""

from funcvi.problem.bound import BoundProblem
from funcvi.problem.scales import Scales
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import UNSEEN
from funcvi.spaces.base import ROUGH

RESIDUAL_RTOL = ROUGH / 2


def residual(
    problem: BoundProblem,
    x: Vector,
    force: Vector,
    gamma: float,
    tolerance: float,
    rtol: float = RESIDUAL_RTOL,
) -> float:
    """`force` is the functional at `x`."""
    problem.space.work["projections"] += 1
    return problem.projector.residual(x, force, gamma, rtol, UNSEEN * tolerance)


def first_residual(scales: Scales, x: Vector) -> float:
    """That of a start, which may be far from the solution and outside the set."""
    problem, force = scales.problem, scales.problem.functional(x)
    problem.space.work["projections"] += 1
    return problem.projector.first_residual(x, force, scales.gamma, ROUGH)
