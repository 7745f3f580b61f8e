"""A barrier's rows in Newton's system. Soft rows are eliminated, and stiff ones are kept.

To eliminate a stiff row would add so much to the matrix that rounding would hide its soft modes.
"""

import os
from functools import partial

import numpy as np
from scipy import sparse

from funcvi.affine.barriers import Barrier, Cone
from funcvi.affine.maps import SHORT_ROW, PointMap, Values
from funcvi.affine.terms import Sphere
from funcvi.linalg.halo import csr, on_used_columns
from funcvi.linalg.matrix import NOISE, TINY, Matrix
from funcvi.runtime.parallel import Mask, Vector

KEEP = int(os.environ.get("KEEP", 0))
DELTA=NOISE


class Rows:
    """`give` is how far a force of 1 moves each point, by the unknowns' `stiffness` alone."""

    def __init__(self, points: PointMap, barrier: Barrier, stiffness: Vector) -> None:
        self.map, self.barrier, self.give = points, barrier, points.squares(1 / stiffness)
        entries = np.diff(points.matrix.rows.indptr).reshape(points.width, points.count).max(axis=0)
        is_single = (entries == 1) & (points.width == 1)  # it adds to the diagonal, and hides nothing
        self._is_long, self.is_short = entries > SHORT_ROW, (entries <= SHORT_ROW) & ~is_single

    def change(self, step: Vector) -> Values:
        return self.map @ step

    def spread(self, forces: Values) -> Vector:
        return self.map.spread(forces)

    def gross(self, forces: Values) -> Vector:
        """The same without signs."""
        return self.map.transpose.magnitude(forces.ravel())

    def pairing(self, forces: Values, values: Values) -> Vector:
        return (forces * values).sum(axis=0)

    def assemble(self, compliance: Values, delta: float) -> tuple[sparse.csr_array, sparse.csr_array, Vector]:
        """What the soft rows add to the matrix; the stiff rows; and their compliance."""
        points, axis = self.map, self.barrier.axis
        frame = np.broadcast_to(np.eye(points.width)[:, :, None], (points.width, *self.barrier.z.shape))
        if axis is not None:
            frame = np.concatenate([axis[None], frame - axis[:, None] * axis])
        self.stiff = (compliance < delta * self.give * self.is_short) & frame.any(axis=1)
        keep = self.stiff & (self.stiff.sum() < KEEP)
        self._frame, self._kept = frame, self._is_long & frame.any(axis=1) | keep
        compliance = compliance + np.where(self.is_short & ~keep, delta, DELTA) * self.give
        self._stiffness = ~self._kept / compliance
        added = points.weighted(np.einsum("kin,kjn->ijn", frame * self._stiffness[:, None], frame))
        return added, self._chosen(self._kept), compliance[self._kept]

    def _chosen(self, kept: Mask) -> sparse.csr_array:
        (row, at), (width, count) = np.nonzero(kept), self.barrier.z.shape
        columns, starts = at[:, None] + count * np.arange(width), width * np.arange(len(at) + 1)
        mixer = csr(self._frame[row, :, at].ravel(), columns.ravel(), starts, width * count)
        return on_used_columns(self.map.ranks, mixer.__matmul__, self.map.rows)

    def loads(self, e: Values) -> tuple[Vector, Vector]:
        """The force of the soft rows, and the stiff rows' e."""
        return self.spread(self.barrier.joined(self._stiffness * e)), e[self._kept]

    def rises(self, step: Vector, e: Values, kept: Vector) -> Values:
        """Δλ in every row."""
        rises = self._stiffness * (np.einsum("kin,in->kn", self._frame, self.map @ step) + e)
        rises[self._kept] = kept
        return rises


class BallRows(Rows):
    """One cone, whose vector is the whole point, in the inner product G. It has the stiffness
    across its axis in every direction, and one row on rank 0 adds the rest along the axis."""

    barrier: Cone

    def __init__(self, sphere: Sphere, x: Vector, stiffness: Vector, is_free: Mask) -> None:
        self._gram, self._ranks, self._is_free = sphere.gram, sphere.gram.ranks, is_free
        z, radius = (x - sphere.centre)[:, None], np.array([sphere.radius])
        self.barrier = Cone(z, radius, False, self.pairing, self._ranks.size)
        self.give = np.array([self._ranks.max(sphere.gram.diagonal * is_free / stiffness)])

    def change(self, step: Vector) -> Values:
        return step[:, None]

    def spread(self, forces: Values) -> Vector:
        return self._gram @ forces[:, 0] * self._is_free

    def gross(self, forces: Values) -> Vector:
        return self._gram.magnitude(forces[:, 0]) * self._is_free

    def pairing(self, forces: Values, values: Values) -> Vector:
        return np.array([self._ranks.dot(forces[:, 0], self._gram @ values[:, 0])])

    def assemble(self, compliance: Values, delta: float) -> tuple[sparse.csr_array, sparse.csr_array, Vector]:
        self.stiff = np.zeros(compliance.shape, bool)
        self._across = 1 / self._ranks.max(compliance[1:])
        rest = max(1 / compliance[0, 0] - self._across, NOISE * self._across)
        normal = sparse.csr_array(self.spread(self.barrier.axis)[None])
        row, mine = PointMap.from_columns(normal, np.zeros(1, int), self._ranks)
        added = self._gram.scaled(self._across).global_rows()
        return added, row.rows, (1 / rest + DELTA * self.give)[mine]

    def loads(self, e: Values) -> tuple[Vector, Vector]:
        return self.spread(self._across * self.barrier.joined(e)), e[: self._ranks.rank == 0, 0]

    def rises(self, step: Vector, e: Values, kept: Vector) -> Values:
        rises = self._across * (self.barrier.split(step[:, None]) + e)
        rises[0] += self._ranks.sum(kept.sum())
        return rises
