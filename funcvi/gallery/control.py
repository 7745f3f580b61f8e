"""Optimal control and a game, in L². Each has a manufactured solution."""

from typing import Any

import ufl
from dolfinx import fem
from ufl import grad, inner, pi, sin

import funcvi as fv
from funcvi.gallery.shorthand import (
    clip,
    continuous,
    dirichlet,
    dx,
    integrate,
    l2_norm,
    square_integrable,
)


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


def sparse(mesh: Any) -> fv.Example:
    """The control is 0 wherever the adjoint is smaller than the price of |u|."""
    (y, v, u), x, dX = _unknowns(mesh, 0), ufl.SpatialCoordinate(mesh), dx(mesh, 4)
    cost, price = 1e-3, 1e-3
    state = sin(pi * x[0]) * sin(pi * x[1]) / 10
    adjoint = -3 * price * sin(2 * pi * x[0]) * sin(pi * x[1])
    exact = clip((clip(adjoint, -price, price) - adjoint) / cost, -1, 1)
    F = (inner(grad(y), grad(v)) - (u + 2 * pi**2 * state - exact) * v) * dX
    J = ((y - state + 5 * pi**2 * adjoint) ** 2 + cost * u**2) / 2 * dX
    gradient = fv.ReducedGradient(J, F, y, u, [dirichlet(y.function_space)])

    def values(result: fv.Result) -> dict[str, float]:
        return {
            "l2_error": l2_norm(result.function - exact, dX),
            "zero_area": integrate(result.reactions["norm"].active * dX),
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        force, is_zero = result.reactions["norm"]
        return [
            fv.Field("control", result.function, is_zero, "edge of the zeros"),
            fv.Field("multiplier of the norm, over its weight", force / price, is_zero),
        ]

    space = fv.L2(u.function_space)
    problem = fv.Problem(space, gradient, fv.Box(-1, 1), nonsmooth=fv.Norm(price))
    return fv.Example(problem, values=values, picture=picture)


def bounded_state(mesh: Any) -> fv.Example:
    """The state rests on its bound, 1, where sin πx sin πy ≥ 1/2."""
    (y, v, u), x, dX = _unknowns(mesh, 0), ufl.SpatialCoordinate(mesh), dx(mesh, 4)
    cost, w = 1e-4, sin(pi * x[0]) * sin(pi * x[1])
    state, exact = 1 - ufl.max_value(1 - 2 * w, 0) ** 2, 50 * w
    adjoint, pressure = -cost * exact, ufl.max_value(2 * w - 1, 0)
    # Quadrature across the plateau's edge would ripple it, and the multiplier would magnify that.
    nodal = fv.L2(y.function_space).function(state)
    F = (inner(grad(y - nodal), grad(v)) - (u - exact) * v) * dX
    J = ((y - nodal - pressure + 2 * pi**2 * adjoint) ** 2 + cost * u**2) / 2 * dX
    gradient = fv.ReducedGradient(J, F, y, u, [dirichlet(y.function_space)])

    def values(result: fv.Result) -> dict[str, float]:
        force, touches = result.reactions["box"]
        return {
            "l2_error": l2_norm(result.function - exact, dX),
            "state_error": l2_norm(gradient.state(result.x) - state, dX),
            "total_multiplier": integrate(force * dX),
            "active_area": integrate(touches * dX),
        }

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        force, touches = result.reactions["box"]
        return [
            fv.Field("state", gradient.state(result.x), touches, "edge of the active set"),
            fv.Field("multiplier of the bound", force, touches),
        ]

    problem = fv.Problem(fv.L2(u.function_space), gradient, fv.Box(upper=1, of=gradient.state))
    return fv.Example(problem, values=values, picture=picture)
