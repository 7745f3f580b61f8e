"""Volume fractions: several that sum to 1, and one whose total is limited."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import grad, inner

import funcvi as fv
from funcvi.gallery.shorthand import clip, continuous, dx, integrate, l2_norm

EPSILON = 0.04  # an interface is π times as wide
TIME_STEP = EPSILON**2 / 2  # below ε², the step has one solution


def junction(x: np.ndarray) -> np.ndarray:
    """A round grain across the border of two others, with interfaces that are too sharp."""

    def ramp(distance: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + distance / EPSILON, 0, 1)

    grain, right = ramp(0.28 - np.hypot(x[0] - 0.5, x[1] - 0.5)), ramp(x[0] - 0.5)
    return np.array([(1 - grain) * (1 - right), grain, (1 - grain) * right])


def three_phases(mesh: Any) -> fv.Example:
    """One implicit Euler step of the Allen–Cahn equation with the obstacle potential."""
    V = continuous(mesh, 1, (3,))
    u, v, old = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    old.interpolate(junction)

    def energy(u: Any) -> Any:
        return (EPSILON * inner(grad(u), grad(u)) + (1 - inner(u, u)) / EPSILON) / 2 * ufl.dx

    F = EPSILON * inner(u - old, v) / TIME_STEP * ufl.dx + ufl.derivative(energy(u), u, v)

    def values(result: fv.Result) -> dict[str, float]:
        return {
            "energy_before": integrate(energy(old)),
            "energy": integrate(energy(result.function)),
            "grain_area": integrate(result.function[1] * ufl.dx),
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        u, (force, absent) = result.function, result.reactions["bounds"]
        return [
            fv.Field(
                "phases, u₁ + 2u₂ + 3u₃", u[0] + 2 * u[1] + 3 * u[2], absent[1], "edge of u₂ = 0"
            ),
            fv.Field("multiplier of u₂ ≥ 0", force[1], absent[1]),
        ]

    problem = fv.Problem(fv.H1(V), fv.WeakForm(F, u), fv.PointwiseSimplex())
    return fv.Example(problem, x0=old, values=values, picture=picture)


def volume_limit(mesh: Any) -> fv.Example:
    """The nearest density in L² is the wish, lowered by a constant and then clipped."""
    V, x = continuous(mesh, 1), ufl.SpatialCoordinate(mesh)
    u, v, dX = fem.Function(V), ufl.TestFunction(V), dx(mesh, 4)
    wish = 2 - 8 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)
    exact, volume = clip(wish - 0.5, 0, 1), np.pi / 8

    def values(result: fv.Result) -> dict[str, float]:
        return {
            "l2_error": l2_norm(result.function - exact, dX),
            "volume": integrate(result.function * dX),
            "volume_multiplier": result.reactions["half_space"].multiplier,
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        force, at_bound = result.reactions["bounds"]
        return [
            fv.Field("density", result.function, at_bound, "edge of the active set"),
            fv.Field("multiplier of the bounds", force, at_bound),
        ]

    allowed = fv.Box(0, 1) & fv.HalfSpace(1.0, volume)
    problem = fv.Problem(fv.L2(V), fv.WeakForm((u - wish) * v * dX, u), allowed)
    return fv.Example(problem, values=values, picture=picture)
