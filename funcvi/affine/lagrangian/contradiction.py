"""In an empty set the multipliers grow without end, along forces that cancel (Farkas)."""

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.farkas import TOO_THIN, cancel_on_each_unknown
from funcvi.affine.lagrangian.penalties import Penalised, gross_force
from funcvi.affine.maps import Values, lengths
from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.matrix import TINY
from funcvi.runtime.parallel import Mask, Vector

CANCELLED = 1e-12
CLEARLY = 1e-10  # of the values; an equation written as two bounds has forces that cancel too


def refuse_contradiction(
    norm: EnergyNorm, terms: list[Penalised], forces: list[Values], step: Vector
) -> float:
    """Returns the share of the constraints' forces that does not cancel, or 1 if they would prove
    nothing. An adjoint in the `step` carries forces from a state to its control."""
    ranks, adjoint = norm.ranks, step * norm.is_adjoint
    forces = [each * term.is_indicator for term, each in zip(terms, forces, strict=True)]
    pairs = list(zip(terms, forces, strict=True))
    if not ranks.sum(sum(_beyond(*each) for each in pairs)) > 0:
        return 1.0
    sizes = [lengths(each) / np.sqrt(term.rough) for term, each in pairs]
    ends, scale = np.cumsum([len(each) for each in sizes]), norm.free / np.sqrt(norm.stiffness)

    def sums(chosen: Mask) -> tuple[Vector, Vector]:
        kept = [f * c for f, c in zip(forces, np.split(chosen, ends[:-1]), strict=True)]
        net = sum(term.map.spread(each) for term, each in zip(terms, kept, strict=True))
        gross = gross_force(terms, kept) + norm.matrix.magnitude(adjoint)
        return scale * (net + norm.matrix @ adjoint), scale * gross

    net, gross = (ranks.dot(each, each) for each in sums(np.ones(ends[-1], bool)))
    if (left := float(np.sqrt(net / max(gross, TINY)))) < CANCELLED:
        is_proof = cancel_on_each_unknown(np.concatenate(sizes), sums, ranks)
        raise EmptySet if is_proof else InnerSolveFailed(TOO_THIN)
    return left


def _beyond(term: Penalised, force: Values) -> float:
    """How far the values lie beyond the set along this force, on this rank."""
    if not term.is_indicator:
        return 0.0
    sizes = np.abs(term.z) + np.abs(term.first) + np.abs(term.origin)
    rounding = CLEARLY * term.map.ranks.max(sizes) * np.abs(force).sum()
    return float(np.vdot(force, term.z) - rounding) - term.function.support(force)
