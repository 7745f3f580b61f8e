"""Problems solved for their multiplier in L². Projections are cheap, and convergence sublinear."""

from typing import Any

import ufl
from dolfinx import fem
from ufl import grad, inner

import funcvi as fv
from funcvi.gallery.obstacles import dome, membrane
from funcvi.gallery.shorthand import (
    continuous,
    dirichlet,
    integrate,
    largest,
    nodal_error,
    square_integrable,
)

YIELD_STRESS = 0.2


def bingham(mesh: Any) -> fv.Example:
    V, M = continuous(mesh, 1), square_integrable(mesh, 0, (2,))
    u, v, stress = fem.Function(V), ufl.TestFunction(V), fem.Function(M)
    F = (inner(grad(u) + YIELD_STRESS * stress, grad(v)) - v) * ufl.dx
    # The reduced gradient of this energy is −g∇u.
    flow = fv.ReducedGradient(inner(grad(u), grad(u)) / 2 * ufl.dx, F, u, stress, [dirichlet(V)])
    space = fv.L2(M)

    def values(result: fv.Result) -> dict[str, float]:
        speed = flow.state(result.x)
        return {"plug_speed": largest(mesh, speed.x.array), "flow_rate": integrate(speed * ufl.dx)}

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        yielded = space.function(result.active)[0]
        return [
            fv.Field("speed", flow.state(result.x), yielded, "edge of the plug"),
            fv.Field("length of the multiplier", result.function),
        ]

    problem = fv.Problem(space, flow, fv.PointwiseBall(1))
    return fv.Example(problem, rtol=1e-5, values=values, picture=picture)


def dual_obstacle(mesh: Any) -> fv.Example:
    V = continuous(mesh, 1)
    u, v, force = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    space = fv.L2(V, lumped=True)
    # With vertex quadrature this is exactly the dual of the nodal problem `obstacle`.
    vertices = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    F = inner(grad(u), grad(v)) * ufl.dx - force * v * vertices
    J = force * (u - space.function(dome)) * vertices - inner(grad(u), grad(u)) / 2 * ufl.dx
    gap = fv.ReducedGradient(J, F, u, force, [dirichlet(V, membrane)])

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        return [
            fv.Field("membrane", gap.state(result.x), space.function(result.active)),
            fv.Field("contact force", result.function),
        ]

    return fv.Example(
        fv.Problem(space, gap, fv.Box(lower=0)),
        rtol=1e-6,
        values=lambda result: {"max_nodal_error": nodal_error(gap.state(result.x), membrane)},
        picture=picture,
    )
