"""Numbers for a mesh's cells that hold on all ranks."""

from typing import Any

import numpy as np

from funcvi.fem import compat
from funcvi.runtime.parallel import Indices, Ranks


def given_cell_order(mesh: Any) -> Indices | None:
    """Each local cell's place in the input, which a submesh does not have."""
    try:
        given = np.asarray(mesh.topology.original_cell_index)
    except RuntimeError:
        given = np.zeros(0, np.int64)
    is_whole = Ranks(mesh.comm).all(len(given) == len(compat.geometry_dofmap(mesh)))
    return given if is_whole else None


def global_cells(mesh: Any) -> Indices:
    """DOLFINx's own number for each local cell, which counts through the ranks."""
    cells = mesh.topology.index_map(mesh.topology.dim)
    return np.concatenate([np.arange(*cells.local_range), cells.ghosts])
