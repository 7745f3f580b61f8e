"""Refusing at once what this machine cannot hold."""

from typing import Any

from funcvi.runtime.checks import BYTES_PER_UNKNOWN, check_size

# Peak memory of a solve, mesh included, with a margin: measured on `obstacle` in 2D and 3D.
BYTES_PER_ENTRY, BYTES_PER_CELL = 60, 250
# Neighbouring cells share about half of their couplings, and a row reaches only a few cells.
DISTINCT_SHARE, CELLS_PER_ROW = 0.5, 5


def check_mesh_size(cells: float, unknowns: float, per_cell: float, ranks: int = 1) -> None:
    """For so many cells and unknowns, with `per_cell` unknowns on each cell."""
    entries = min(DISTINCT_SHARE * cells * per_cell**2, CELLS_PER_ROW * unknowns * per_cell)
    memory = BYTES_PER_ENTRY * entries + BYTES_PER_CELL * cells + BYTES_PER_UNKNOWN * unknowns
    check_size(unknowns, entries / ranks, memory)


def check_space_size(V: Any) -> None:
    """For the largest rank's share, since the others may be on other machines."""
    ranks, topology = V.mesh.comm.size, V.mesh.topology
    unknowns = V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    cells = topology.index_map(topology.dim).size_global
    check_mesh_size(cells / ranks, unknowns / ranks, V.element.space_dimension)
