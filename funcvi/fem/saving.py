"""Vectors stored cell by cell, in the mesh's input order, for any number of ranks to read."""

from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem.compat import geometry_dofmap
from funcvi.fem.elements import leaves
from funcvi.fem.forms import owned_size
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.spaces.storage import SavedSolution

SAME_MIDPOINT = 1e-5  # relative to the mesh; midpoints are stored in single precision


def _signature(V: Any) -> str:
    parts = [leaf.ufl_element() for leaf in leaves(V)]
    names = [f"{'D' * e.discontinuous}{e.family_name}{e.degree}" for e in parts]
    variants = ["b" * (getattr(e.lagrange_variant, "name", "") == "bernstein") for e in parts]
    return " ".join([V.mesh.topology.cell_name(), *map(str.__add__, names, variants)])


def _by_cell(V: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each local cell: its input index, its unknowns and its midpoint."""
    block, dofs = V.dofmap.bs, V.dofmap.list
    unknowns = (block * dofs[:, :, None] + np.arange(block)).reshape(
        len(dofs), dofs.shape[1] * block
    )
    midpoints = V.mesh.geometry.x[geometry_dofmap(V.mesh)].mean(axis=1).astype(np.float32)
    return np.asarray(V.mesh.topology.original_cell_index), unknowns, midpoints


def to_saved(function: Any, status: str) -> SavedSolution:
    V = function.function_space
    cells, unknowns, midpoints = _by_cell(V)
    pieces = Ranks(V.mesh.comm).gather_on_first((cells, function.x.array[unknowns], midpoints))
    cells, values, midpoints = map(np.concatenate, zip(*pieces or [([], [], [])], strict=True))
    _, order = np.unique(cells, return_index=True)
    return SavedSolution(values[order], midpoints[order], _signature(V), status)


def from_saved(V: Any, saved: SavedSolution, name: str) -> Vector:
    cells, unknowns, midpoints = _by_cell(V)
    count = V.mesh.topology.index_map(V.mesh.topology.dim).size_global
    remedy = "Use the mesh and the degree of the run that saved it."
    if (saved.element, len(saved.values)) != (_signature(V), count):
        raise FuncviError(
            f"{name} was saved for '{saved.element}' on {len(saved.values)} cells, but this space "
            f"is '{_signature(V)}' on {count} cells. {remedy}"
        )
    noise = SAME_MIDPOINT * np.abs(saved.midpoints).max()
    if cells.max(initial=0) >= count or not np.allclose(
        saved.midpoints[cells], midpoints, 0, noise
    ):
        raise FuncviError(f"{name} was saved on another mesh. {remedy}")
    x = np.zeros(max(unknowns.max(initial=0) + 1, owned_size(V)))
    x[unknowns] = saved.values[cells]
    return x[: owned_size(V)]
