"""What the solvers may ask about the unknowns behind a matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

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


def rigid_motions(arms: np.ndarray, width: int) -> np.ndarray:
    """For each node, how its unknowns follow those of a centre at the end of its arm."""
    dim = arms.shape[1]
    planes = list(combinations(range(dim), 2))
    motions = np.tile(np.eye(width, dim + len(planes)), (len(arms), 1, 1))
    for mode, (a, b) in enumerate(planes, start=dim):
        motions[:, a, mode], motions[:, b, mode] = -arms[:, b], arms[:, a]
    return motions
