"""Bounds in the Bernstein basis that are missing on a part of the mesh."""

from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem

from funcvi.fem.assembly import assign
from funcvi.fem.interpolation import Interpolator
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.sets.box import NO_BOUND

SPOILT = 1e-6 * NO_BOUND  # a coefficient this large may have that number mixed in
ROUNDING = 1e-9


def with_gaps(space: Interpolator, value: Any, name: str, sign: int, x: Vector) -> Vector:
    """The interpolant `x` of `value`, mended where that is `sign` times infinity or 1e20.

    A coefficient mixes the values at several nodes, with weights of both signs. If one of them has
    no bound, neither has the coefficient.
    """
    V, ranks = space.V, Ranks(space.V.mesh.comm)
    is_array = isinstance(value, np.ndarray | list) and np.shape(value) != space.shape
    are_coefficients = is_array or isinstance(value, fem.Function)
    if ranks.any(are_coefficients) or ranks.all(np.abs(x) < SPOILT):
        return x
    element = basix.ufl.element(
        "P", V.mesh.basix_cell(), V.ufl_element().degree, shape=space.shape or None
    )
    nodal = fem.Function(fem.functionspace(V.mesh, element))
    values = Interpolator(nodal.function_space)(value, name)
    is_missing = np.isin(sign * values, [NO_BOUND, np.inf])
    if not ranks.any(is_missing):
        return x

    def coefficients(values: Vector) -> Vector:
        function = fem.Function(V)
        function.interpolate(assign(nodal, values))
        return function.x.array[: space.size].copy()

    # Random marks, so that those of two nodes cannot cancel.
    marks = is_missing * np.random.default_rng(0).uniform(1, 2, len(values))
    is_reached = np.abs(coefficients(marks)) > ROUNDING
    return np.where(is_reached, sign * np.inf, coefficients(np.where(is_missing, 0.0, values)))
