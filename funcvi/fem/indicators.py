"""Where in a mesh the difference from a finer solution arises."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx import mesh as dmesh

from funcvi.fem import numbering
from funcvi.fem.forms.assembly import assign
from funcvi.fem.locating import cells_at, midpoints
from funcvi.linalg.halo import Halo
from funcvi.linalg.routes import Route
from funcvi.runtime.parallel import Indices, Mask, Ranks, Vector
from funcvi.spaces.fields import ratios


def details(space: Any, difference: Vector, parents: Indices) -> np.ndarray:
    """The squared norm of the rough part of `difference`, by field and by owned cell.

    Its smooth part has come from elsewhere. A Jacobi step on the Gram matrix drops that from a norm
    of derivatives, and taking away the mean over each parent cell drops it from the others.
    """
    V, diagonal, count = space.V, space.gram.diagonal, _owned_cells(space.V.mesh)
    step = np.where(space.kinds >= 0, ratios(space.gram @ difference, diagonal), difference)
    step = assign(fem.Function(V), step).x.array
    shares = assign(fem.Function(V), ratios(diagonal, _cells_around(V))).x.array
    family = np.unique(parents[:count], return_inverse=True)[1]
    found = np.zeros((len(numbering.fields(V)), count))
    for row, field in zip(found, numbering.fields(V), strict=True):
        for leaf in numbering.leaves(field):
            unknowns = numbering.cell_unknowns(leaf)[:count]
            values, weights = step[unknowns], shares[unknowns]
            sums = (np.bincount(family, each.sum(axis=1)) for each in (weights * values, weights))
            row += (weights * (values - ratios(*sums)[family, None]) ** 2).sum(axis=1)
    return found


def _cells_around(V: Any) -> Vector:
    counts = fem.Function(V).x
    unknowns = numbering.cell_unknowns(V)[: _owned_cells(V.mesh)]
    counts.array[:] = np.bincount(unknowns.ravel(), minlength=len(counts.array))
    counts.scatter_reverse(la.InsertMode.add)
    return counts.array[: numbering.owned_size(V)].copy()


def edge_of_contact(flags: Any) -> Mask:
    """The owned cells in which a patch of flagged boundary nodes ends, if no others are flagged."""
    V, topology = flags.function_space, flags.function_space.mesh.topology
    found, ranks = np.zeros(_owned_cells(V.mesh), bool), Ranks(V.mesh.comm)
    topology.create_connectivity(topology.dim - 1, topology.dim)
    facets, is_flagged = dmesh.exterior_facet_indices(topology), flags.x.array > 0.5
    for leaf in filter(lambda each: each.ufl_element() in ufl.H1, numbering.leaves(V)):
        unknowns, is_outer = numbering.cell_unknowns(leaf)[: len(found)], np.zeros_like(is_flagged)
        is_outer[fem.locate_dofs_topological(leaf, topology.dim - 1, facets)] = True
        on, outer = is_flagged[unknowns], is_outer[unknowns]
        if not ranks.any(on & ~outer):
            found |= on.any(axis=1) & (outer & ~on).any(axis=1)
    return found


def holders(mesh: Any, part: Any) -> Indices:
    """For each local cell of a submesh, or of its refinement, the cell of `mesh` around it."""
    return cells_at(mesh, midpoints(part), "The mesh of the problem's unknown")


def summed(mesh: Any, values: np.ndarray, cells: Indices) -> np.ndarray:
    """For each row of `values`, the sums in the owned cells. `cells` are global numbers."""
    numbers = Halo(Ranks(mesh.comm), _owned_cells(mesh))
    cells = cells[: values.shape[1]]
    route = Route(numbers.ranks, numbers.owners(cells))
    here = route.out(cells) - numbers.start
    return np.array([np.bincount(here, route.out(row), numbers.size) for row in values], float)


def _owned_cells(mesh: Any) -> int:
    return mesh.topology.index_map(mesh.topology.dim).size_local
