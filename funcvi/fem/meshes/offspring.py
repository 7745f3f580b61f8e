"""Finer meshes of straight simplices, whose cells know their parents."""

from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from funcvi.errors import FuncviError
from funcvi.fem import compat
from funcvi.fem.meshes.entities import local_entities
from funcvi.fem.meshes.labels import inherited
from funcvi.fem.meshes.pieces import global_cells
from funcvi.fem.meshes.subdivision import child_marks, children, vertex_weights
from funcvi.fem.meshes.tagged import TaggedMesh
from funcvi.linalg.routes import fetched
from funcvi.runtime.parallel import Indices, Ranks, Vector

SIMPLICES = "interval", "triangle", "tetrahedron"


class Offspring(NamedTuple):
    tagged: TaggedMesh
    parents: Indices  # for each local cell, as `global_cells` numbers them


def check_bisectable(mesh: Any) -> None:
    shape, degree = mesh.topology.cell_name(), mesh.ufl_domain().ufl_coordinate_element().degree
    if shape not in SIMPLICES or degree > 1:
        cells = f"{shape} cells" if degree == 1 else f"curved {shape} cells of order {degree}"
        raise FuncviError(
            f"DOLFINx cannot refine {cells} locally. Give a mesh of straight triangles or "
            "tetrahedra, or refine uniformly."
        )


def bisected(parent: TaggedMesh, shrinkage: Vector) -> Offspring:
    """Each owned cell wants no edge longer than its longest over its `shrinkage`.

    Those edges are halved, and as many others as keep the mesh conforming.
    """
    mesh, ranks, dim = parent.mesh, Ranks(parent.mesh.comm), parent.mesh.topology.dim
    mesh.topology.create_connectivity(dim, 1)
    ends, cells = local_entities(mesh.topology.cell_name(), 1), np.flatnonzero(shrinkage >= 1)
    lengths = np.linalg.norm(np.diff(_corners(mesh)[cells][:, ends], axis=2)[:, :, 0], axis=2)
    is_long = lengths * shrinkage[cells, None] >= lengths.max(axis=1, keepdims=True)
    edges = np.unique(
        mesh.topology.connectivity(dim, 1).array.reshape(-1, len(ends))[cells][is_long]
    )
    partitioner = compat.ghosting_partitioner() if ranks.size > 1 else None
    child, parents, _ = dmesh.refine(mesh, edges, partitioner, dmesh.RefinementOption.parent_cell)
    # The parents are listed as the children were made, before they were sorted and moved.
    made_as = np.asarray(child.topology.original_cell_index)
    parents = fetched(ranks, global_cells(mesh)[parents], made_as)
    if marks := parent.marks():
        owned = mesh.topology.index_map(dim).size_local
        around = fetched(ranks, _corners(mesh)[:owned], parents)
        marks = {key: fetched(ranks, rows[:owned], parents) for key, rows in marks.items()}
        marks = inherited(mesh.topology.cell_name(), marks, _shares(_corners(child), around))
    return Offspring(TaggedMesh(child, marks, parent.named), parents)


def _corners(mesh: Any) -> np.ndarray:
    return mesh.geometry.x[compat.geometry_dofmap(mesh)]


def _shares(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """The barycentric coordinates of each cell's points, which are corners or midpoints."""
    edges, offsets = corners[:, 1:] - corners[:, :1], points - corners[:, :1]
    shares = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets.swapaxes(1, 2))
    shares = np.rint(2 * shares.swapaxes(1, 2)) / 2
    return np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)


def halved(parent: TaggedMesh) -> Offspring:
    """With every edge halved, and each child on its parent's rank.

    The nodes of degree 2 are the new vertices, and DOLFINx has numbered those across the ranks.
    That spares the sorting and partitioning of a new mesh, which takes longer than a solve on it.
    """
    mesh, shape = parent.mesh, parent.mesh.topology.cell_name()
    quadratic = fem.functionspace(mesh, ("P", 2))
    nodes, reference = quadratic.dofmap.list, compat.interpolation_points(quadratic)
    pattern = np.abs(children(shape)[:, :, None] - reference).sum(axis=3).argmin(axis=2)
    vertices = quadratic.dofmap.index_map
    points = np.empty((vertices.size_local + vertices.num_ghosts, 3))
    points[nodes] = vertex_weights(shape, reference).round(3) @ _corners(mesh)
    cells = np.ascontiguousarray(nodes[:, pattern].reshape(-1, pattern.shape[1]))
    element = mesh.ufl_domain().ufl_coordinate_element()
    made = compat.mesh_as_numbered(mesh, len(pattern), vertices, cells, points)
    child = dmesh.Mesh(made, ufl.Mesh(element))
    marks = child_marks(shape, parent.marks())
    return Offspring(
        TaggedMesh(child, marks, parent.named), np.repeat(global_cells(mesh), len(pattern))
    )
