"""The test for "no solution": a ray in the set, along which the operator pushes for ever.

If x* is a solution, the push −⟨A(x + td), d⟩ − φ∞(d) of a monotone operator cannot stay above a
positive number. As it falls with t, only the farthest point that rounding leaves readable counts.
"""

import numpy as np

from funcvi.errors import NO_SOLUTION, Breakdown, Diverged
from funcvi.linalg.rounding import HALF_DIGITS, MARGIN
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector

HORIZON = 100  # t goes up to this power of ten
SURPLUS = 1e-6  # of the forces along the ray, as a computed direction is not exact


def refuse_ray(problem: BoundProblem, x: Vector, d: Vector, message: str = NO_SOLUTION) -> None:
    """Raises `Diverged` if x + td is such a ray. It costs a few values of the operator if not."""
    square, extent = problem.space.ranks.dots((d, d), (np.abs(x), np.abs(d)))
    if not (0 < square < np.inf and (problem.terms or problem.projector.is_exact_from_afar)):
        return
    # Exponents of t, between which the push drowns. A ray shorter than x would show nothing.
    near = nearest = np.log10(extent / square) if extent else -HORIZON
    far, power = HORIZON, max(near + 1, 0)
    while far - near > 0.5:
        try:
            push, noise = _push(problem, x, d, 10.0**power)
        except Breakdown:
            return
        if not push > -noise:
            return
        near, far = (power, far) if push > MARGIN * noise else (near, power)
        power = min(2 * max(power, 0) + 1, (near + far) / 2)
    if near > nearest:
        raise Diverged(message)


def _push(problem: BoundProblem, x: Vector, d: Vector, t: float) -> tuple[float, float]:
    """At the point of the set that is nearest to x + td; and a sample of its rounding."""
    terms, resistance = problem.terms, 0.0
    if terms is None:
        y = problem.project(x + t * d)
        d = (y - x) / t
    else:
        y, resistance = terms.clip(x + t * d), terms.recession(d, MARGIN * HALF_DIGITS)
    if resistance == np.inf:
        return -np.inf, 0.0
    force = problem.fresh_functional(y)
    noise = problem.fresh_functional(y + problem.jitter(y)) - force
    work, gross, noise = problem.space.ranks.dots(
        (force, d), (np.abs(force), np.abs(d)), (np.abs(noise), np.abs(d))
    )
    return -work - resistance - SURPLUS * max(gross - MARGIN * noise, 0.0), noise
