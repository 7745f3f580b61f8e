"""The test for "no solution": a ray in the set, along which the operator pushes for ever.

For a monotone operator, a solution x* has ⟨A(y), y − x*⟩ + φ(y) − φ(x*) ≥ 0 at every y = x + td
(Minty). So there is none if the push −⟨A(y), d⟩ − φ∞(d) stays positive while A(y)/t tends to 0.
The push falls with t, so only the farthest point that rounding leaves readable counts.
"""

import numpy as np

from funcvi.errors import NO_SOLUTION, Breakdown, Diverged
from funcvi.linalg.matrix import Matrix
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EXACT, MARGIN, NOISE

HORIZON = 100  # t goes up to this power of ten
SURPLUS = 1e-6  # the share by which a computed direction may be off


def refuse_ray(problem: BoundProblem, x: Vector, d: Vector, message: str = NO_SOLUTION) -> None:
    """Raises `Diverged` if x + td is such a ray. It costs a few values of the operator if not."""
    d = d / (problem.space.ranks.max(np.abs(d)) or 1.0)
    square, extent = problem.space.ranks.dots((d, d), (np.abs(x), np.abs(d)))
    if not (0 < square < np.inf and (problem.terms or problem.projector.is_exact_from_afar)):
        return
    # Exponents of t, between which the push drowns. A ray shorter than x would show nothing.
    near, far = np.log10(extent / square) if extent else -HORIZON, HORIZON
    power, stride, last_push, drowning = near + 1 if extent else 0, 1, np.inf, np.inf
    while far - near > 0.5:
        try:
            push, noise = _push(problem, x, d, 10.0**power)
        except Breakdown:
            return
        if not push > -noise:
            return
        if push > MARGIN * noise:
            near, last_push = power, push
        else:
            far, drowning = power, noise
        power, stride = min(power + stride, (near + far) / 2), 2 * stride
    if last_push < 2 * MARGIN * drowning:  # else it has not drowned, but ended
        raise Diverged(message)


def is_affine_along(problem: BoundProblem, matrix: Matrix, x: Vector, d: Vector) -> bool:
    """Whether A(x + td) = A(x) + t·Md at every scale, so that a certificate for M holds for A."""
    d, free = d / problem.space.ranks.max(np.abs(d)), problem.space.kinds >= 0
    force, image = problem.functional(x), matrix @ d
    for t in 10.0 ** np.arange(HORIZON, -HORIZON, -2):
        try:
            miss = np.abs(problem.fresh_functional(x + t * d) - force - t * image)
        except Breakdown:
            return False
        terms = np.abs(force) + matrix.magnitude(np.abs(x) + t * np.abs(d))
        if not problem.space.ranks.all(miss * free <= NOISE * terms):
            return False
    return True


def _push(problem: BoundProblem, x: Vector, d: Vector, t: float) -> tuple[float, float]:
    """At the point of the set that is nearest to x + td; and a sample of its rounding."""
    terms, resistance = problem.terms, 0.0
    blur = np.full(len(d), SURPLUS)
    if terms is None:
        y = problem.project(x + t * d)
        d = (y - x) / t
    else:
        y, resistance = terms.clip(x + t * d), terms.recession(d, blur / MARGIN)
    if resistance == np.inf:
        return -np.inf, 0.0
    force, sums = problem.fresh_functional(y), problem.space.fields.sums
    noises = np.abs(problem.fresh_functional(y + problem.jitter(y)) - force)
    # A rotation pushes on for ever too, but its force grows as fast as the terms in it.
    if np.any(sums(np.abs(force) - noises / EXACT) > sums(np.abs(problem.functional(x))) / SURPLUS):
        return -np.inf, 0.0
    clear = (np.abs(force) - MARGIN * noises).clip(0)
    work, doubt, noise = problem.space.ranks.dots((force, d), (clear, blur), (noises, np.abs(d)))
    return -work - resistance - doubt, noise
