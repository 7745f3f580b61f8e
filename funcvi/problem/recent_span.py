"""The span of the last few answers of a solver, in which its next answer nearly lies."""

from functools import reduce
from math import hypot

import numpy as np

from funcvi.linalg.gram_schmidt import orthogonalised
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import NOISE
from funcvi.spaces.base import Space

LEAST_SQUARE = 1e-280  # below this, a square has lost digits to underflow


class RecentSpan:
    """One span for each field, or else a large field would choose the guess for a small one."""

    def __init__(self, space: Space, kept: int) -> None:
        self._parts = (lambda x: [x]) if _couples_fields(space) else space.fields.parts
        self._spans = [_Span(space, kept) for _ in self._parts(np.zeros(space.size))]
        self.is_empty = True

    def nearest(self, g: Vector) -> Vector:
        """The best approximation in the span to the Riesz representative of `g`."""
        return reduce(np.add, [span.nearest(g) for span in self._spans])

    def add(self, direction: Vector) -> float:
        """Returns the direction's norm."""
        self.is_empty = False
        return hypot(*map(_Span.add, self._spans, self._parts(direction)))


def _couples_fields(space: Space) -> bool:
    masks = space.fields.masks() if space.fields.count > 1 else ()
    return space.ranks.any(
        [space.gram.magnitude(mask.astype(float))[~mask].any() for mask in masks]
    )


class _Span:
    """An orthonormal basis of the last `kept` directions, and of up to as many before them."""

    def __init__(self, space: Space, kept: int) -> None:
        self._space, self._kept = space, kept
        self._rows, self._count = np.empty((2 * kept, space.size)), 0
        self._recent = np.zeros((2 * kept, 0))  # each column is a direction, in the basis

    def nearest(self, g: Vector) -> Vector:
        return self._space.ranks.sums(self._basis @ g) @ self._basis

    def add(self, direction: Vector) -> float:
        if self._count == len(self._rows):
            self._forget_the_old()
        shares = np.zeros(len(self._rows))
        rest, shares[: self._count] = orthogonalised(direction, self._basis, self._space.gram)
        if not np.isfinite((square := self._space.inner(rest, rest)) + shares @ shares):
            return np.inf
        if square > max(NOISE**2 * float(shares @ shares), LEAST_SQUARE):
            shares[self._count] = np.sqrt(square)
            self._rows[self._count] = rest / shares[self._count]
            self._count += 1
        self._recent = np.column_stack([self._recent, shares])[:, -self._kept :]
        return float(np.linalg.norm(shares))

    @property
    def _basis(self) -> np.ndarray:
        return self._rows[: self._count]

    def _forget_the_old(self) -> None:
        rotation, recent = np.linalg.qr(self._recent)
        self._rows[: self._kept], self._count = rotation.T @ self._rows, self._kept
        self._recent = np.vstack([recent, np.zeros_like(recent)])
