"""Copies of vector entries and matrix rows that other ranks own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from funcvi.runtime.parallel import Indices, Ranks


class Exchange:
    """A fixed pattern of messages: these entries go out, in rank order, and so many come in."""

    def __init__(self, ranks: Ranks, outgoing: list[Indices], incoming: list[int]) -> None:
        self._comm = ranks.comm
        self._entries = np.concatenate(outgoing)
        self._sent = [len(entries) for entries in outgoing]
        self._received = incoming

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        received = np.empty(sum(self._received), dtype=values.dtype)
        self._comm.Alltoallv([values[self._entries], self._sent], [received, self._received])
        return received


class Halo:
    """A local numbering: the `size` owned entries, then the `ghosts`, given by global index."""

    def __init__(self, ranks: Ranks, size: int, ghosts: Indices | None = None) -> None:
        self.ranks, self.size = ranks, size
        self.ghosts = np.zeros(0, np.int64) if ghosts is None else ghosts.astype(np.int64)
        self.offsets = offsets = np.cumsum([0, *ranks.gather(size)])
        self.start, self.global_size = int(offsets[ranks.rank]), int(offsets[-1])
        if ranks.size > 1:
            order = np.argsort(self.ghosts)
            self._arrival = np.argsort(order)
            wanted = np.split(
                self.ghosts[order], np.searchsorted(self.ghosts[order], offsets[1:-1])
            )
            self._asked = [entries - self.start for entries in ranks.comm.alltoall(wanted)]
            self._exchange = Exchange(ranks, self._asked, [len(entries) for entries in wanted])

    @classmethod
    def covering(
        cls, ranks: Ranks, size: int, rows: sparse.csr_array, first: Indices | None = None
    ) -> tuple["Halo", sparse.csr_array]:
        """The halo that `rows`, with global columns, need, and `rows` in its numbering.

        The ghosts in `first` keep their places.
        """
        if ranks.size == 1:
            return cls(ranks, size), rows
        start = sum(ranks.gather(size)[: ranks.rank])
        foreign = np.flatnonzero((rows.indices < start) | (rows.indices >= start + size))
        first = np.zeros(0, np.int64) if first is None else first
        ghosts = np.concatenate([first, np.setdiff1d(rows.indices[foreign], first)])
        order = np.argsort(ghosts)
        columns = (rows.indices - start).astype(np.int32)
        columns[foreign] = size + order[np.searchsorted(ghosts[order], rows.indices[foreign])]
        return cls(ranks, size, ghosts), csr(rows.data, columns, rows.indptr, size + len(ghosts))

    @property
    def global_indices(self) -> Indices:
        return np.concatenate([np.arange(self.start, self.start + self.size), self.ghosts])

    def owners(self, indices: Indices) -> Indices:
        """The rank of each global index."""
        return np.searchsorted(self.offsets, indices, "right") - 1

    def globalize(self, rows: sparse.csr_array) -> sparse.csr_array:
        """`rows`, with their columns in the global numbering."""
        if self.ranks.size == 1:
            return rows
        return csr(rows.data, self.global_indices[rows.indices], rows.indptr, self.global_size)

    def extend(self, owned: NDArray[Any]) -> NDArray[Any]:
        """The owned entries followed by the ghosts; with one rank, the same array."""
        if self.ranks.size == 1:
            return owned
        return np.concatenate([owned, self._exchange(owned)[self._arrival]])

    def update(self, local: NDArray[Any]) -> None:
        """Overwrite the ghosts of an extended array with their owners' values."""
        if self.ranks.size > 1:
            local[self.size :] = self._exchange(local)[self._arrival]

    def append_ghost_rows(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The owned `rows`, with global columns, followed by those of the ghosts."""
        if self.ranks.size == 1:
            return rows
        parts = self.ranks.comm.alltoall([rows[asked] for asked in self._asked])
        return sparse.vstack(
            [rows, sparse.vstack(parts, format="csr")[self._arrival]], format="csr"
        )

    def ghost_row_exchange(self, indptr: Indices) -> Exchange:
        """Carries the values of owned rows to their copies. The ghosts must be sorted."""
        positions = csr(np.arange(indptr[-1]), np.zeros(indptr[-1], np.int32), indptr, 1)
        outgoing = [positions[asked].data for asked in self._asked]
        incoming = self.ranks.comm.alltoall([len(entries) for entries in outgoing])
        return Exchange(self.ranks, outgoing, incoming)


def csr(data: NDArray[Any], indices: Indices, indptr: Indices, columns: int) -> sparse.csr_array:
    """A CSR array on these very values, with 32-bit indices."""
    parts = data, indices.astype(np.int32, copy=False), indptr.astype(np.int32, copy=False)
    return sparse.csr_array(parts, shape=(len(indptr) - 1, columns))
