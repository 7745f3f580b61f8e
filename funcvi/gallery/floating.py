"""An obstacle problem with many solutions."""

from typing import Any

import ufl
from dolfinx import fem
from ufl import cos, grad, inner, pi

import funcvi as fv
from funcvi.gallery.shorthand import continuous, dx, integrate, l2_norm


def floating_membrane(mesh: Any, degree: int = 1) -> fv.Example:
    """The solutions are w + c for every c ≥ 1, with w = cos πx cos πy."""
    V, x, dX = continuous(mesh, degree), ufl.SpatialCoordinate(mesh), dx(mesh, 2 * degree)
    u, v, w = fem.Function(V), ufl.TestFunction(V), cos(pi * x[0]) * cos(pi * x[1])
    # The load is −Δw. In this form it has no net under any quadrature, on any mesh.
    F = inner(grad(u - w), grad(v)) * dX

    def values(result: fv.Result) -> dict[str, float]:
        return {
            "h1_error": l2_norm(grad(result.function - w), dX),
            "lift": integrate(result.function * dX) / integrate(1 * dX),
        }

    problem = fv.Problem(fv.H1(V), fv.WeakForm(F, u), fv.Box(lower=0))
    return fv.Example(problem, x0=lambda x: 3 * x[0], values=values)
