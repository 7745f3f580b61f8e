"""Examples in L²(0, 1)."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

import funcvi as fv
from funcvi.gallery.shorthand import square_integrable

# The three pairs x₀, x₁ of Alakoya, Jolaoso and Mewomo's Problem 2.
STARTS = [
    (lambda x: np.abs(x[0]) ** 0.6, lambda x: x[0] ** 3 + 5 * x[0] ** 2 - 1),
    (lambda x: np.exp(-5 * x[0]), lambda x: 5 * (2 * x[0] ** 2 - 1)),
    (lambda x: 5 * np.sin(2 * np.pi * x[0]), lambda x: 4 * np.cos(2 * x[0])),
]
FLOOR = -0.4


def hammerstein(mesh: Any, degree: int = 0) -> fv.Example:
    space = fv.L2(square_integrable(mesh, degree))
    kernel = space.vector(lambda x: x[0] * np.exp(x[0]))
    c = 2 / (np.e * np.sqrt(np.e**2 - 1))

    def operator(u: np.ndarray) -> np.ndarray:
        # The kernel's integral is 1. Written so, 0 is the exact solution on every mesh.
        return u + c * kernel * space.inner(kernel, 1 - np.cos(u))

    return fv.Example(
        fv.Problem(space, fv.Operator(operator), fv.Ball()),
        x0=lambda x: 10 * np.sin(x[0]),
        exact=0.0,
        values=lambda result: {"error": space.norm(result.x)},
    )


def positive_part(mesh: Any) -> fv.Example:
    space = fv.L2(square_integrable(mesh, 0))
    return fv.Example(
        fv.Problem(space, fv.Operator(lambda x: np.maximum(x, 0)), fv.Ball()),
        x0=STARTS[0][0],
        x1=STARTS[0][1],
        values=lambda result: {
            "error": space.norm(np.maximum(result.x, 0)),
            "norm": space.norm(result.x),
        },
    )


def rotation_obstacle(mesh: Any) -> fv.Example:
    free = rotation(mesh)
    floor = fv.Box(lower=FLOOR, component=0)
    return replace(free, problem=fv.Problem(free.problem.space, free.problem.operator, floor))


def rotation(mesh: Any) -> fv.Example:
    V = square_integrable(mesh, 0, (2,))
    x, v, t = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)[0]
    space = fv.L2(V)
    return fv.Example(
        fv.Problem(space, fv.WeakForm(t * (x[0] * v[1] - x[1] * v[0]) * ufl.dx, x)),
        x0=lambda t: np.array([1 + 0 * t[0], 0 * t[0]]),
        exact=0.0,
        values=lambda result: {"error": space.norm(result.x)},
    )
