"""Fields as plain arrays on straight cells, collected on rank 0 for pictures and files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients

from funcvi.errors import FuncviError
from funcvi.fem.assembly import assemble_vector, assign
from funcvi.fem.compat import geometry_dofmap
from funcvi.fem.compiling import compile_expression, compile_form
from funcvi.fem.constants import with_usable_constants
from funcvi.fem.meshes.subdivision import children
from funcvi.fem.numbering import leaves
from funcvi.runtime.files import replacing
from funcvi.runtime.parallel import Ranks

NO_JUMP = 1e-10  # relative; values this close count as continuous

# meshio's name for each cell, and its vertices in VTK's order.
VTK = {
    "interval": ("line", [0, 1]),
    "triangle": ("triangle", [0, 1, 2]),
    "quadrilateral": ("quad", [0, 1, 3, 2]),
    "tetrahedron": ("tetra", [0, 1, 2, 3]),
    "hexahedron": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
}
# The vertices at the ends of the first vertex's edges, and the order that mirrors the cell.
MIRRORS = {
    "triangle": ([1, 2], [0, 2, 1]),
    "quadrilateral": ([1, 2], [0, 2, 1, 3]),
    "tetrahedron": ([1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": ([1, 2, 4], [0, 2, 1, 3, 4, 6, 5, 7]),
}


@dataclass(frozen=True)
class Samples:
    cell_type: str
    points: np.ndarray
    cells: np.ndarray  # vertices in Basix's order
    point_data: dict[str, np.ndarray]  # one column for each component
    cell_data: dict[str, np.ndarray]

    def write_vtu(self, path: Path) -> None:
        import meshio

        def shaped(values: np.ndarray) -> np.ndarray:
            width = values.shape[1]  # ParaView's vectors have three components
            return values[:, 0] if width == 1 else np.pad(values, ((0, 0), (0, max(3 - width, 0))))

        name, order = VTK[self.cell_type]
        mesh = meshio.Mesh(
            np.pad(self.points, ((0, 0), (0, 3 - self.points.shape[1]))),
            [(name, self._right_handed()[:, order])],
            {key: shaped(values) for key, values in self.point_data.items()},
            {key: [shaped(values)] for key, values in self.cell_data.items()},
        )
        with replacing(path) as partial:
            mesh.write(partial, file_format="vtu", compression=None)

    def _right_handed(self) -> np.ndarray:
        """DOLFINx takes cells of either orientation, but VTK's integrals sum signed volumes."""
        ends, mirror = MIRRORS.get(self.cell_type, ([], []))
        if len(ends) != self.points.shape[1]:
            return self.cells  # on a curve or a surface the mesh's own orientation stands
        edges = self.points[self.cells[:, ends]] - self.points[self.cells[:, :1]]
        return np.where(np.linalg.det(edges)[:, None] < 0, self.cells[:, mirror], self.cells)


def fields_of(function: Any, name: str) -> dict[str, Any]:
    """The function by this name; a mixed one in its parts."""
    if not function.ufl_element().is_mixed:
        return {name: function}
    return {f"{name}_{index}": part for index, part in enumerate(ufl.split(function))}


def indicator(flags: Any) -> Any:
    """1 where any component of a function of zeros and ones is 1."""
    return ufl.min_value(ufl.sqrt(ufl.inner(flags, flags)), 1.0)


def sample(fields: dict[str, Any], may_split: bool = True) -> Samples | None:
    """Functions or UFL expressions at the vertices; above degree 1, on cells split once."""
    mesh = extract_coefficients(next(iter(fields.values())))[0].function_space.mesh
    fields = {name: _drawable(field, mesh) for name, field in fields.items()}
    ranks, cell_type = Ranks(mesh.comm), mesh.topology.cell_name()
    if cell_type not in VTK:
        raise FuncviError(
            f"funcvi cannot draw or write fields on {cell_type} cells. Use DOLFINx's writers."
        )
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    elements = [c.ufl_element() for field in fields.values() for c in extract_coefficients(field)]
    elements.append(mesh.ufl_domain().ufl_coordinate_element())
    is_split = may_split and any(element.degree > 1 for element in elements)
    corners = basix.geometry(mesh.basix_cell())
    reference = children(cell_type).reshape(-1, corners.shape[1]) if is_split else corners

    def evaluate(field: Any) -> np.ndarray:
        values = compile_expression(field, reference, "A field").eval(
            mesh, np.arange(count, dtype=np.int32)
        )
        return values.reshape(-1, len(corners), int(np.prod(field.ufl_shape)))

    where, values = (
        evaluate(ufl.SpatialCoordinate(mesh)),
        {k: evaluate(f) for k, f in fields.items()},
    )
    apart = np.arange(len(where) * len(corners)).reshape(-1, len(corners))
    cells = apart if is_split else geometry_dofmap(mesh)[:count]
    if ranks.size > 1:  # leave out the nodes of ghost cells
        cells = np.unique(cells, return_inverse=True)[1].reshape(apart.shape)

    def at_points(values: np.ndarray) -> np.ndarray:
        merged = np.zeros((cells.max(initial=-1) + 1, values.shape[2]))
        merged[cells] = values
        return merged

    def same(a: np.ndarray, b: np.ndarray) -> bool:
        return ranks.all(~(np.abs(a - b) > NO_JUMP * np.abs(a).max(initial=0)))

    jumping = [key for key, each in values.items() if not same(each, at_points(each)[cells])]
    cell_data = {key: values[key][:, 0] for key in jumping if same(values[key], values[key][:, :1])}
    if len(cell_data) < len(jumping):
        cells = apart
    point_data = {key: at_points(each) for key, each in values.items() if key not in cell_data}
    piece = Samples(cell_type, at_points(where), cells, point_data, cell_data)
    return _join(pieces) if (pieces := ranks.gather_on_first(piece)) else None


def _drawable(field: Any, mesh: Any) -> Any:
    """Values at quadrature points cannot be had at the vertices, so each cell shows its mean."""
    field = with_usable_constants("A field", field, mesh)
    spaces = [each.function_space for each in extract_coefficients(field)]
    if not any(leaf.ufl_element().is_quadrature for V in spaces for leaf in leaves(V)):
        return field
    return cell_means(field, mesh)


def cell_means(field: Any, mesh: Any) -> Any:
    means = fem.Function(fem.functionspace(mesh, ("DG", 0, field.ufl_shape or None)))
    v, ones = ufl.TestFunction(means.function_space), fem.Constant(mesh, np.ones(field.ufl_shape))
    sums, volumes = (assemble_vector(compile_form(ufl.inner(f, v) * ufl.dx)) for f in (field, ones))
    return assign(means, sums / volumes)


def _join(pieces: list[Samples]) -> Samples:
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    first = pieces[0]
    return Samples(
        first.cell_type,
        np.concatenate([piece.points for piece in pieces]),
        np.concatenate([piece.cells + start for piece, start in zip(pieces, starts, strict=False)]),
        {
            key: np.concatenate([piece.point_data[key] for piece in pieces])
            for key in first.point_data
        },
        {
            key: np.concatenate([piece.cell_data[key] for piece in pieces])
            for key in first.cell_data
        },
    )
