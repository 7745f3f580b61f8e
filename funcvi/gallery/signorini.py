"""A rigid paraboloid pressed into the top of a block that is clamped below."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import div, grad, inner, sym

import funcvi as fv
from funcvi.gallery.shorthand import continuous, dirichlet, integrate, largest

YOUNG, POISSON, RADIUS = 1.0, 0.3, 1.0
MU, LAMBDA = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / ((1 + POISSON) * (1 - 2 * POISSON))
DEPTH = 0.03


def hertz(force: float, dim: int) -> tuple[float, float]:
    """The contact radius and the peak pressure on a half-space."""
    stiffness = YOUNG / (1 - POISSON**2)
    if dim == 2:
        a = np.sqrt(4 * force * RADIUS / (np.pi * stiffness))
        return a, 2 * force / (np.pi * a)
    a = np.cbrt(3 * force * RADIUS / (4 * stiffness))
    return a, 3 * force / (2 * np.pi * a**2)


def elasticity(u: Any, v: Any) -> Any:
    return (2 * MU * inner(sym(grad(u)), sym(grad(v))) + LAMBDA * div(u) * div(v)) * ufl.dx


def beside_hertz(
    mesh: Any, distance: np.ndarray, pressure: np.ndarray, figures: dict[str, float]
) -> fv.Curves:
    """Each rank gives its own nodes of the surface."""
    a, peak = figures["hertz_radius"], figures["hertz_pressure"]
    mine = np.array([distance, pressure])[:, distance < 1.6 * a]
    computed = np.concatenate(mesh.comm.allgather(mine), axis=1)
    r = np.linspace(0, 1.6 * a, 400)
    lines = {
        "computed": tuple(computed[:, np.argsort(computed[0])]),
        "Hertz": (r, peak * np.sqrt(np.maximum(1 - (r / a) ** 2, 0))),
    }
    return fv.Curves("contact pressure", "distance from the axis", lines)


def indentation(mesh: Any, degree: int = 1) -> fv.Example:
    dim = mesh.geometry.dim
    up = dim - 1
    top, bottom = largest(mesh, mesh.geometry.x[:, up]), -largest(mesh, -mesh.geometry.x[:, up])
    V = continuous(mesh, degree, (dim,))
    u, v = fem.Function(V), ufl.TestFunction(V)
    F = elasticity(u, v)
    clamp = dirichlet(V, where=lambda x: np.isclose(x[up], bottom))
    indenter = fv.Box(
        upper=lambda x: (x[:up] ** 2).sum(axis=0) / (2 * RADIUS) - DEPTH,
        component=up,
        region=lambda x: np.isclose(x[up], top),
    )
    space = fv.H1(V, [clamp])
    x = ufl.SpatialCoordinate(mesh)
    on_top = ufl.conditional(x[up] > top - 1e-10, 1, 0)

    def values(result: fv.Result) -> dict[str, float]:
        pressure = -space.function(result.multiplier)[up]
        force = integrate(pressure * on_top * ufl.ds)
        size = integrate(space.function(result.active)[up] * on_top * ufl.ds)
        radius, peak = hertz(force, dim)
        return {
            "force": force,
            "contact_radius": size / 2 if dim == 2 else np.sqrt(size / np.pi),
            "hertz_radius": radius,
            "peak_pressure": largest(mesh, -result.multiplier),
            "hertz_pressure": peak,
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        coordinates = space.vector(lambda x: x[:dim]).reshape(-1, dim)
        distance = np.linalg.norm(coordinates[:, :up], axis=1)
        face, pressure = np.isclose(coordinates[:, up], top), -result.multiplier[up::dim]
        return [
            fv.Field("vertical displacement", result.function[up]),
            beside_hertz(mesh, distance[face], pressure[face], values(result)),
        ]

    return fv.Example(
        fv.Problem(space, fv.WeakForm(F, u), indenter), values=values, picture=picture
    )
