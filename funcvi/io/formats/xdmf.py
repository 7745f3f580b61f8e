"""The grids of an XDMF file: a mesh or its parts, tags, and time steps."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.formats import xdmf_cells
from funcvi.io.formats.text import xml_tree
from funcvi.io.formats.vtk_cells import Cells
from funcvi.io.formats.xdmf_groups import listed_groups
from funcvi.io.formats.xdmf_items import Document, Node
from funcvi.io.listing import Block, Label, Listing, joined, numbered, warn
from funcvi.io.tag_arrays import Context, chosen


class Part(NamedTuple):
    """A grid with cells of its own or included ones."""

    grid: Node
    topology: Node
    geometry: Node | None
    is_time_step: bool


def read(data: bytes, path: Path, context: Context) -> Listing:
    document = Document(data, path, {})
    domains = Node(document.root, document).children("Domain")
    wholes = [list(_parts(grid, False)) for domain in domains for grid in domain.children("Grid")]
    # The grid that holds the cells decides their order, and not one that includes them.
    wholes.sort(key=lambda parts: all(each.grid.element.find("Topology") is None for each in parts))
    reader = _Reader(document, context)
    # Grids on the same points make one mesh, as do the parts of one collection.
    meshes: dict[object, list[Listing]] = {}
    for parts in filter(None, wholes):
        sources = tuple(dict.fromkeys(_source(part.geometry) for part in parts))
        pieces = [reader.listing(part) for part in parts]
        meshes.setdefault(sources, []).append(_together(pieces))
        reader.finish_grid()
    if not meshes:
        raise FuncviError("it holds no grid with a topology. Save the mesh into it")
    listings = [_together(each) for each in meshes.values()]
    main = max(listings, key=lambda each: (len(each.points) > 0, each.dim))
    return replace(main, companions=[each for each in listings if each is not main])


def _parts(grid: Node, is_time_step: bool) -> Iterator[Part]:
    if grid.get("GridType").lower() == "subset":
        warn(f"The XDMF subset '{grid.get('Name')}' is not taken for a group. Save it as tags.")
    elif grid.get("CollectionType").lower() == "temporal" and grid.child("Grid"):
        steps = (list(_parts(step, True)) for step in grid.children("Grid"))
        first = next(steps)
        if not all(_is_same_mesh(first, step) for step in steps):
            warn("The mesh in the file changes with time. That of the first step is read.")
        yield from first
    elif grid.child("Grid"):
        for child in grid.children("Grid"):
            yield from _parts(child, is_time_step)
    elif topology := grid.child("Topology"):
        is_time_step = is_time_step or bool(grid.child("Time"))
        yield Part(grid, topology, grid.child("Geometry"), is_time_step)


def _source(node: Node | None) -> object:
    """Equal for elements that take their numbers from the same place."""
    if node is None:
        return None
    return tuple(
        (item.document.path, item.text, item.get("Seek"), _source(item))
        for item in node.children("DataItem")
    )


def _is_same_mesh(first: list[Part], second: list[Part]) -> bool:
    def is_same(one: Node | None, other: Node | None) -> bool:
        if not one or not other or one == other or _source(one) == _source(other):
            return True
        pairs = zip(one.children("DataItem"), other.children("DataItem"), strict=False)
        return all(np.array_equal(a.values(), b.values()) for a, b in pairs)

    return len(second) in (0, len(first)) and all(
        is_same(a.geometry, b.geometry) and is_same(a.topology, b.topology)
        for a, b in zip(first, second, strict=False)
    )


def _together(listings: list[Listing]) -> Listing:
    on_points: dict[int, Listing] = {}
    for each in listings:
        whole = on_points.setdefault(id(each.points), Listing(each.points, []))
        whole.blocks.extend(each.blocks)
        for name, nodes in each.node_sets.items():
            whole.node_sets[name] = np.append(nodes, whole.node_sets.get(name, nodes[:0]))
    return joined(list(on_points.values()))


class _Reader:
    def __init__(self, document: Document, context: Context) -> None:
        self._context, self._names = context, _gmsh_names(document)
        self._points: dict[object, np.ndarray] = {None: np.zeros((0, 3))}
        self._cells: dict[object, list[Cells]] = {}
        self._dim = 0  # the highest so far
        # The tag sets of earlier grids and of this one, by dimension and name.
        self._earlier: dict[tuple[int, str], np.ndarray] = {}
        self._current: dict[tuple[int, str], np.ndarray] = {}

    def finish_grid(self) -> None:
        self._earlier |= self._current

    def listing(self, part: Part) -> Listing:
        is_repeated = part.topology in self._cells
        if not is_repeated:
            self._cells[part.topology] = xdmf_cells.cells(part.topology)
        if (source := _source(part.geometry)) not in self._points and part.geometry:
            self._points[source] = xdmf_cells.points(part.geometry)
        kinds = self._cells[part.topology]
        dim = Listing(np.zeros(0), [Block(each.shape, each.nodes) for each in kinds]).dim
        count = max((each.places.max(initial=-1) + 1 for each in kinds), default=0)
        arrays = xdmf_cells.cell_arrays(part.grid, count)
        if (groups := listed_groups(part.grid, arrays)) is not None:
            return Listing(self._points[source], [Block(kinds[0].shape, kinds[0].nodes, groups)])
        tag_sets = self._tag_sets(part, arrays, dim)
        sets: dict[str, dict[str, np.ndarray]] = {"cell": {}, "node": {}}
        for each in part.grid.children("Set"):
            if (kind := each.get("SetType", "Type").lower()) in sets:
                sets[kind][each.get("Name") or "set"] = each.array().astype(np.int64).ravel()
            else:
                warn(f"The XDMF {kind} set '{each.get('Name')}' is not read. Save it as tags.")
        blocks = [
            self._block(xdmf_cells.in_saved_order(each, arrays), tag_sets, sets["cell"])
            for each in kinds
            if tag_sets or sets["cell"] or not is_repeated
        ]
        self._dim = max(self._dim, dim)
        return Listing(self._points[source], blocks, sets["node"])

    def _tag_sets(
        self, part: Part, arrays: dict[str, np.ndarray], dim: int
    ) -> dict[str, np.ndarray]:
        # DOLFINx names a grid of tags after them, and FEniCS puts facet tags after their mesh.
        is_for_tags = part.grid.get("Name") in arrays or dim < self._dim
        context = Context.TAGS if is_for_tags else self._context
        if part.is_time_step and self._context is not Context.TAGS:
            context = Context.RESULTS
        tag_sets = {}
        for name, tags in chosen(arrays, context).items():
            if part.is_time_step and np.array_equal(self._earlier.get((dim, name), ()), tags):
                continue
            while (dim, name) in self._earlier:
                name += "+"
            tag_sets[name] = self._current[dim, name] = tags
        return tag_sets

    def _block(
        self, cells: Cells, tag_sets: dict[str, np.ndarray], sets: dict[str, np.ndarray]
    ) -> Block:
        block = Block(cells.shape, cells.nodes)
        groups = {
            label._replace(name=self._names.get((block.dim, label.number), "") * (place == 0)): rows
            for place, name in enumerate(sorted(tag_sets, key=lambda n: n != "gmsh:physical"))
            for label, rows in numbered(tag_sets[name][cells.places], name).items()
        }
        for name, places in sets.items():
            if len(rows := np.flatnonzero(np.isin(cells.places, places))):
                groups[Label(name=name)] = rows
        return block._replace(groups=groups)


def _gmsh_names(document: Document) -> dict[tuple[int, int | None], str]:
    """Names that meshio may have kept from Gmsh."""
    return {
        (int(entry.attrib["dim"]), int(entry.text or 0)): entry.attrib["key"]
        for information in document.root.iter("Information")
        if "<map " in (information.text or "")
        for entry in xml_tree((information.text or "").strip().encode())
    }
