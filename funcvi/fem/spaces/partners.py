"""Matching the nodes on the sides of a periodic mesh."""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh

from funcvi.errors import FuncviError
from funcvi.fem import elements, numbering
from funcvi.fem.compat import geometry_dofmap
from funcvi.fem.coordinates import place
from funcvi.fem.facet_measures import cells_beside
from funcvi.runtime.checks import real_array
from funcvi.runtime.parallel import Indices, Mask, Ranks

SAME_POINT = 1e-3  # of the shortest distance between two nodes of a cell at the boundary
MOST_CORNERS, MIXTURE = 4, np.sqrt([1, 1 / 2, 1 / 3])  # of a facet; and of a point's coordinates
RULE = "It must send each point of one side to its partner, and every other point to itself."
UNMATCHED = (
    "The periodic sides do not match: the {} at {{}} is sent to {{}}, where the boundary has none. "
    "Check the map, or mesh both sides alike, as Gmsh's setPeriodic does."
)


def partners(V: Any, periodic: Any) -> Indices:
    """For each owned node of V, the global number of its partner, or else its own."""
    if not callable(periodic):
        raise FuncviError(f"periodic must be one function, for all the directions. {RULE}")
    sides, nodes = _Sides(V.mesh, periodic), V.dofmap.index_map
    sides.match_facets(has_vectors=any(map(_is_vector, numbering.fields(V))))
    found = np.arange(*nodes.local_range)
    # Each component of a mixed element has nodes of its own; those of a vector share theirs.
    for leaf in numbering.leaves(V)[: None if V.ufl_element().is_mixed else 1]:
        if _is_shared_by_cells(leaf):
            own, points, is_outer = _nodes_of(V, leaf, sides.facets)
            found[own] = sides.match_nodes(points, is_outer, found[own])
    return found


def _is_vector(field: Any) -> bool:
    return field.mesh.geometry.dim in ufl.TestFunction(field).ufl_shape


def _is_shared_by_cells(leaf: Any) -> bool:
    element = leaf.ufl_element()
    if element.is_quadrature or not any(map(any, element.num_entity_dofs[:-1])):
        return False
    if not elements.holds_values(leaf):
        raise FuncviError(
            f"The coefficients of {element} are not values, so funcvi cannot make it periodic. "
            "Use a Lagrange or a Bernstein element."
        )
    return True


def _nodes_of(V: Any, leaf: Any, facets: Indices) -> tuple[Indices, np.ndarray, Mask]:
    """The leaf's owned nodes, their places, and whether they lie on the boundary."""
    mesh, width = V.mesh, V.dofmap.index_map_bs
    by_cell = numbering.cell_unknowns(leaf) // width
    nodes, first = np.unique(by_cell, return_index=True)
    is_owned = nodes < V.dofmap.index_map.size_local
    cells, which = np.divmod(first[is_owned], by_cell.shape[1])
    outer = fem.locate_dofs_topological(leaf, mesh.topology.dim - 1, facets) // width
    points = _placed(mesh, cells, elements.reference_nodes(leaf), which)
    return nodes[is_owned], points, np.isin(nodes[is_owned], outer)


def _placed(mesh: Any, cells: Indices, reference: np.ndarray, which: Indices) -> np.ndarray:
    """A row of coordinates for one of the `reference` points in each of these cells."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    shares = element.tabulate(0, np.ascontiguousarray(reference))[0, :, :, 0]
    return np.einsum("pn,pnk->pk", shares[which], mesh.geometry.x[geometry_dofmap(mesh)[cells]])


class _Sides:
    """The user's map on the boundary of a mesh."""

    def __init__(self, mesh: Any, periodic: Any) -> None:
        self._mesh, self._map, self._ranks = mesh, periodic, Ranks(mesh.comm)
        dim = mesh.topology.dim - 1
        mesh.topology.create_connectivity(dim, dim + 1)
        self.facets = dmesh.exterior_facet_indices(mesh.topology)
        self._cells, self._sides = cells_beside(mesh, dim, self.facets)
        nodes = mesh.geometry.x[geometry_dofmap(mesh)[self._cells]]
        a, b = np.triu_indices(nodes.shape[1], 1)
        lengths = np.linalg.norm(nodes[:, a] - nodes[:, b], axis=2)
        self._tolerance = SAME_POINT * -self._ranks.max(-lengths)

    def match_facets(self, has_vectors: bool) -> None:
        """If only nodes were matched, the other side could have more of them, or other edges."""
        cell = self._mesh.basix_cell()
        corners = [basix.geometry(cell)[each] for each in basix.topology(cell)[-2]]
        middles = np.array([each.mean(axis=0) for each in corners])
        beside = (middles + np.array([each[0] for each in corners])) / 2
        points = _placed(self._mesh, self._cells, middles, self._sides)
        images, moves = self._images(points)
        # Two facets whose corners come to rest at the same points have the same mark.
        ends = [np.array([each[k % len(each)] for each in corners]) for k in range(MOST_CORNERS)]
        counts = np.array(list(map(len, corners)))[self._sides]
        marks = (
            sum(
                self._images(_placed(self._mesh, self._cells, each, self._sides))[0]
                @ MIXTURE
                * (k < counts)
                for k, each in enumerate(ends)
            )
            / counts
        )
        found = self._values_at(
            points[moves], images[moves], points[~moves], marks[~moves], "facet"
        )
        self._refuse(
            np.abs(found - marks[moves]) > 3 * self._tolerance,
            "periodic moves the facet at {}, but does not send its corners to its partner's. "
            "It must move the edges and corners of a side too, and the two sides must match.",
            points[moves],
        )
        if has_vectors:
            near = _placed(self._mesh, self._cells[moves], beside, self._sides[moves])
            turn = self._images(near)[0] - near - (images - points)[moves]
            self._refuse(
                _lengths(turn) > self._tolerance,
                "periodic turns or mirrors the side at {}, so a vector's components would have to "
                "turn too. For vectors and tensors, funcvi takes only maps that shift.",
                near,
            )

    def match_nodes(self, points: np.ndarray, is_outer: Mask, numbers: Indices) -> Indices:
        """The number of each node's partner, or else its own."""
        images, moves = self._images(points)
        self._refuse(moves & ~is_outer, "periodic moves {}, inside the domain. " + RULE, points)
        if not self._ranks.any(moves):
            raise FuncviError(f"periodic moves no node. {RULE}")
        stays, found = is_outer & ~moves, numbers.copy()
        found[moves] = self._values_at(
            points[moves], images[moves], points[stays], numbers[stays], "node"
        )
        return found

    def _images(self, points: np.ndarray) -> tuple[np.ndarray, Mask]:
        """Where the points come to rest, and which move. A corner may take a step for each axis."""
        images = points.copy()
        is_moving = np.ones(len(points), bool)
        for _ in range(self._mesh.topology.dim + 1):
            last = images[is_moving]
            images[is_moving] = self._called(last)
            is_moving[is_moving] = ~(_lengths(images[is_moving] - last) <= self._tolerance)
        self._refuse(is_moving, "periodic moves {}, and its partner too. " + RULE, points)
        return images, _lengths(images - points) > self._tolerance

    def _called(self, points: np.ndarray) -> np.ndarray:
        with self._ranks.together():
            if not len(points):
                return points
            images = np.atleast_2d(real_array("The value of periodic", self._map(points.T.copy())))
            if images.shape not in ((3, len(points)), (self._mesh.geometry.dim, len(points))):
                raise FuncviError(
                    f"periodic gave shape {images.shape} for {len(points)} points. It must give "
                    "their partners, with the rows x[0], x[1] and x[2], as it gets them."
                )
            return np.pad(images.T, ((0, 0), (0, 3 - len(images))))

    def _values_at(
        self,
        points: np.ndarray,
        images: np.ndarray,
        known: np.ndarray,
        values: np.ndarray,
        what: str,
    ) -> np.ndarray:
        """The value of the `known` point at each image, on whichever rank that is."""
        from scipy.spatial import KDTree  # slow to import, and few spaces are periodic

        ranks = self._ranks
        wanted = ranks.gather(images)
        _, nearest = KDTree(known).query(
            np.concatenate(wanted), distance_upper_bound=self._tolerance
        )
        found = ranks.maxima(np.append(values, -np.inf)[nearest])
        found = np.split(found, np.cumsum([len(each) for each in wanted]))[ranks.rank]
        self._refuse(found == -np.inf, UNMATCHED.format(what), points, images)
        return found

    def _refuse(self, is_wrong: Mask, message: str, *points: np.ndarray) -> None:
        """`message` has a `{}` for the first wrong row of each array of points."""
        with self._ranks.together():
            if is_wrong.any():
                places = (place(self._mesh, each[is_wrong.argmax()], digits=6) for each in points)
                raise FuncviError(message.format(*places))


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=1)
