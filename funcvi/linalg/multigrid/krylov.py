"""Conjugate directions on the free unknowns, preconditioned by the V-cycle."""

from collections.abc import Iterator

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.multigrid.cycle import Cycle
from funcvi.linalg.multigrid.hierarchy import Level
from funcvi.linalg.multigrid.patched import PatchedCycle
from funcvi.linalg.multigrid.smoothers import add_scaled
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON

NONSYMMETRIC_MEMORY = 6
# A direction with this share of its rough energy meets no resistance. Coarse matrices hold the
# rounding errors of many fine rows.
DRIFT, COARSE_DRIFT = 1e-13, 1e-9
DIVERGENCE = 1e3  # times the first defect
DIVERGES = "Multigrid diverges: the matrix is far from symmetric."


def conjugate_steps(
    level: Level,
    cycle: Cycle | PatchedCycle,
    defect: Vector,
    correction: Vector,
    may_drift: bool = False,
) -> Iterator[float]:
    """Improve `correction` in place, one V-cycle a step, and yield each step's energy norm.

    The matrix is that of `level`; the cycle may be of one close to it.
    For a symmetric matrix this is CG; otherwise each direction is conjugate to the last few.
    With `may_drift`, a direction that meets no resistance gives a huge step, and not an error.
    """
    ranks, size, symmetric = level.ranks, level.size, cycle.is_symmetric
    earlier: list[tuple[Vector, Vector, float]] = []
    defect, memory = defect.copy(), 1 if symmetric else NONSYMMETRIC_MEMORY
    worst = np.inf if symmetric else DIVERGENCE * level.defect_norm(defect)
    while True:
        extended = cycle(defect)
        direction, image = extended[:size], cycle.free_product(level, extended)
        for old_direction, old_image, old_curvature in earlier:
            weight = -ranks.dot(old_direction, image) / old_curvature
            add_scaled(direction, weight, old_direction)
            add_scaled(image, weight, old_image)
        curvature, slope = ranks.dots((direction, image), (direction, defect))
        if slope == 0:
            yield 0.0
            return
        if may_drift and curvature <= 0:
            rough = level.matrix.rough_energy(direction)
            curvature = EPSILON * rough if curvature >= -COARSE_DRIFT * rough else curvature
        if not 0 < curvature < np.inf:
            raise InnerSolveFailed("Multigrid met a matrix that is not positive definite.")
        add_scaled(correction, slope / curvature, direction)
        add_scaled(defect, -slope / curvature, image)
        earlier = [*earlier, (direction, image, curvature)][-memory:]
        length = abs(slope) / np.sqrt(curvature)
        if not symmetric:  # here a short step may be stagnation, which the defect gives away
            left = level.defect_norm(defect)
            if not left <= worst:
                raise InnerSolveFailed(DIVERGES)
            length = max(length, left)
        yield length
