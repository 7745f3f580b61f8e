"""Parts of a mesh, and the unknowns and measures that belong to them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from funcvi.errors import FuncviError
from funcvi.runtime.parallel import Indices, Ranks


@dataclass(frozen=True, eq=False)
class Region:
    """Cells, facets, edges or points of a mesh: those whose tag is among `values`."""

    mesh: Any = field(repr=False)
    tags: Any = field(repr=False)
    values: tuple[int, ...]

    @property
    def dim(self) -> int:
        return self.tags.dim

    @property
    def entities(self) -> Indices:
        return self.tags.indices[np.isin(self.tags.values, self.values)]

    @property
    def measure(self) -> Any:
        """dx over these cells, or ds over these boundary facets."""
        codimension = self.mesh.topology.dim - self.dim
        if codimension > 1:
            raise FuncviError("Only cells and facets have a measure. Use `dofs` for this group.")
        return self._measure("ds" if codimension else "dx")

    def _measure(self, kind: str) -> Any:
        return ufl.Measure(kind, self.mesh, subdomain_id=self.values, subdomain_data=self.tags)

    def dofs(self, V: Any) -> Any:
        """For `fem.dirichletbc`; `V` is whatever `fem.locate_dofs_topological` takes."""
        topology = self.mesh.topology
        topology.create_connectivity(self.dim, topology.dim)
        topology.create_connectivity(topology.dim, self.dim)
        return fem.locate_dofs_topological(V, self.dim, self.entities)

    def integral(self, integrand: Any) -> Any:
        """The form that integrates over the region, interior facets included."""
        topology, form = self.mesh.topology, integrand * self.measure
        if self.dim < topology.dim:
            topology.create_connectivity(self.dim, topology.dim)
            owned = self.entities[self.entities < topology.index_map(self.dim).size_local]
            if not Ranks(self.mesh.comm).all(
                np.isin(owned, dmesh.exterior_facet_indices(topology))
            ):
                form += integrand("+") * self._measure("dS")
        return form


def as_region(mesh: Any, region: Any) -> Region:
    """From a mesh group, a pair of tags and values, or a marker of boundary facets."""
    ranks = Ranks(mesh.comm)
    if callable(region):
        dim = mesh.topology.dim - 1
        with ranks.together():
            facets = np.unique(dmesh.locate_entities_boundary(mesh, dim, region))
        region = dmesh.meshtags(mesh, dim, facets, np.ones(len(facets), np.int32)), 1
    if isinstance(region, tuple) and len(region) == 2 and isinstance(region[0], dmesh.MeshTags):
        region = Region(mesh, region[0], tuple(np.atleast_1d(region[1]).tolist()))
    if not isinstance(region, Region):
        raise FuncviError(
            "region must be a mesh group, a pair (mesh tags, value) or a function that marks "
            f"boundary facets, but it is a {type(region).__name__}."
        )
    topology = getattr(region.tags.topology, "_cpp_object", region.tags.topology)
    if topology is not mesh.topology._cpp_object:
        raise FuncviError("The region belongs to another mesh. Tag the mesh of this space.")
    if not ranks.any(len(region.entities)):
        raise FuncviError("The region holds no cell or facet. Check its tag value or its marker.")
    return region
