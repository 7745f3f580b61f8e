"""Forces and flags at a term's points, as functions that can be drawn and integrated."""

from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem, la

from funcvi.fem.functions import new_function, space_on
from funcvi.fem.numbering import owned_size
from funcvi.fem.terms import densities
from funcvi.fem.terms.sites import Sites

MAJORITY = 0.5


def as_functions(
    sites: Sites, leaf: Any, shape: tuple[int, ...], columns: np.ndarray
) -> tuple[Any, Any]:
    """The force per length, area or volume, and 1 where the term is active.

    `columns` has each site's share of the force, of the weight and of the flag. The functions have
    the element of `leaf`, or without one a value for each cell.
    """
    mesh = sites.mesh
    element = leaf.ufl_element() if leaf else basix.ufl.element("DG", mesh.basix_cell(), 0)
    S = space_on(mesh, element)
    W = space_on(mesh, basix.ufl.blocked_element(element, shape)) if shape else S
    which = sites.which if leaf else 0

    def summed(V: Any, values: np.ndarray) -> np.ndarray:
        total = fem.Function(V).x
        sums = total.array.reshape(-1, values.shape[1])
        for into, each in zip(sums.T, values.T, strict=True):
            into[:] = np.bincount(V.dofmap.list[sites.cell, which], each, len(sums))
        total.scatter_reverse(la.InsertMode.add)
        return total.array[: owned_size(V)].copy()

    width, force = columns.shape[1] - 2, summed(W, columns[:, :-2])
    weights, flags = columns[:, -2:-1], columns[:, -1:]
    least = 0.0 if leaf else MAJORITY * summed(S, np.ones(flags.shape))
    is_active = (sums := summed(S, flags)) > 0
    is_active &= sums >= least
    is_seen = summed(W, np.ones((len(columns), width))) > 0
    is_held = summed(W, np.abs(columns[:, :-2]) + flags) > 0
    extents = summed(W, np.repeat(weights, width, axis=1))
    density = densities.density(W, force, is_held, extents, is_seen)[0]
    return new_function(W, density), new_function(S, is_active.astype(float))
