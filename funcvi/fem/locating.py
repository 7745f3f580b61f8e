"""The cells of a mesh in which points lie."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem import compat
from funcvi.linalg.routes import Route
from funcvi.runtime.parallel import Indices, Ranks

# How far outside a cell a point is sought, in widths of the largest cell. Two meshes of a curved
# domain do not cover each other.
REACHES = 1e-9, 1e-2, 0.5


def midpoints(mesh: Any) -> np.ndarray:
    return mesh.geometry.x[compat.geometry_dofmap(mesh)].mean(axis=1)


def widths(mesh: Any) -> np.ndarray:
    """Twice the distance from each local cell's middle to its furthest node."""
    nodes = mesh.geometry.x[compat.geometry_dofmap(mesh)]
    return 2 * np.linalg.norm(nodes - nodes.mean(axis=1, keepdims=True), axis=2).max(axis=1)


@contextmanager
def placed(mesh: Any, points: np.ndarray) -> Iterator[None]:
    """The mesh has its nodes at these points for the time of the block."""
    present = mesh.geometry.x.copy()
    mesh.geometry.x[:] = points
    try:
        yield
    finally:
        mesh.geometry.x[:] = present


def cells_at(mesh: Any, points: np.ndarray, name: str) -> Indices:
    """The global number of the cell that holds each point, or that is nearest to it."""
    ranks, cells = Ranks(mesh.comm), np.full(len(points), -1)
    start, unit = mesh.topology.index_map(mesh.topology.dim).local_range[0], ranks.max(widths(mesh))
    with placed(mesh, mesh.geometry.x / unit):  # DOLFINx's tolerances are absolute
        for reach in REACHES:
            missing = np.flatnonzero(cells < 0)
            owners, found = compat.point_owners(mesh, points[missing] / unit, reach)
            route = Route(ranks, owners[owners >= 0])
            cells[missing[owners >= 0]] = route.back(found.astype(np.int64) + start)
            if ranks.all(cells >= 0):
                return cells
    with ranks.together():
        for point in unit * np.round(points[cells < 0][:1] / unit, 5):
            raise FuncviError(
                f"{name} is a Function on a mesh that does not reach the point "
                f"({', '.join(f'{each:.4g}' for each in point)}). Give one on the same domain, "
                "in the same units."
            )
    return cells
