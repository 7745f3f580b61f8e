"""A start at which the operator is defined."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from funcvi.errors import NotFinite
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over

INWARD = 1e-2  # of a box's width, or else of the start's size


def defined_start(problem: BoundProblem, x: Vector) -> Vector:
    """`x`, or else a point near it. Raises `NotFinite` if none is found."""
    for candidate in _candidates(problem, x):
        with suppress(NotFinite):
            problem.functional(candidate)
            if candidate is not x:
                handed_over("the start", "a point in the set", "the operator is undefined there")
            return candidate
    problem.functional(x)
    return x


def _candidates(problem: BoundProblem, x: Vector) -> Iterator[Vector]:
    yield x
    if not problem.projector.has_projection:
        return
    # The operator need only be defined on the set,
    yield (x := problem.project(x))
    # and perhaps only off its boundary, as ln u is; or where u is not flat, as |∇u|⁻¹ is.
    fields, probe = problem.space.fields, problem.space.probe()
    peaks = fields.peaks(x)
    reach = fields.spread(np.where(peaks > 0, peaks, 1.0))
    if problem.terms is not None:
        lower, upper = problem.terms.bounds
        reach = np.where(np.isfinite(upper - lower), upper - lower, reach)
        reach = np.where(x >= upper, -reach, reach)
    highest = fields.peaks(probe)
    shape = probe / fields.spread(np.where(highest > 0, highest, 1.0))
    yield problem.project(x + INWARD * reach * shape)
