"""How far to follow the central path: to the tolerance, or as far as rounding allows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from funcvi.affine.interior_point.path import TO_THE_WALL, UNSOLVED, CentralPath
from funcvi.affine.problem import Tolerance
from funcvi.errors import InnerSolveFailed
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EPSILON, HALF_DIGITS, NOISE, TINY, UNSEEN
from funcvi.runtime.stagnation import Stagnation

MOST_STEPS, IDLE_STEPS = 150, 5
ROUGH = 1e-3  # an error, over the step, that will do if rounding allows no less


class Errors(NamedTuple):
    """The largest in each field."""

    unsolved: Vector  # how far the unknowns are from meeting the equations and the terms
    whole: Vector  # with the next direction too, which among many solutions need not shrink
    relative: float  # the worst of the latter, over the step


def follow(path: CentralPath, tolerance: Tolerance) -> Errors:
    peaks, x = _field_peaks(path), path.problem.x
    first = peaks(np.sqrt(path.energy / path.stiffness))
    records, best, last = (
        [Stagnation(), Stagnation(), Stagnation(TO_THE_WALL)],
        None,
        np.inf * first,
    )
    while path.count < MOST_STEPS:
        direction, step = path.predict(), peaks(path.step)
        undecided, unbalanced = peaks(_distances(path)), peaks(path.load / path.stiffness)
        whole = undecided + unbalanced + peaks(direction)
        size = np.maximum(step + peaks(x), EPSILON * first)
        relative = (whole / step.clip(TINY))[whole > EPSILON * size].max(initial=0.0)
        errors = Errors(undecided + unbalanced, whole, float(relative))
        if relative <= UNSEEN * _rtol(path, tolerance):
            path.step = path.step + direction  # which meets the linear equations exactly
            return errors
        # Among many solutions, the direction need not shrink.
        is_balanced = np.all(unbalanced <= peaks(path.noise / path.stiffness))
        wanders = is_balanced and np.any(whole > last / 2) and _is_idle(path, direction)
        if not path.energy or (wanders and np.all(undecided <= EPSILON * size)):
            return errors
        left = errors.unsolved if wanders else np.where(whole <= ROUGH * step, 0.0, whole)
        if best or np.all(left <= HALF_DIGITS * size):
            worst = [float((each / size.clip(TINY)).max()) for each in errors[:2]]
            # In a narrow set the errors are small long before the forces have found their place.
            worst.append(max(path.gap(0.0), path.ranks.dot(path.noise, abs(x) + abs(path.step))))
            if not (idle := min(map(Stagnation.note, records, worst))):
                best = errors, path.step, [vars(each).copy() for each in path.barriers]
            elif idle >= IDLE_STEPS:
                break
        last = whole
        path.correct()
    if best is None:
        raise InnerSolveFailed(UNSOLVED)
    # Rounding lets it come no closer, and has begun to spoil the forces.
    errors, path.step, states = best
    for barrier, state in zip(path.barriers, states, strict=True):
        vars(barrier).update(state)
    return errors


def _field_peaks(path: CentralPath) -> Callable[[Vector], Vector]:
    """A pressure is left out. Like a multiplier, it follows from the rest and may not be unique."""
    norm = path.norm
    masks = [each for each in norm.masks if path.ranks.any(each & norm.has_energy)] or norm.masks
    return lambda x: path.ranks.peaks(*(x[each] for each in masks))


def _rtol(path: CentralPath, tolerance: Tolerance) -> float:
    whole = path.problem.matrix.energy_norm(path.step)
    return max(tolerance.loosest_rtol, tolerance.atol / whole if whole > tolerance.atol else 0)


def _distances(path: CentralPath) -> Vector:
    """How far each unknown would have to move for every point to be held or free."""
    forces = np.zeros(len(path.step))
    for rows, barrier, change in zip(path.rows, path.barriers, path.changes, strict=True):
        miss = np.abs(np.minimum(barrier.room(change), rows.give * barrier.reserve()))
        miss = miss * (miss > NOISE * barrier.length(barrier.z))
        axis = 0 * change if barrier.axis is None else barrier.axis
        axis = np.where(barrier.length(axis) > 0, axis, 1.0)
        forces += rows.gross(miss / rows.give * axis)
    return forces / path.stiffness


def _is_idle(path: CentralPath, direction: Vector) -> bool:
    """Whether the load does no work along it. A faint one may drive a body far."""
    gross = np.abs(path.problem.g) + path.problem.matrix.magnitude(path.problem.x)
    work, noise = path.ranks.dots((path.load, direction), (gross, np.abs(direction)))
    return abs(work) <= NOISE * noise
