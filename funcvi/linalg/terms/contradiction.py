"""In an empty set the multipliers grow without end, along forces that cancel (Farkas)."""

import numpy as np

from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.farkas import TOO_THIN, cancel_on_each_unknown
from funcvi.linalg.matrix import TINY
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.laws import lengths
from funcvi.linalg.terms.maps import Values
from funcvi.linalg.terms.penalties import Penalised, gross_force
from funcvi.runtime.parallel import Mask, Vector

CANCELLED = 1e-12


def refuse_contradiction(terms: list[Penalised], gauge: Gauge) -> float:
    """Returns the share of the forces that does not cancel; 1 if they would prove nothing."""
    least = 1.0
    for is_new in (False, True):
        forces, gains = zip(*(each.witness(is_new) for each in terms), strict=True)
        if not gauge.ranks.sum(sum(gains)) > 0:
            continue
        net, gross = (gauge.of_force(each).sum() for each in _sums(terms, list(forces)))
        if (least := min(least, float(net / max(gross, TINY)))) < CANCELLED:
            raise EmptySet if _is_proof(terms, list(forces)) else InnerSolveFailed(TOO_THIN)
    return least


def _sums(terms: list[Penalised], forces: list[Values]) -> tuple[Vector, Vector]:
    net = np.sum([term.map.spread(each) for term, each in zip(terms, forces, strict=True)], axis=0)
    return net, gross_force(terms, forces)


def _is_proof(terms: list[Penalised], forces: list[Values]) -> bool:
    sizes = [lengths(each) / np.sqrt(term.rough) for term, each in zip(terms, forces, strict=True)]
    ends = np.cumsum([len(each) for each in sizes])[:-1]

    def sums(chosen: Mask) -> tuple[Vector, Vector]:
        return _sums(terms, [f * c for f, c in zip(forces, np.split(chosen, ends), strict=True)])

    return cancel_on_each_unknown(np.concatenate(sizes), sums, terms[0].map.ranks)
