"""A faint pull towards an anchor, under which the solution that it selects is the only one."""

from dataclasses import dataclass

from funcvi.runtime.parallel import Vector
from funcvi.spaces.base import Space


@dataclass(frozen=True)
class Pull:
    """Tikhonov's term: the functional of weight·(x − anchor)."""

    space: Space
    anchor: Vector
    weight: float | Vector  # or one for each unknown

    def __call__(self, x: Vector) -> Vector:
        return self.weight * (self.space.gram @ (x - self.anchor)) * (self.space.kinds >= 0)
