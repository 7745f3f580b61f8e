"""Tags that come with points of their own, matched to the entities of a mesh."""

import numpy as np
from scipy.spatial import KDTree

from funcvi.errors import FuncviError
from funcvi.io.assembly import Assembly, Members, collected, vertices
from funcvi.io.listing import Block, Listing, in_space
from funcvi.io.tag_arrays import FROM_GMSH
from funcvi.mesh.arrays import split_like

SAME_PLACE = 1e-6  # times the largest coordinate, which allows for single precision
NAMELESS = ("", "f", "mesh_tags", *FROM_GMSH)  # the defaults of the programs that write tags


class AnotherMesh(FuncviError):
    def __init__(self, evidence: str) -> None:
        super().__init__(
            f"it belongs to another mesh, since {evidence}. Write both files from the same mesh"
        )


def matched(assembly: Assembly, listing: Listing) -> Members:
    """The groups of a listing. One without points uses those of the mesh's file."""
    if listing.dim > assembly.mesh.dim:
        raise FuncviError(
            f"it has cells of dimension {listing.dim}, but the mesh has dimension "
            f"{assembly.mesh.dim}. Give the file with the cells as the mesh"
        )
    renumber = _same_points(assembly, listing)
    kinds: dict[str, list[Block]] = {}
    for block in listing.blocks:
        if len(block.nodes):
            kinds.setdefault(block.shape, []).append(block)
    found: list[tuple[Block, np.ndarray]] = []
    for shape, blocks in kinds.items():
        dim = blocks[0].dim
        if shape in ("prism", "pyramid"):
            raise AnotherMesh(f"it has {shape} cells")
        rows = np.concatenate([vertices(listing, block, renumber) for block in blocks])
        places = assembly.entities.find(dim, rows)
        if missing := np.sum(places < 0):
            raise AnotherMesh(f"{missing} of its {len(rows)} {shape} elements are not in this one")
        entities = places if dim == assembly.mesh.dim else rows
        found += zip(blocks, split_like(entities, [block.nodes for block in blocks]), strict=True)
    members = collected(listing, assembly.mesh.dim, found)
    assembly.add_node_sets(listing, renumber, members)
    return members


def add(members: Members, further: Members, source: str) -> None:
    """Add groups, whose tag set is called after its source if it has no name of its own."""
    taken = {(dim, label.tag_set) for dim, label in members}
    for (dim, label), rows in further.items():
        if (dim, label) in members and _are_same(members[dim, label], rows):
            continue
        if label.tag_set in NAMELESS or (dim, label.tag_set) in taken:
            while (dim, source) in taken:
                source += "+"
            label = label._replace(tag_set=source)
        members[dim, label] = rows


def _are_same(first: np.ndarray, second: np.ndarray) -> bool:
    rows = [np.unique(np.sort(np.column_stack([each])), axis=0) for each in (first, second)]
    return np.array_equal(rows[0], rows[1])


def _same_points(assembly: Assembly, listing: Listing) -> np.ndarray:
    """The mesh's number for each point of the listing, or -1."""
    if not len(listing.points):
        if any(block.nodes.max(initial=0) >= len(assembly.renumber) for block in listing.blocks):
            raise AnotherMesh("it refers to more points than this one has")
        listing.check_nodes(len(assembly.renumber))
        return assembly.renumber
    listing.check_nodes(len(listing.points))
    ours, theirs = in_space(assembly.listing.points), in_space(listing.points)
    used = ours[assembly.renumber >= 0]
    tolerance = SAME_PLACE * np.abs(used).max()
    pruned = min(assembly.listing.points.shape[1], listing.points.shape[1])
    # A plane mesh may lie at any height, which the file without that coordinate does not know.
    is_level = all(
        np.ptp(each[:, pruned:], axis=0).max(initial=0) <= tolerance for each in (used, theirs)
    )
    width = pruned if is_level else 3
    ours, theirs, used = ours[:, :width], theirs[:, :width], used[:, :width]
    if np.array_equal(ours.astype(np.float32), theirs.astype(np.float32)):
        return assembly.renumber
    needed = np.zeros(len(theirs), bool)
    for nodes in [*(block.nodes for block in listing.blocks), *listing.node_sets.values()]:
        needed[nodes] = True
    distances, nearest = KDTree(used, balanced_tree=False).query(theirs[needed], k=2)
    is_found = distances[:, 0] <= tolerance
    if (is_found & (distances[:, 1] <= 2 * distances[:, 0])).any():
        raise FuncviError(
            "it numbers its points otherwise than the mesh, which has several points in one "
            "place. Write both files with the same points"
        )
    renumber = np.full(len(theirs), -1)
    renumber[needed] = np.where(is_found, nearest[:, 0], -1)
    return renumber
