"""All the cells of a mesh of an interval, on every rank, since an integral joins them all."""

from typing import Any

import numpy as np
from scipy import sparse

from funcvi.errors import FuncviError
from funcvi.fem.compat import geometry_dofmap
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Ranks, Vector


def gauss(count: int) -> tuple[Vector, Vector]:
    """The points and weights of Gauss's rule on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


class Cells:
    """Numbered rank by rank. A place in a cell is the share of its length from its left end."""

    def __init__(self, V: Any) -> None:
        mesh, nodes = V.mesh, V.dofmap.index_map
        if mesh.geometry.dim != 1 or geometry_dofmap(mesh).shape[1] != 2:
            raise FuncviError(
                "An Integral needs a mesh of an interval, with straight cells. Use interval(n), "
                "or assemble the matrix yourself and give it to Affine."
            )
        if V.ufl_element().is_mixed or V.ufl_element().is_quadrature:
            raise FuncviError("An Integral needs one polynomial element, and no mixed one.")
        self.ranks, count = Ranks(mesh.comm), mesh.topology.index_map(1).size_local
        mine = V.dofmap.list[:count]
        ends = mesh.geometry.x[geometry_dofmap(mesh)[:count], 0]
        ends, self.nodes = map(self.gathered, (ends, nodes.local_to_global(mine.ravel())))
        self.nodes = self.nodes.reshape(len(ends), mine.shape[1])
        self.left, self.length = ends.min(axis=1), np.ptp(ends, axis=1)
        self.order = np.argsort(self.left)
        self.my_cells = slice(*self.ranks.offsets(count)[self.ranks.rank :][:2])
        self.my_nodes, self.node_count = slice(*nodes.local_range), nodes.size_global
        self.degree, self.width = V.ufl_element().embedded_superdegree, V.dofmap.index_map_bs
        self._is_reversed, self._element = ends[:, 0] > ends[:, 1], V.element.basix_element

    def __len__(self) -> int:
        return len(self.left)

    def gathered(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate(self.ranks.gather(values))

    def points(self, cells: Indices, places: Vector) -> np.ndarray:
        return self.left[cells, None] + self.length[cells, None] * places

    def basis(self, cells: Indices, places: Vector) -> np.ndarray:
        """The basis functions times the cell's length, by cell, place and function."""
        both = [self._element.tabulate(0, t[:, None])[0, :, :, 0] for t in (places, 1 - places)]
        return np.array(both)[self._is_reversed[cells].astype(int)] * self.length[cells, None, None]

    def integrals(self) -> sparse.csr_array:
        """Takes the values at the nodes to the integral over each cell."""
        everywhere, (places, weights) = np.arange(len(self)), gauss(self.degree + 1)
        return self.spread((weights @ self.basis(everywhere, places))[:, None])

    def spread(self, values: np.ndarray) -> sparse.csr_array:
        """From values by cell, row and basis function, to all those rows by node."""
        columns = np.broadcast_to(self.nodes[:, None], values.shape).ravel()
        starts = np.arange(0, values.size + 1, values.shape[2])
        shape = len(starts) - 1, self.node_count
        return sparse.csr_array((values.ravel(), columns, starts), shape=shape)

    def assembled(self, blocks: np.ndarray, first: Indices, second: Indices) -> sparse.csr_array:
        """The matrix by nodes that has a block for each pair of cells."""
        rows, columns = np.broadcast_arrays(self.nodes[first, :, None], self.nodes[second, None])
        entries = blocks.ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, shape=(self.node_count,) * 2)

    def matrix(self, my_rows: Any, my_columns: slice) -> Matrix:
        """The same for each component."""
        rows = sparse.csr_array(my_rows)
        rows = sparse.kron(rows, sparse.eye_array(self.width), "csr") if self.width > 1 else rows
        return Matrix.from_rows(rows, self.ranks, self.width * (my_columns.stop - my_columns.start))
