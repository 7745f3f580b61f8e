"""A barrier's rows in Newton's system. Most are eliminated, and long or stiff ones may be kept."""

import numpy as np
from scipy import sparse

from funcvi.affine.barriers import Barrier
from funcvi.affine.cones import DiscCone
from funcvi.affine.maps import SHORT_ROW, PointMap, Values
from funcvi.affine.terms import Sphere
from funcvi.linalg.halo import csr, on_used_columns
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.rounding import NOISE

# What the eliminated rows add to the matrix; the kept rows; and their compliance.
type Assembled = tuple[sparse.csr_array, sparse.csr_array, Vector]


class Rows:
    """`give` is how far a force of 1 moves each point, by the unknowns' `stiffness` alone.

    No row is stiffer than 1/(NOISE·give), since rows may repeat each other.
    """

    share = 1.0  # of each point, which this rank counts
    weight = 1.0  # on the central path, s∘y = weight·μ

    def __init__(self, points: PointMap, barrier: Barrier, stiffness: Vector) -> None:
        self.map, self.barrier, self.give = points, barrier, points.squares(1 / stiffness)
        entries = np.diff(points.matrix.rows.indptr).reshape(barrier.z.shape).max(axis=0)
        self._is_long = entries > SHORT_ROW
        # One that sees a single unknown only adds to the diagonal, where it hides nothing.
        self._may_hide = ~self._is_long & ((entries > 1) | (points.width > 1))

    @property
    def cones(self) -> float:
        return self.share * self.weight * len(self.give) * self.barrier.has_slack

    def held(self, step: Vector) -> Mask:
        return self.give * self.barrier.reserve() >= self.barrier.room(self.change(step))

    def change(self, step: Vector) -> Values:
        return self.map @ step

    def spread(self, forces: Values) -> Vector:
        return self.map.spread(forces)

    def gross(self, forces: Values) -> Vector:
        """The same without signs."""
        return self.map.transpose.magnitude(forces.ravel())

    def stiff(self, compliance: Values, least: float) -> Mask:
        """The rows that would hide the matrix in rounding, if they were eliminated as they are."""
        return compliance < least * self.give * self._may_hide

    def assemble(self, compliance: Values, least: float, keeps_stiff: bool) -> Assembled:
        """Unless it `keeps_stiff` rows, it softens them by `least`·give."""
        points, axis, (width, count) = self.map, self.barrier.axis, self.barrier.z.shape
        frame = np.broadcast_to(np.eye(width)[:, :, None], (width, width, count))
        if axis is not None:
            frame = np.concatenate([axis[None], frame - axis[:, None] * axis])
        is_stiff = self.stiff(compliance, least)
        self._frame, self._kept = (
            frame,
            (self._is_long | is_stiff & keeps_stiff) & frame.any(axis=1),
        )
        compliance = compliance + np.where(is_stiff & ~self._kept, least, NOISE) * self.give
        self._stiffness = ~self._kept / compliance
        added = points.weighted(np.einsum("kin,kjn->ijn", frame * self._stiffness[:, None], frame))
        row, at = np.nonzero(self._kept)
        columns, starts = at[:, None] + count * np.arange(width), width * np.arange(len(at) + 1)
        mixer = csr(frame[row, :, at].ravel(), columns.ravel(), starts, width * count)
        return (
            added,
            on_used_columns(points.ranks, mixer.__matmul__, points.rows),
            compliance[row, at],
        )

    def loads(self, e: Values) -> tuple[Vector, Vector]:
        """The force of the eliminated rows, and the kept rows' e."""
        return self.spread(self.barrier.joined(self._stiffness * e)), e[self._kept]

    def rises(self, step: Vector, e: Values, kept: Vector) -> Values:
        """Δλ in every row."""
        rises = self._stiffness * (np.einsum("kin,in->kn", self._frame, self.map @ step) + e)
        rises[self._kept] = kept
        return rises


class BallRows(Rows):
    """One cone on all ranks, whose vector is the whole point, in the inner product G.

    Its stiffness across the axis is added in every direction. A row on rank 0 adds the rest.
    It weighs as much as all the other cones, which would press the path against its curved wall.
    """

    barrier: DiscCone

    def __init__(
        self, sphere: Sphere, x: Vector, stiffness: Vector, is_free: Mask, weight: float
    ) -> None:
        self.weight = weight
        gram, ranks = self._gram, self._ranks = sphere.gram, sphere.gram.ranks
        self.barrier = DiscCone((x - sphere.centre)[:, None], np.array([sphere.radius]))
        self.barrier.dot = lambda a, b: np.array([ranks.dot(a[:, 0], gram @ b[:, 0])])
        self.give = np.array([ranks.max(gram.diagonal * is_free / stiffness)])
        self.share, self._is_free, self._may_hide = 1 / ranks.size, is_free, np.zeros(1, bool)

    def change(self, step: Vector) -> Values:
        return step[:, None]

    def spread(self, forces: Values) -> Vector:
        return self._gram @ forces[:, 0] * self._is_free

    def gross(self, forces: Values) -> Vector:
        return self._gram.magnitude(forces[:, 0]) * self._is_free

    def assemble(self, compliance: Values, least: float, keeps_stiff: bool) -> Assembled:
        self._across = 1 / self._ranks.max(compliance[1:])
        rest = np.maximum(
            1 / (compliance[0] + NOISE * self.give) - self._across, NOISE * self._across
        )
        normal = sparse.csr_array(self.spread(self.barrier.axis)[None])
        row, mine = PointMap.from_columns(normal, np.zeros(1, int), self._ranks)
        return self._gram.scaled(self._across).global_rows(), row.rows, 1 / rest[mine]

    def loads(self, e: Values) -> tuple[Vector, Vector]:
        return self.spread(self._across * self.barrier.joined(e)), e[: self._ranks.rank == 0, 0]

    def rises(self, step: Vector, e: Values, kept: Vector) -> Values:
        rises = self._across * (self.barrier.split(step[:, None]) + e)
        rises[0] += self._ranks.sum(kept.sum())
        return rises
