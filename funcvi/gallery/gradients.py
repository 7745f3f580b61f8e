"""A charge for the gradient's length, and a bound on it. Both are on the unit disc."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from ufl import grad, inner

import funcvi as fv
from funcvi.gallery.duals import YIELD_STRESS
from funcvi.gallery.obstacles import radius
from funcvi.gallery.shorthand import continuous, dirichlet, dx, integrate, l2_norm, largest

TWIST = 5.0


def _poisson(mesh: Any, load: float) -> tuple[Any, fv.WeakForm]:
    V = continuous(mesh, 1)
    u, v = fem.Function(V), ufl.TestFunction(V)
    return fv.H1(V, [dirichlet(V)]), fv.WeakForm((inner(grad(u), grad(v)) - load * v) * ufl.dx, u)


def bingham(mesh: Any) -> fv.Example:
    """The shear stress is r/2, so the fluid moves as a plug up to twice the yield stress."""
    r = ufl.max_value(radius(mesh), 2 * YIELD_STRESS)
    exact = (1 - r**2) / 4 - YIELD_STRESS * (1 - r)

    def values(result: fv.Result) -> dict[str, float]:
        return {
            "h1_error": l2_norm(grad(result.function - exact), dx(mesh, 4)),
            "plug_radius": np.sqrt(integrate(result.reactions["norm"].active * ufl.dx) / np.pi),
            "plug_speed": largest(mesh, result.x),
            "flow_rate": integrate(result.function * ufl.dx),
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        stress, plug = result.reactions["norm"]
        return [
            fv.Field("speed", result.function, plug, "edge of the plug"),
            fv.Field("length of the multiplier", stress, plug),
        ]

    problem = fv.Problem(*_poisson(mesh, 1.0), nonsmooth=fv.Norm(YIELD_STRESS, of=grad))
    return fv.Example(problem, values=values, picture=picture)


def _around_nodes(mesh: Any, field: Any) -> Any:
    """The mean over the cells at each node.

    There are two triangles to an unknown, so only about every other one can be at the bound.
    """
    mean = fem.Function(continuous(mesh, 1))
    v = ufl.TestFunction(mean.function_space)
    sums, areas = (fem.assemble_vector(fem.form(f * v * dx(mesh, 1))) for f in (field, 1))
    for each in (sums, areas):
        each.scatter_reverse(la.InsertMode.add)
        each.scatter_forward()
    mean.x.array[:] = sums.array / areas.array
    return mean


def torsion(mesh: Any) -> fv.Example:
    """The elastic stress would be TWIST·r/2. Beyond 1, the multiplier carries the excess."""
    r, core = radius(mesh), 2 / TWIST
    exact = ufl.conditional(r < core, 1 - core + TWIST * (core**2 - r**2) / 4, 1 - r)

    def plastic_zone(result: fv.Result) -> Any:
        zone = _around_nodes(mesh, result.reactions["pointwise_ball"].active)
        zone.x.array[:] = zone.x.array > 0
        return zone

    def values(result: fv.Result) -> dict[str, float]:
        return {
            "h1_error": l2_norm(grad(result.function - exact), dx(mesh, 4)),
            "elastic_radius": np.sqrt(integrate((1 - plastic_zone(result)) * ufl.dx) / np.pi),
            "torque": 2 * integrate(result.function * ufl.dx),
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        force, plastic = result.reactions["pointwise_ball"].multiplier, plastic_zone(result)
        excess = _around_nodes(mesh, ufl.sqrt(inner(force, force)))
        return [
            fv.Field(
                "shear stress, |∇u|", grad(result.function), plastic, "edge of the plastic zone"
            ),
            fv.Field("length of the multiplier, averaged", excess, plastic),
        ]

    problem = fv.Problem(*_poisson(mesh, TWIST), fv.PointwiseBall(1, of=grad))
    return fv.Example(problem, values=values, picture=picture)
