"""In an empty set the multipliers grow without end, along forces that cancel (Farkas)."""

import numpy as np

from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.farkas import TOO_THIN, cancel_on_each_unknown
from funcvi.linalg.matrix import TINY
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.laws import Length, lengths
from funcvi.linalg.terms.maps import Values
from funcvi.linalg.terms.penalties import Penalised, gross_force
from funcvi.runtime.parallel import Mask, Vector

CANCELLED = 1e-12
CLEARLY = 1e-10  # of the values; an equation written as two bounds has forces that cancel too


def refuse_contradiction(
    gauge: Gauge, terms: list[Penalised], forces: list[Values], move: Vector
) -> float:
    """Returns the share of the constraints' forces that does not cancel, or 1 if they would prove
    nothing. An adjoint in the `move` carries forces from a state to its control."""
    ranks, adjoint = gauge.ranks, move * gauge.is_adjoint
    forces = [each * term.is_constraint for term, each in zip(terms, forces, strict=True)]
    pairs = list(zip(terms, forces, strict=True))
    if not ranks.sum(sum(_beyond(*each) for each in pairs)) > 0:
        return 1.0
    sizes = [lengths(each) / np.sqrt(term.rough) for term, each in pairs]
    ends, scale = np.cumsum([len(each) for each in sizes]), gauge.free / np.sqrt(gauge.stiffness)

    def sums(chosen: Mask) -> tuple[Vector, Vector]:
        kept = [f * c for f, c in zip(forces, np.split(chosen, ends[:-1]), strict=True)]
        net = sum(term.map.spread(each) for term, each in zip(terms, kept, strict=True))
        gross = gross_force(terms, kept) + gauge.matrix.magnitude(adjoint)
        return scale * (net + gauge.matrix @ adjoint), scale * gross

    net, gross = (ranks.dot(each, each) for each in sums(np.ones(ends[-1], bool)))
    if (left := float(np.sqrt(net / max(gross, TINY)))) < CANCELLED:
        is_proof = cancel_on_each_unknown(np.concatenate(sizes), sums, ranks)
        raise EmptySet if is_proof else InnerSolveFailed(TOO_THIN)
    return left


def _beyond(term: Penalised, force: Values) -> float:
    """How far the values lie beyond the set along this force, on this rank."""
    if isinstance(term.law, Length):
        return 0.0
    sizes = np.abs(term.z) + np.abs(term.first) + np.abs(term.origin)
    blur = CLEARLY * term.map.ranks.max(sizes) * np.abs(force).sum()
    return float(np.vdot(force, term.z) - blur) - term.law.support(force)
