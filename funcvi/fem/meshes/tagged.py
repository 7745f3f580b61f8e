"""A distributed DOLFINx mesh with its groups."""

import warnings
from dataclasses import replace
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as dmesh

from funcvi.errors import FuncviError, look_up
from funcvi.fem import compat
from funcvi.fem.meshes.raw import Group, RawMesh
from funcvi.fem.meshes.subdivision import refined
from funcvi.fem.regions import Region
from funcvi.runtime.parallel import Indices, Ranks


class TaggedMesh:
    """`mesh`, its `cell_tags` and `facet_tags`, and its `groups` by name; also `self[name]`.

    The tags are None without such groups, and hold the lowest number where groups overlap. A group
    without a name is called 'cell-7' or 'facet-3', say.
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
        tags = {
            dim: self._add_groups(dim, [group for group in outline.groups if group.dim == dim])
            for dim in sorted({group.dim for group in outline.groups}, reverse=True)
        }
        self.cell_tags, self.facet_tags = tags.get(mine.dim), tags.get(mine.dim - 1)

    def __getitem__(self, name: str) -> Region:
        return self.groups[look_up("mesh group", name, self.groups)]

    def refined(self) -> "TaggedMesh":
        """With every cell split once, and the same groups."""
        raw = self._ranks.on_first(lambda: self._raw and refined(self._raw))
        return TaggedMesh(raw, self._ranks.comm)

    def _add_groups(self, dim: int, groups: list[Group]) -> Any:
        topology = self.mesh.topology
        topology.create_connectivity(dim, topology.dim)
        inside = np.array(self._membership(dim, groups)).T
        entities = np.flatnonzero(inside.any(axis=1)).astype(np.int32)
        inside, numbers = inside[entities], np.array([group.number for group in groups], np.int32)
        labels = numbers[inside.argmax(axis=1)]
        tags = region_tags = dmesh.meshtags(self.mesh, dim, entities, labels)
        values: list[tuple[int, ...]] = [(group.number,) for group in groups]
        if self._ranks.any(inside.sum(axis=1) > 1):
            # A form takes one set of tags, so each combination of groups gets a value of its own.
            local, which = np.unique(inside, axis=0, return_inverse=True)
            known = sorted({row.tobytes() for rows in self._ranks.gather(local) for row in rows})
            labels = np.array([known.index(row.tobytes()) for row in local], np.int32)
            region_tags = dmesh.meshtags(self.mesh, dim, entities, labels[which.ravel()])
            values = [tuple(k for k, row in enumerate(known) if row[i]) for i in range(len(groups))]
        kind = {topology.dim: "cell", topology.dim - 1: "facet"}.get(
            dim, "edge" if dim else "point"
        )
        for group, value in zip(groups, values, strict=True):
            name = group.name or f"{kind}-{group.number}"
            name = f"{name}-{kind}-{group.number}" if name in self.groups else name
            self.groups[name] = Region(self.mesh, region_tags, value)
        return tags

    def _membership(self, dim: int, groups: list[Group]) -> list[np.ndarray]:
        """For each group, a flag for each local entity."""
        topology = self.mesh.topology
        if dim == topology.dim:
            return [np.isin(topology.original_cell_index, group.members) for group in groups]
        listed = [np.sort(group.members) for group in groups]
        local = np.sort(self._input_vertices(dim, listed[0].shape[1]))
        candidates = np.flatnonzero(np.isin(local, np.concatenate(listed)).all(axis=1))
        labels = np.unique(
            np.concatenate([local[candidates], *listed]), axis=0, return_inverse=True
        )[1]
        ends = np.cumsum([len(candidates), *map(len, listed)])
        mine, *theirs = np.split(labels.ravel(), ends[:-1])
        flags = [np.zeros(len(local), bool) for _ in groups]
        for group, wanted, flag in zip(groups, theirs, flags, strict=True):
            flag[candidates] = np.isin(mine, wanted)
            found = self._ranks.sum(flag[: topology.index_map(dim).size_local].sum())
            if missing := len(set(wanted.tolist())) - int(found):
                warnings.warn(
                    f"{missing} entities of mesh group '{group.name or group.number}' belong to no "
                    "cell, and are left out. In Gmsh, embed them or fragment the geometry.",
                    stacklevel=1,
                )
        return flags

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


def refine_any(mesh: Any) -> Any:
    """A `TaggedMesh` or a plain DOLFINx mesh, with every cell split once."""
    if isinstance(mesh, TaggedMesh):
        return mesh.refined()
    if mesh.topology.cell_name() in ("quadrilateral", "hexahedron"):
        raise FuncviError("DOLFINx refines simplices only. Read this mesh with read_mesh instead.")
    mesh.topology.create_entities(1)
    return dmesh.refine(mesh)[0]
