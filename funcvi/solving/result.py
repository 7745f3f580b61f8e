"""What a solve returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from funcvi.runtime.parallel import Mask, Vector
from funcvi.spaces.base import Space

COUNTS = (
    "operator_values",
    "projections",
    "riesz_solves",
    "multigrid_cycles",
    "v_cycles",
    "bounded_v_cycles",
    "hierarchies",
    "factorizations",
    "jacobians",
    "pde_solves",
)


@dataclass
class Result:
    """The outcome of a solve; docs/api.md describes each field."""

    method: str
    status: str
    message: str
    iterations: int
    residual: float
    tolerance: float
    rtol: float
    error: float | None
    seconds: float
    counts: dict[str, int]
    level: float | None
    x: Vector = field(repr=False)
    active: Mask = field(repr=False)
    history: list[dict[str, Any]] = field(repr=False)
    space: Space = field(repr=False)
    _reaction: Callable[[], Vector] = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @cached_property
    def function(self) -> Any:
        """The solution as a new DOLFINx function, or None in a space without a mesh."""
        return self.space.function(self.x) if self.space.has_mesh else None

    @cached_property
    def multiplier(self) -> Vector:
        """The reaction of the set: for bounds, a force per unit of the bounded region."""
        return self._reaction()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store the iterate and its status, for `load_solution`."""
        saved = self.space.to_saved(self.x, self.status)
        self.space.ranks.on_first(lambda: saved.write(Path(path)))
