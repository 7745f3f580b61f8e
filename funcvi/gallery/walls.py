"""Contact along the normal of a boundary, and friction along the boundary. Both in plane strain."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

import funcvi as fv
from funcvi.gallery.shorthand import (
    at_nodes,
    continuous,
    dirichlet,
    dx,
    integrate,
    l2_norm,
    largest,
)
from funcvi.gallery.signorini import MU, POISSON, beside_hertz, elasticity, hertz

DEPTH = 0.01  # small, since Hertz takes the contact for narrow beside the disc
# For `friction`: Tresca's threshold, where the slip begins, its size, and the vertical strain.
THRESHOLD, EDGE, SLIP, SQUEEZE = 0.01, 0.5, 0.02, 0.05
KOLOSOV = 3 - 4 * POISSON


def _lower_arc(x: np.ndarray) -> np.ndarray:
    return (x[1] < -0.5) & (x[0] ** 2 + x[1] ** 2 > 1 - 1e-8)


def disc_contact(mesh: Any) -> fv.Example:
    """The flat side of half the unit disc is pushed down, towards the plane y = −1."""
    V = continuous(mesh, 1, (2,))
    u, v = fem.Function(V), ufl.TestFunction(V)
    x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    push = dirichlet(V, lambda x: np.outer([0, -DEPTH], x[0] ** 0), lambda x: np.isclose(x[1], 0))
    gap = -(1 + x[1]) / x[1]  # to the plane, along the normal
    plane = fv.Box(upper=gap, of=lambda u: dot(u, n), region=_lower_arc)

    def values(result: fv.Result) -> dict[str, float]:
        reaction, touches = result.reactions["box"]
        force = integrate(reaction * n[1] * ufl.ds)
        radius, peak = hertz(force, 2)
        return {
            "force": force,
            "contact_radius": integrate(-touches * n[1] * ufl.ds) / 2,
            "hertz_radius": radius,
            "peak_pressure": largest(mesh, -reaction.x.array),
            "hertz_pressure": peak,
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        points, reaction = at_nodes(result.reactions["box"].multiplier, _lower_arc)
        return [
            fv.Field("vertical displacement", result.function[1]),
            beside_hertz(mesh, np.abs(points[0]), -reaction[0], values(result)),
        ]

    problem = fv.Problem(fv.H1(V, [push]), fv.WeakForm(elasticity(u, v), u), plane)
    return fv.Example(problem, values=values, picture=picture)


def _floor(x: np.ndarray) -> np.ndarray:
    return np.isclose(x[1], 0)


def _partial_slip(x: Any, maths: Any) -> list[Any]:
    """An even shear and squeeze, plus the field at the tip of a crack that slides by r^(3/2).

    It needs no body force. `maths` is NumPy or UFL.
    """
    atan2 = np.arctan2 if maths is np else ufl.atan2
    r, angle = maths.sqrt((x[0] - EDGE) ** 2 + x[1] ** 2), atan2(x[1], x[0] - EDGE)
    bend = 1.5 * x[1] * maths.sqrt(r) / KOLOSOV
    along = r**1.5 * maths.cos(1.5 * angle) - bend * maths.sin(angle / 2)
    across = -bend * maths.cos(angle / 2)
    return [THRESHOLD / MU * x[1] + SLIP * along, -SQUEEZE * x[1] + SLIP * across]


def _traction(behind: Any) -> Any:
    """The floor's pull along x, at this distance behind the edge of the slip."""
    return 1.5 * MU * (1 + 1 / KOLOSOV) * SLIP * behind**0.5 - THRESHOLD


def friction(mesh: Any) -> fv.Example:
    """A block is squeezed and sheared on a rough floor. It slips to the right of x = 1/2."""
    V = continuous(mesh, 1, (2,))
    u, v = fem.Function(V), ufl.TestFunction(V)
    x, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
    grip = dirichlet(
        V,
        lambda x: np.array(_partial_slip(x, np)),
        lambda x: np.isclose(x[0], 0) | np.isclose(x[0], 1) | np.isclose(x[1], 1),
    )
    contact = fv.Box(upper=0, of=lambda u: dot(u, n), region=_floor)
    tresca = fv.Norm(THRESHOLD, of=lambda u: u - dot(u, n) * n, region=_floor)

    def values(result: fv.Result) -> dict[str, float]:
        error = result.function - ufl.as_vector(_partial_slip(x, ufl))
        return {
            "h1_error": l2_norm(grad(error), dx(mesh, 4)),
            "stick_length": integrate(-result.reactions["norm"].active * n[1] * ufl.ds),
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        def along_floor(function: Any) -> np.ndarray:
            # The corners are gripped, and the floor takes none of their load.
            points, found = at_nodes(function, lambda x: _floor(x) & (abs(x[0] - 0.5) < 0.5 - 1e-8))
            nodes = np.concatenate(mesh.comm.allgather([points[0], found[0]]), axis=1)
            return nodes[:, np.argsort(nodes[0])]

        traction, sticks = map(along_floor, result.reactions["norm"])
        t = np.linspace(0, 1, 400)
        slips = {
            "computed": tuple(along_floor(result.function)),
            "exact": (t, _partial_slip([t, 0 * t], np)[0]),
        }
        tractions = {
            "sticks": tuple(traction[:, sticks[1] == 1]),
            "exact": (t, _traction(np.maximum(EDGE - t, 0))),
            "slips": tuple(traction[:, sticks[1] == 0]),
        }
        return [
            fv.Curves("slip along the floor", "x", slips),
            fv.Curves("friction traction", "x", tractions),
        ]

    problem = fv.Problem(
        fv.H1(V, [grip]), fv.WeakForm(elasticity(u, v), u), contact, nonsmooth=tresca
    )
    return fv.Example(problem, values=values, picture=picture)
