"""Bounds in the Bernstein basis that are missing on a part of the mesh."""

from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem

from funcvi.errors import FuncviError
from funcvi.fem.forms.assembly import assign
from funcvi.fem.interpolation import Interpolator
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.sets.box import NO_BOUND, NO_BOUNDS

SPOILT = 1e-6 * NO_BOUND  # a coefficient this large may have that number mixed in
ROUNDING = 1e-9


def with_gaps(space: Interpolator, value: Any, name: str, sign: int, x: Vector) -> Vector:
    """The interpolant `x` of `value`, mended where that is `sign` times infinity or 1e20.

    A coefficient mixes the values at several nodes, with weights of both signs. If one of them has
    no bound, neither has the coefficient.
    """
    V, ranks = space.V, Ranks(space.V.mesh.comm)
    is_array = isinstance(value, np.ndarray | list) and np.shape(value) != space.shape
    are_coefficients = ranks.any(is_array or isinstance(value, fem.Function))
    is_clean = (np.abs(x) < SPOILT) | (are_coefficients & np.isin(sign * x, NO_BOUNDS))
    if ranks.all(is_clean):
        return x
    element = basix.ufl.element(
        "P", V.mesh.basix_cell(), V.ufl_element().degree, shape=space.shape or None
    )
    nodal = fem.Function(fem.functionspace(V.mesh, element))
    if are_coefficients:
        nodal.interpolate(assign(fem.Function(V), x))
        return _unless_spoilt(nodal, name, sign, x)
    values = Interpolator(nodal.function_space)(value, name)
    is_missing = np.isin(sign * values, NO_BOUNDS)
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


def _unless_spoilt(nodal: Any, name: str, sign: int, x: Vector) -> Vector:
    """Once a user has interpolated 1e20, its rounding errors drown the bounds beside it."""
    ranks = Ranks(nodal.function_space.mesh.comm)
    is_missing = np.isclose(sign * nodal.x.array[: len(x)], NO_BOUND, rtol=ROUNDING)
    if ranks.all(is_missing):
        return np.full(len(x), sign * np.inf)
    if ranks.any(is_missing):
        raise FuncviError(
            f"{name} holds Bernstein coefficients that were interpolated from 1e20, which spoils "
            "those beside it. Give the Python function or the expression itself as the bound."
        )
    return x
