"""Which entities the numbers in an old FEniCS mesh function mean."""

from typing import NamedTuple

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.listing import Block, numbered
from funcvi.io.tag_files import AnotherMesh
from funcvi.mesh.arrays import by_value, row_keys
from funcvi.mesh.entities import local_entities

SIMPLICES = ("point", "interval", "triangle", "tetrahedron")
# How unlikely it must be that a wrong numbering puts all groups, or some, on the boundary.
CHANCE_FOR_ALL, CHANCE_FOR_SOME = 0.1, 0.001
SAVE_AS_XDMF = "Read the Gmsh file that it came from, or save the tags as XDMF"


class Marks(NamedTuple):
    dim: int
    tags: np.ndarray
    places: np.ndarray | None  # a cell and its local entity, or None if the tags go by index
    is_whole: bool  # whether it is a mesh function, which gives every entity one tag


def marked(cells: Block, marks: Marks, regions: np.ndarray | None) -> Block:
    dim, tags, places, is_whole = marks
    if dim > cells.dim:
        raise AnotherMesh(f"it marks entities of dimension {dim}")
    if dim == cells.dim:
        shape, entities = cells.shape, cells.nodes[:, None, :]
    elif cells.shape in SIMPLICES:
        # DOLFIN sorts the vertices of each cell, and then numbers its entities as Basix does.
        shape, entities = SIMPLICES[dim], np.sort(cells.nodes)[:, local_entities(cells.shape, dim)]
    else:
        raise FuncviError(f"it marks parts of {cells.shape} cells by number. {SAVE_AS_XDMF}")
    rows = entities.reshape(-1, entities.shape[2])
    if places is None:
        nodes = rows if dim == cells.dim else _by_index(rows, tags, cells, regions)
        _check_count(len(tags), len(nodes))
        return Block(shape, nodes, numbered(tags))
    if places.min() < 0 or (places.max(axis=0) >= entities.shape[:2]).any():
        raise AnotherMesh("it marks cells that this one does not have")
    nodes = entities[places[:, 0], places[:, 1]]
    if is_whole:
        _, first, copy_of = np.unique(row_keys(nodes), return_index=True, return_inverse=True)
        # A list that fills the first cells and then stops was written for a smaller mesh.
        if len(places) == (places[:, 0].max() + 1) * entities.shape[1]:
            _check_count(len(first), len(np.unique(row_keys(rows))))
        if (tags[first][copy_of] != tags).any():
            raise AnotherMesh("it gives different tags to what is one entity here")
        nodes, tags = nodes[first], tags[first]
    return Block(shape, nodes, numbered(tags))


def _check_count(tagged: int, held: int) -> None:
    if tagged != held:
        raise AnotherMesh(f"it has tags for {tagged} entities and this one has {held}")


def _by_index(
    rows: np.ndarray, tags: np.ndarray, cells: Block, regions: np.ndarray | None
) -> np.ndarray:
    """Early versions count entities as the cells bring them up, and later ones by their vertices.

    A file does not say which, but only one of the two puts its groups on the boundary.
    """
    _, first, copy_of, uses = np.unique(
        row_keys(rows), return_index=True, return_inverse=True, return_counts=True
    )
    _check_count(len(tags), len(first))
    orders = [np.arange(len(first)), np.argsort(first)]
    if rows.shape[1] == 1 or np.array_equal(tags[orders[1]], tags):
        return rows[first]
    is_border = uses == 1
    if regions is not None:
        around = regions.repeat(len(rows) // len(regions))
        is_border[copy_of[around != around[first][copy_of]]] = True
    groups = [places for number, places in by_value(tags) if number > 0]
    scores = [sum(len(g) for g in groups if is_border[order[g]].all()) for order in orders]
    best, other = max(scores), min(scores)
    chance = is_border.mean() ** (best - other)
    is_clear = chance < (CHANCE_FOR_ALL if best == sum(map(len, groups)) else CHANCE_FOR_SOME)
    if rows.shape[1] != cells.dim or not is_clear:
        raise FuncviError(
            "versions of DOLFIN number facets and edges differently, and its tags do not show "
            f"which one wrote it. {SAVE_AS_XDMF}"
        )
    return rows[first[orders[scores.index(best)]]]
