"""The fields of a space: the subspaces of a mixed one, each with units of its own."""

from collections.abc import Iterator

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Mask, Vector


class Fields:
    """`labels` numbers each unknown's field and `components` its component, or is −1 for none.

    The methods return an array with one number for each field.
    """

    def __init__(self, gram: Matrix, labels: Indices, components: Indices) -> None:
        self._gram, self._ranks = gram, gram.ranks
        self.labels, self._components = labels, components
        self.count = int(self._ranks.max(labels.astype(float))) + 1
        self._is_plain = not self._ranks.any(components)

    @property
    def has_vectors(self) -> bool:
        """Whether some field has several components."""
        return self._ranks.max(self._components.astype(float)) >= self.count

    def masks(self) -> Iterator[Mask]:
        return (self.labels == index for index in range(self.count))

    def parts(self, x: Vector) -> list[Vector]:
        """`x` in one field at a time, and zero in the others."""
        return [x] if self.count == 1 else [np.where(mask, x, 0.0) for mask in self.masks()]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each field's value, at its unknowns."""
        if self.count == 1:
            return np.broadcast_to(values, self.labels.shape)
        return values[self.labels]

    def sums(self, x: np.ndarray) -> Vector:
        return self._ranks.sums([part.sum() for part in self.parts(x)])

    def peaks(self, x: Vector) -> Vector:
        return self._ranks.peaks(*self.parts(x))

    def norms(self, x: Vector) -> Vector:
        return np.sqrt(
            np.abs(self._ranks.sums([part @ (self._gram @ part) for part in self.parts(x)]))
        )

    def rough_norms(self, x: Vector) -> Vector:
        """The norms of `x` with its signs scrambled, which is how its rounding errors look."""
        return np.sqrt(self.sums(x * x * self._gram.diagonal))

    def centred(self, x: Vector) -> Vector:
        """`x` less the mean of each component."""
        if self._is_plain:
            return x - self._ranks.sum(x.sum()) / self._gram.halo.global_size
        centred = x.copy()
        for index in range(int(self._ranks.max(self._components.astype(float))) + 1):
            mask = self._components == index
            total, count = self._ranks.sums([x.sum(where=mask), mask.sum()])
            np.subtract(centred, total / max(count, 1), out=centred, where=mask)
        return centred


def ratios(a: Vector, b: Vector) -> Vector:
    """a/b for sizes, where 0/0 is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(a == 0, 0.0, a / b)
