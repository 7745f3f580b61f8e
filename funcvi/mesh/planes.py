"""Lines and surfaces in space, for problems whose data are written in x, or in x and y."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.mesh.tagged import TaggedMesh
from funcvi.runtime.parallel import Ranks

LEVEL = 1e-9  # a coordinate that varies this little, relative to the others, is constant


def in_first_coordinates(given: Any, name: str) -> Any:
    """A `TaggedMesh` or a DOLFINx mesh, moved if it lies along other axes than the first ones."""
    mesh = getattr(given, "mesh", given)
    ranks, dim = Ranks(mesh.comm), mesh.topology.dim
    extents = np.array([ranks.max(each) + ranks.max(-each) for each in mesh.geometry.x.T])
    axes = np.flatnonzero(extents > LEVEL * extents.max())
    if axes.max() < dim:
        return given
    wanted, found = ("-".join("xyz"[axis] for axis in each) for each in (range(dim), axes))
    if len(axes) > dim or not isinstance(given, TaggedMesh):
        raise FuncviError(
            f"{name} is posed in {wanted}, but the mesh extends in {found}. Turn the mesh, or "
            "write a problem file for it."
        )
    warnings.warn(
        f"{name} is posed in {wanted}, so the mesh's {found} serve as those.", stacklevel=1
    )
    piece = given.piece()
    return given.made_of(replace(piece, points=piece.points[:, axes].copy()))
