"""What the solvers may ask about the unknowns behind a matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from funcvi.runtime.parallel import Indices


@dataclass(frozen=True)
class Layout:
    """Functions, since few solves need the answers."""

    # Each unknown's block, for PETSc's `fieldsplit`.
    blocks: Callable[[], Indices] | None = None
    # If the unknowns could be a body's displacements: its dimension, and its owned nodes' places.
    dim: int = 0
    places: Callable[[], np.ndarray] | None = None
    # Each owned node's axes, as columns, if its unknowns are not Cartesian components.
    frames: np.ndarray | None = None


NO_LAYOUT = Layout()
