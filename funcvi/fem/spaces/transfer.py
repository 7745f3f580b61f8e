"""Interpolation of a function from another mesh or element."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from funcvi.errors import FuncviError
from funcvi.fem import compat, numbering
from funcvi.fem.cell_order import global_cells
from funcvi.fem.elements import is_nodal
from funcvi.fem.forms.analysis import check_float64
from funcvi.fem.forms.assembly import cell_means
from funcvi.fem.locating import cells_at, midpoints
from funcvi.linalg.halo import Halo
from funcvi.linalg.routes import Route
from funcvi.runtime.parallel import Indices, Ranks, Vector

# A point is looked up this far towards its cell's middle, so it gets the right side of a jump.
INWARD = 1e-7

type Search = Callable[[np.ndarray, Indices], Indices]


def transferred(function: Any, V: Any, name: str, parents: Indices | None = None) -> Vector:
    """The owned vector in V. `parents` names the function's cell for each of V's, if known."""
    W = function.function_space
    check_float64(name, function.dtype)
    sources, targets = numbering.fields(W), numbering.fields(V)
    given, wanted = (
        " and ".join(str(ufl.TestFunction(field).ufl_shape) for field in each)
        for each in (sources, targets)
    )
    if given != wanted:
        raise FuncviError(
            f"{name} is a Function with values of shape {given}, but this space's have the shape "
            f"{wanted}. Give a Function with the same fields."
        )
    if W.mesh is V.mesh:
        parents = global_cells(V.mesh)

    def search(points: np.ndarray, cells: Indices) -> Indices:
        if parents is not None:
            return parents[cells]
        return cells_at(W.mesh, points + INWARD * (midpoints(V.mesh)[cells] - points), name)

    function.x.scatter_forward()
    x = np.empty(numbering.owned_size(V))
    for source, target in zip(sources, targets, strict=True):
        alone, places = (V, np.arange(len(x))) if target is V else numbering.collapse(target)
        values = _interpolated(_on_its_own(function, source), alone, search)
        x[places[: len(values)]] = values
    return x


def _on_its_own(function: Any, field: Any) -> Any:
    """One field of a function, in an element that has values everywhere."""
    if len(field.component()):
        alone = fem.Function(numbering.collapse(field)[0])
        values = function.x.array[numbering.cell_unknowns(field)]
        alone.x.array[numbering.cell_unknowns(alone.function_space)] = values
        function = alone
    return cell_means(function, field.mesh) if field.ufl_element().is_quadrature else function


def _interpolated(function: Any, V: Any, search: Search) -> Vector:
    nodes, shape = V.dofmap.list, ufl.TestFunction(V).ufl_shape
    if is_nodal(numbering.leaves(V)[0]) and np.prod(shape) == V.dofmap.index_map_bs:
        points, owned = V.tabulate_dof_coordinates(), V.dofmap.index_map.size_local
        cells = np.empty(len(points), np.int32)
        cells[nodes] = np.arange(len(nodes))[:, None]
        return _values(function, points[:owned], search(points[:owned], cells[:owned])).ravel()

    def at(x: np.ndarray) -> np.ndarray:
        cells = np.repeat(np.arange(len(nodes)), len(compat.interpolation_points(V)))
        return _values(function, x.T, search(x.T, cells)).T.copy()

    result = fem.Function(V)
    result.interpolate(at)
    return result.x.array[: numbering.owned_size(V)].copy()


def _values(function: Any, points: np.ndarray, cells: Indices) -> np.ndarray:
    """A row for each point, from the polynomial of the cell with that global number."""
    mesh, width = function.function_space.mesh, int(np.prod(function.ufl_shape))
    numbers = Halo(Ranks(mesh.comm), mesh.topology.index_map(mesh.topology.dim).size_local)
    route = Route(numbers.ranks, numbers.owners(cells))
    points, cells = np.array(route.out(points), order="C"), route.out(cells) - numbers.start
    if not len(cells):
        return route.back(np.zeros((0, width)))
    try:
        values = function.eval(points, cells.astype(np.int32))
    except RuntimeError:  # the map of a bent cell cannot always be inverted outside it
        values = function.eval(midpoints(mesh)[cells], cells.astype(np.int32))
    return route.back(values.reshape(-1, width))
