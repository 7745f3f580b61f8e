"""A distributed DOLFINx mesh with its groups."""

from dataclasses import replace
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as dmesh

from funcvi.errors import FuncviError, look_up
from funcvi.fem import compat
from funcvi.fem.meshes.arrays import distinct_rows, row_places, split_like
from funcvi.fem.meshes.raw import Group, RawMesh
from funcvi.fem.meshes.subdivision import refined
from funcvi.fem.regions import Region
from funcvi.runtime.parallel import Indices, Ranks


class TaggedMesh:
    """`mesh`, its `cell_tags` and `facet_tags`, and its `groups` by name; also `self[name]`.

    The tags are None without such groups, and hold the lowest number where groups overlap. A group
    without a name is called 'cell-7' or 'facet-3', say, or 'contact-3' after its tag set.
    """

    def __init__(self, raw: RawMesh | None, comm: Any) -> None:
        """`raw` is needed on rank 0 alone."""
        self._raw, self._ranks = raw, Ranks(comm)
        outline = raw and replace(raw, points=raw.points[:0], cells=raw.cells[:0])
        outline = comm.bcast(outline)
        mine = raw or outline
        element = basix.ufl.element(
            "P",
            mine.shape,
            mine.degree,
            lagrange_variant=basix.LagrangeVariant.equispaced,
            shape=(mine.points.shape[1],),
        )
        partitioner = compat.ghosting_partitioner() if comm.size > 1 else None
        self.mesh = dmesh.create_mesh(
            comm, mine.cells, x=mine.points, e=ufl.Mesh(element), partitioner=partitioner
        )
        self.groups: dict[str, Region] = {}
        self._by_tag_set: dict[str, Region] = {}
        self._given_names = {group.name for group in outline.groups}
        tags = {
            dim: self._add_groups(dim, [group for group in outline.groups if group.dim == dim])
            for dim in sorted({group.dim for group in outline.groups}, reverse=True)
        }
        self.cell_tags, self.facet_tags = tags.get(mine.dim), tags.get(mine.dim - 1)

    def __getitem__(self, name: str) -> Region:
        if name not in self.groups and name in self._by_tag_set:
            return self._by_tag_set[name]
        return self.groups[look_up("mesh group", name, self.groups)]

    def refined(self) -> "TaggedMesh":
        """With every cell split once, and the same groups."""
        raw = self._ranks.on_first(lambda: self._raw and refined(self._raw))
        return TaggedMesh(raw, self._ranks.comm)

    def _add_groups(self, dim: int, groups: list[Group]) -> Any:
        topology = self.mesh.topology
        topology.create_connectivity(dim, topology.dim)
        members, listed_as = self._listed(dim, groups)
        count = 1 + max(each.max(initial=-1) for each in [listed_as, *members])
        first = np.full(count + 1, -1)  # the last entry stands for what no group lists
        for index in reversed(range(len(groups))):
            first[members[index]] = index
        entities = np.flatnonzero(first[listed_as] >= 0).astype(np.int32)
        listed_as = listed_as[entities]
        numbers = np.array([group.number for group in groups], np.int32)
        tags = region_tags = dmesh.meshtags(self.mesh, dim, entities, numbers[first[listed_as]])
        values: list[tuple[int, ...]] = [(group.number,) for group in groups]
        overlap = any((first[each] != index).any() for index, each in enumerate(members))
        if overlap or len(set(values)) < len(values) or numbers.min() < 0:
            labels, values = _combinations(members, count)
            region_tags = dmesh.meshtags(self.mesh, dim, entities, labels[listed_as])
        kind = {topology.dim: "cell", topology.dim - 1: "facet"}.get(
            dim, "edge" if dim else "point"
        )
        for group, value in zip(groups, values, strict=True):
            name = group.name or f"{kind}-{group.number}"
            while name in self.groups or (not group.name and name in self._given_names):
                name = f"{name}-{kind}-{group.number}"
            self.groups[name] = Region(self.mesh, region_tags, value)
            if group.tag_set:
                self._by_tag_set[f"{group.tag_set}-{group.number}"] = self.groups[name]
        return tags

    def _listed(self, dim: int, groups: list[Group]) -> tuple[list[Indices], Indices]:
        """Each group's members and each local entity, in one numbering that all ranks share."""
        topology, members = self.mesh.topology, [group.members for group in groups]
        if dim == topology.dim:
            return members, np.asarray(topology.original_cell_index)
        rows = np.concatenate(members)
        first, numbers = distinct_rows(rows)
        local = self._input_vertices(dim, rows.shape[1])
        candidates = np.isin(local, rows).all(axis=1)
        listed_as = np.full(len(local), -1)
        listed_as[candidates] = row_places(rows[first], local[candidates])
        return split_like(numbers, members), listed_as

    def _input_vertices(self, dim: int, width: int) -> Indices:
        """Each local entity's vertices, numbered as in the file."""
        topology, geometry = self.mesh.topology, self.mesh.geometry
        nodes, index_map = compat.geometry_dofmap(self.mesh), topology.index_map(0)
        vertices = topology.connectivity(topology.dim, 0).array
        per_cell = len(basix.geometry(self.mesh.basix_cell()))
        numbers = np.empty(index_map.size_local + index_map.num_ghosts, np.int64)
        numbers[vertices] = np.asarray(geometry.input_global_indices)[nodes[:, :per_cell]].ravel()
        topology.create_connectivity(dim, 0)
        return numbers[topology.connectivity(dim, 0).array].reshape(-1, width)


def _combinations(members: list[Indices], count: int) -> tuple[Indices, list[tuple[int, ...]]]:
    """A form takes one set of tags, so each combination of groups gets a value of its own."""
    labels, unused = np.zeros(count, np.int32), 1
    for each in members:
        before, which = np.unique(labels[each], return_inverse=True)
        labels[each], unused = unused + which, unused + len(before)
    return labels, [tuple(np.unique(labels[each]).tolist()) or (unused,) for each in members]


def refine_any(mesh: Any) -> Any:
    """A `TaggedMesh` or a plain DOLFINx mesh, with every cell split once."""
    if isinstance(mesh, TaggedMesh):
        return mesh.refined()
    if mesh.topology.cell_name() in ("quadrilateral", "hexahedron"):
        raise FuncviError("DOLFINx refines simplices only. Read this mesh with read_mesh instead.")
    mesh.topology.create_entities(1)
    return dmesh.refine(mesh)[0]
