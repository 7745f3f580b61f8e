"""A few lines of DOLFINx that many of the problems need."""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

import funcvi as fv


def continuous(mesh: Any, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    """Above degree 1 in the Bernstein basis, so that bounds hold everywhere."""
    if degree < 1:
        raise fv.FuncviError("This problem lives in H¹, so its degree must be at least 1.")
    if degree > 1 and mesh.topology.cell_name() not in ("quadrilateral", "hexahedron"):
        return fv.bernstein(mesh, degree, shape)
    return fem.functionspace(mesh, ("P", degree, shape) if shape else ("P", degree))


def square_integrable(mesh: Any, degree: int, shape: tuple[int, ...] | None = None) -> Any:
    if degree:
        return continuous(mesh, degree, shape)
    return fem.functionspace(mesh, ("DG", 0, shape) if shape else ("DG", 0))


def dirichlet(V: Any, values: Any = None, where: Any = None) -> Any:
    """The condition u = values(x), or 0, on the whole boundary or where a marker says."""
    mesh, dim = V.mesh, V.mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, dim + 1)
    if where is None:
        facets = dmesh.exterior_facet_indices(mesh.topology)
    else:
        facets = dmesh.locate_entities_boundary(mesh, dim, where)
    function = fem.Function(V)
    if values is not None:
        function.interpolate(values)
    return fem.dirichletbc(function, fem.locate_dofs_topological(V, dim, facets))


def dx(mesh: Any, degree: int = 4) -> Any:
    """UFL's own guess at the quadrature degree is far too high for these data."""
    return ufl.dx(domain=mesh, metadata={"quadrature_degree": degree})


def integrate(form: Any) -> float:
    compiled = fem.form(form)
    return compiled.mesh.comm.allreduce(float(fem.assemble_scalar(compiled)))


def l2_norm(field: Any, measure: Any) -> float:
    return float(np.sqrt(integrate(ufl.inner(field, field) * measure)))


def largest(mesh: Any, values: np.ndarray) -> float:
    return mesh.comm.allreduce(float(np.max(values, initial=-np.inf)), MPI.MAX)


def nodal_error(u: Any, exact: Any) -> float:
    """The largest error at the Lagrange nodes of u's degree."""
    mesh, degree = u.function_space.mesh, u.ufl_element().degree
    if degree > 1:
        nodal = fem.Function(fem.functionspace(mesh, ("P", degree)))
        nodal.interpolate(u)
        u = nodal
    return largest(mesh, np.abs(u.x.array - exact(u.function_space.tabulate_dof_coordinates().T)))


def at_nodes(function: Any, where: Any) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates and the values, a column for each of this rank's nodes that `where` marks."""
    V = function.function_space
    owned = V.dofmap.index_map.size_local
    x = V.tabulate_dof_coordinates()[:owned].T
    values = function.x.array.reshape(-1, V.dofmap.index_map_bs)[:owned].T
    return x[:, where(x)], values[:, where(x)]


def clip(value: Any, low: float, high: float) -> Any:
    return ufl.max_value(low, ufl.min_value(value, high))
