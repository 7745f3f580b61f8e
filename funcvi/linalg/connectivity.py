"""Which unknowns a matrix couples, however indirectly."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from funcvi.linalg.halo import csr
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Mask


def reaches_everywhere(matrix: Matrix, sources: Mask) -> bool:
    """Whether couplings, which must go both ways, join every unknown to a source."""
    rows, halo, ranks = matrix.rows, matrix.halo, matrix.ranks
    width = rows.shape[1]
    indptr = np.pad(rows.indptr, (0, width - halo.size), "edge")
    graph = csr(rows.data, rows.indices, indptr, width)
    # With no ghosts the strong components are the same, and need no transpose.
    count, labels = connected_components(
        graph, connection="weak" if width > halo.size else "strong"
    )
    is_reached, reached = np.zeros(count, bool), sources
    while True:
        is_reached[labels[halo.extend(reached)]] = True
        reached, before = is_reached[labels[: halo.size]], reached
        if (is_all := ranks.all(reached)) or ranks.all(reached == before):
            return is_all
