"""A mesh as plain arrays, between a file and DOLFINx."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# For each shape: its dimension, and its number of nodes at degrees 1, 2 and 3.
SHAPES = {
    "point": (0, (1,)),
    "interval": (1, (2, 3, 4)),
    "triangle": (2, (3, 6, 10)),
    "quadrilateral": (2, (4, 9, 16)),
    "tetrahedron": (3, (4, 10, 20)),
    "hexahedron": (3, (8, 27)),
    "prism": (3, ()),
    "pyramid": (3, ()),
}


class Group(NamedTuple):
    dim: int
    number: int
    name: str
    # Cell indices; below the mesh's dimension, a row of vertices for each entity.
    members: np.ndarray
    tag_set: str = ""


@dataclass(frozen=True)
class RawMesh:
    shape: str
    points: np.ndarray
    cells: np.ndarray  # nodes in Basix's order
    groups: list[Group]  # where they overlap, the first one gives the tag

    @property
    def dim(self) -> int:
        return SHAPES[self.shape][0]

    @property
    def degree(self) -> int:
        return SHAPES[self.shape][1].index(self.cells.shape[1]) + 1

    @property
    def corners(self) -> np.ndarray:
        return self.cells[:, : SHAPES[self.shape][1][0]]
