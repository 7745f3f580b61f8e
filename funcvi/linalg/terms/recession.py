"""What the terms ask of a point that goes on for ever in one direction."""

import numpy as np

from funcvi.linalg.terms.laws import Disc, Interval, lengths
from funcvi.linalg.terms.plan import Plan
from funcvi.runtime.parallel import Ranks, Vector

GRAZING = 1e-7  # a direction passes a constraint that it nears by less than this share of itself


def charge_along(plan: Plan, direction: Vector, ranks: Ranks) -> float:
    """The nonsmooth terms' growth for each step along it; infinite if a constraint lies ahead."""
    slight = np.full(len(direction), GRAZING * ranks.max(np.abs(direction)))
    if plan.spheres or plan.has_states:
        return np.inf
    for functional, _, is_equality in plan.planes:
        gain = ranks.dot(functional, direction)
        if (abs(gain) if is_equality else gain) > ranks.dot(np.abs(functional), slight):
            return np.inf
    charge = np.inf if _nears(Interval(*plan.bounds), direction, slight) else 0.0
    for term in plan.terms:
        rise, least, law = term.map @ direction, term.map.magnitude(slight), term.law
        if isinstance(law, Interval):
            charge += np.inf if _nears(law, rise[0], least) else 0.0
        elif isinstance(law, Disc):
            charge += np.inf if np.isfinite(law.radius[lengths(rise) > least]).any() else 0.0
        else:
            charge += float(np.dot(law.weight, lengths(rise)))
    return ranks.sum(charge)


def _nears(law: Interval, rise: Vector, least: Vector) -> bool:
    return bool(np.isfinite(np.where(rise > 0, law.upper, law.lower)[np.abs(rise) > least]).any())
