"""Optimal control and a game, in L². Each has a manufactured solution."""

from typing import Any

import ufl
from dolfinx import fem
from ufl import grad, inner, pi, sin

import funcvi as fv
from funcvi.gallery.shorthand import clip, continuous, dirichlet, dx, l2_norm, square_integrable


def _unknowns(mesh: Any, degree: int, shape: tuple[int, ...] | None = None) -> tuple[Any, Any, Any]:
    """The state, its test function and the control."""
    V = continuous(mesh, max(degree, 1))
    return (
        fem.Function(V),
        ufl.TestFunction(V),
        fem.Function(square_integrable(mesh, degree, shape)),
    )


def control(mesh: Any, degree: int = 0) -> fv.Example:
    """After Tröltzsch."""
    (y, v, u), x, dX = _unknowns(mesh, degree), ufl.SpatialCoordinate(mesh), dx(mesh, 4)
    r2 = (x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2
    exact = clip(12 * r2 - 1 / 3, 0, 1)
    F = (inner(grad(y), grad(v)) + (y - u - 1 + exact) * v) * dX
    J = ((y - 12 * r2 + 142 / 3) ** 2 + u**2) / 2 * dX - 12 * y * ufl.ds
    problem = fv.Problem(fv.L2(u.function_space), fv.ReducedGradient(J, F, y, u), fv.Box(0, 1))
    return fv.Example(
        problem, values=lambda result: {"l2_error": l2_norm(result.function - exact, dX)}
    )


def bang_bang(mesh: Any, degree: int = 0) -> fv.Example:
    (y, v, u), x, dX = _unknowns(mesh, degree), ufl.SpatialCoordinate(mesh), dx(mesh, 4)
    w, s = sin(pi * x[0]) * sin(pi * x[1]), sin(8 * pi * x[0]) * sin(8 * pi * x[1])
    F = (inner(grad(y), grad(v)) - (u + 2 * pi**2 * w - ufl.sign(s)) * v) * dX
    gradient = fv.ReducedGradient((y - w - s) ** 2 / 2 * dX, F, y, u, [dirichlet(y.function_space)])

    def values(result: fv.Result) -> dict[str, float]:
        error = l2_norm(result.function - ufl.sign(s), dX)
        return {"objective": gradient.objective(result.x), "l2_error": error}

    return fv.Example(
        fv.Problem(fv.L2(u.function_space), gradient, fv.Box(-1, 1)),
        values=values,
        picture=lambda result: [
            fv.Field("control", result.function),
            fv.Field("state", gradient.state(result.x)),
        ],
    )


def nash(mesh: Any, degree: int = 0) -> fv.Example:
    """The players weigh their targets differently, so no one objective has this gradient."""
    (y, v, u), x, dX = _unknowns(mesh, degree, (2,)), ufl.SpatialCoordinate(mesh), dx(mesh, 4)
    cost, weights = 0.01, (1.0, 4.0)
    state = sin(pi * x[0]) * sin(pi * x[1])
    adjoints = [2 * cost * sin(2 * pi * x[i]) * sin(pi * x[1 - i]) for i in range(2)]
    exact = ufl.as_vector([clip(-p / cost, -1, 1) for p in adjoints])
    load = 2 * pi**2 * state - exact[0] - exact[1]
    F = (inner(grad(y), grad(v)) - (u[0] + u[1] + load) * v) * dX
    bcs = [dirichlet(y.function_space)]

    def player(i: int) -> fv.ReducedGradient:
        target = state - 5 * pi**2 * adjoints[i] / weights[i]
        J = (weights[i] * (y - target) ** 2 + cost * u[i] ** 2) / 2 * dX
        return fv.ReducedGradient(J, F, y, u, bcs, component=i)

    space = fv.L2(u.function_space)

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        active = space.function(result.active)
        return [
            fv.Field(f"player {i + 1}", result.function[i], active[i], "at a bound")
            for i in range(2)
        ]

    return fv.Example(
        fv.Problem(space, player(0) + player(1), fv.Box(-1, 1)),
        values=lambda result: {"l2_error": l2_norm(result.function - exact, dX)},
        picture=picture,
    )
