"""Which unknowns a matrix couples, however indirectly."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from funcvi.linalg.halo import NO_GHOSTS, csr
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Mask


def reaches_everywhere(matrix: Matrix, sources: Mask) -> bool:
    """Whether couplings, which must go both ways, join every unknown to a source."""
    rows, halo, ranks = matrix.rows, matrix.halo, matrix.ranks
    width = rows.shape[1]
    indptr = np.pad(rows.indptr, (0, width - halo.size), "edge")
    graph = csr(rows.data, rows.indices, indptr, width)
    # Strong components need no transpose. Ghosts have no rows, so each is one of its own.
    count, labels = connected_components(graph, connection="strong")
    foreign = np.flatnonzero(rows.indices >= halo.size) if width > halo.size else NO_GHOSTS
    beside = labels[np.searchsorted(rows.indptr, foreign, "right") - 1]
    is_reached, reached = np.zeros(count, bool), sources
    is_reached[labels[: halo.size][sources]] = True
    while True:
        reached, before = is_reached[labels[: halo.size]], reached
        is_reached[beside[halo.extend(reached)[rows.indices[foreign]]]] = True
        reached = is_reached[labels[: halo.size]]
        missing, gained = ranks.sums([np.count_nonzero(~reached), np.sum(reached != before)])
        if not (missing and gained):
            return not missing
