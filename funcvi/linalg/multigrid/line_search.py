"""The search along a clipped correction, for a symmetric matrix."""

import numpy as np

from funcvi.linalg.multigrid import smoothers
from funcvi.linalg.multigrid.hierarchy import Level
from funcvi.runtime.parallel import Vector

NEARLY_FULL_STEP = 0.9
OVERREACH = 1 + 1e-12  # so that a step up to a bound lands on it despite rounding


def line_search(
    level: Level,
    box: tuple[Vector, Vector],
    x: Vector,
    clipped: Vector,
    correction: Vector,
    defect: Vector,
) -> Vector:
    """A point with less energy than `x`, if need be short of the `clipped` correction."""
    step = clipped - x
    owned = step[: level.size]
    slope, curvature = level.ranks.dots((owned, defect), (owned, level.times(step)))
    if curvature <= 0 or slope >= NEARLY_FULL_STEP * curvature:
        return clipped
    # A shortened step touches nothing, so a body that only its obstacle holds would never
    # land. Following the correction up to its first contact may gain more.
    room = np.where(correction < 0, box[0], box[1]) - x[: level.size]
    blocked = np.abs(correction) > np.abs(room)
    contact = -level.ranks.max(-room[blocked] / correction[blocked])
    length, push = max(slope / curvature, 0.0), level.ranks.dot(correction, defect)
    if contact <= 1 and contact * (2 - contact) * push > length * slope:
        return smoothers.move_within(box, x, contact * OVERREACH, correction)[0]
    return smoothers.move_within(box, x, length, owned)[0]
