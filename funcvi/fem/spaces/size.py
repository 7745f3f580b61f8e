"""Refusing at once what this machine cannot hold."""

from typing import Any

from mpi4py import MPI

from funcvi.runtime.checks import BYTES_PER_UNKNOWN, check_size
from funcvi.runtime.parallel import Ranks, attached

# Peak memory of a solve, mesh included, with a margin: measured on `obstacle` in 2D and 3D.
BYTES_PER_ENTRY, BYTES_PER_CELL = 60, 250
# Neighbouring cells share about half of their couplings, and a row reaches only a few cells.
DISTINCT_SHARE, CELLS_PER_ROW = 0.5, 5


def check_mesh_size(cells: float, unknowns: float, per_cell: float, comm: Any) -> None:
    """For so many cells and unknowns in all, with `per_cell` unknowns on each cell.

    Without a `comm`, the mesh is yet to be made, and it is not known which ranks take part. Then
    only one rank's even share must fit, and the space is checked in full later.
    """
    entries = min(DISTINCT_SHARE * cells * per_cell**2, CELLS_PER_ROW * unknowns * per_cell)
    memory = BYTES_PER_ENTRY * entries + BYTES_PER_CELL * cells + BYTES_PER_UNKNOWN * unknowns
    size = (comm or MPI.COMM_WORLD).size
    with Ranks(comm).together():
        check_size(unknowns, entries / size, memory * _ranks_on_this_machine(comm) / size)


def _ranks_on_this_machine(comm: Any) -> int:
    def split() -> Any:
        return comm.Split_type(MPI.COMM_TYPE_SHARED)

    if comm is None or comm.size == 1:
        return 1
    return attached(comm, "machine", split, lambda each: each.Free()).size


def check_space_size(V: Any) -> None:
    topology = V.mesh.topology
    unknowns = V.dofmap.index_map.size_global * V.dofmap.index_map_bs
    cells = topology.index_map(topology.dim).size_global
    check_mesh_size(cells, unknowns, V.element.space_dimension, V.mesh.comm)
