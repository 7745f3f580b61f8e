"""Surfaces of least area above an obstacle."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import grad, inner

import funcvi as fv
from funcvi.gallery.obstacles import dome, radius
from funcvi.gallery.shorthand import continuous, dirichlet, dx, integrate, l2_norm, nodal_error

# The film leaves the unit sphere at this radius, as the catenoid with the same slope there.
CONTACT_RADIUS = 0.7
WAIST = CONTACT_RADIUS**2


def area(u: Any) -> Any:
    measure = dx(u.function_space.mesh, 2 * u.ufl_element().degree - 1)
    is_simplex = u.function_space.mesh.topology.cell_name() not in ("quadrilateral", "hexahedron")
    return ufl.sqrt(1 + inner(grad(u), grad(u))) * (measure if is_simplex else ufl.dx)


def film(V: Any, boundary: Any, obstacle: Any) -> fv.Problem:
    u = fem.Function(V)
    operator = fv.WeakForm(ufl.derivative(area(u), u), u)
    return fv.Problem(fv.H1(V, [dirichlet(V, boundary)]), operator, fv.Box(lower=obstacle))


def _catenoid(r: Any, log: Any) -> Any:
    def height(r: Any) -> Any:
        return -WAIST * log(r + (r**2 - WAIST**2) ** 0.5)

    return (1 - CONTACT_RADIUS**2) ** 0.5 + height(r) - height(CONTACT_RADIUS)


def exact_film(x: np.ndarray) -> np.ndarray:
    r = np.sqrt(x[0] ** 2 + x[1] ** 2)
    return np.where(r < CONTACT_RADIUS, dome(x), _catenoid(np.maximum(r, CONTACT_RADIUS), np.log))


def catenoid(mesh: Any, degree: int = 1) -> fv.Example:
    def values(result: fv.Result) -> dict[str, float]:
        r = radius(mesh)
        exact = ufl.conditional(r < CONTACT_RADIUS, ufl.sqrt(1 - r**2), _catenoid(r, ufl.ln))
        return {
            "area": integrate(area(result.function)),
            "max_nodal_error": nodal_error(result.function, exact_film),
            "h1_error": l2_norm(grad(result.function - exact), dx(mesh, 2 * degree + 1)),
        }

    return fv.Example(film(continuous(mesh, degree), exact_film, dome), values=values)


def plateau(mesh: Any, degree: int = 1) -> fv.Example:
    def step(x: np.ndarray) -> np.ndarray:
        return np.where(np.abs(x[:2] - 0.5).max(axis=0) <= 0.25 + 1e-12, 0.3, 0.0)

    problem = film(continuous(mesh, degree), None, step)
    return fv.Example(problem, values=lambda result: {"area": integrate(area(result.function))})
