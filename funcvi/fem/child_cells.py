"""The cells into which uniform refinement splits a reference cell."""

from itertools import product

import basix
import numpy as np

# Each child's vertices, as midpoints of two of the parent's. Bey's order keeps tetrahedra in shape.
_SIMPLICES = {
    "triangle": ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    "tetrahedron": [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


def children(shape: str) -> np.ndarray:
    """The reference coordinates of each child's vertices."""
    corners = basix.geometry(getattr(basix.CellType, shape))
    if shape in _SIMPLICES:
        pairs = [[list(map(int, pair)) for pair in child.split()] for child in _SIMPLICES[shape]]
        return corners[np.array(pairs)].mean(axis=2)
    return np.array([(corners + shift) / 2 for shift in product((0, 1), repeat=corners.shape[1])])
