"""The multiple of the Gram matrix that `NewtonKrylov` adds to the Jacobian."""

import numpy as np

from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector

# Over the operator's slope: the first shift, and the least where there is no definite cost.
FIRST, LEAST = 0.1, 1e-11
# It falls by a factor in this range, which shrinks after trouble; by its square after an easy step.
SLOWEST_FALL, FASTEST_FALL, RECOVERY = 2.0, 10.0, 1.5
RISE = 4
NEGLIGIBLE = 0.5  # of the cost


class ProximalShift:
    def __init__(self, H: Oracle, x: Vector) -> None:
        self._space, self._slopes = H.space, field_slopes(H, x)
        self.share, self._fall = FIRST, FASTEST_FALL
        self._trusted = 0.0  # the last share, other than 0, that gave a good step

    @property
    def by_field(self) -> Vector:
        return self.share * self._slopes

    def relax(self, costs: Vector, is_easy: bool) -> None:
        """After a good step. `costs` is the slope that each field has without a shift."""
        self._trusted = self.share or self._trusted
        self.share = max(self.share / self._fall ** (1 + is_easy), 0.0 if costs.all() else LEAST)
        self._fall = min(RECOVERY * self._fall, FASTEST_FALL)
        if np.all(self.by_field <= NEGLIGIBLE * costs):
            self.share = 0.0

    def retreat(self) -> None:
        """After a solve that failed."""
        self.share = self._trusted if self.share < self._trusted else RISE * self.share or FIRST
        self._fall = SLOWEST_FALL

    def stiffen(self, step: Vector, push: float) -> None:
        """After a step that was too long: enough to take up a part of its push."""
        square = float(self._slopes @ self._space.fields.norms(step) ** 2)
        self.share, self._fall = max(push / square / 2, 2 * self.share), SLOWEST_FALL


def field_slopes(H: Oracle, x: Vector) -> Vector:
    """Each field has its own units."""
    space, fields = H.space, H.space.fields
    slopes = np.full(fields.count, 1 / H.gamma)
    if fields.count > 1:
        product = H.problem.operator.action_at(x).product
        for index, part in enumerate(fields.parts(space.probe())):
            curvature = abs(space.ranks.dot(part, product(part)))
            if 0 < curvature < np.inf:
                slopes[index] = curvature / space.inner(part, part)
    return slopes
