"""Problems on which the built-in methods take inexact steps, with answers known beforehand."""

import numpy as np
import ufl
from dolfinx import fem
from fem_problems import laplace, square

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet
from funcvi.methods.registry import build

CELLS = 40  # a side; on one rank, the least that multigrid solves


def exactly(method):
    """The same method as a user's subclass, which gets exact steps."""
    method = build(method)
    return type("Exact", (type(method),), {})(**vars(method))


def interpolant(V, values):
    function = fem.Function(V)
    function.interpolate(values)
    return function


def with_solution(space, u, form, solution, push, constraint):
    """`form(u)` less its value at `solution`, plus the functional `push` that the set takes up."""
    F = form(u) - form(solution) + push
    return fv.Problem(space, fv.WeakForm(F, u), constraint), space.vector(solution)


def rotating_field(n=CELLS):
    """Nearly skew, in L² with its full mass matrix. The answer rests on its bound."""
    V = fem.functionspace(square(n), ("P", 1, (2,)))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    solution = interpolant(V, lambda x: np.array([np.maximum(x[0] - 0.5, 0), 1 + x[1]]))
    push = ufl.max_value(0.4 - x[0], 0) * v[0] * ufl.dx

    def form(w):
        return ((1 + x[0]) * (w[0] * v[1] - w[1] * v[0]) + ufl.inner(w, v) / 5) * ufl.dx

    return with_solution(fv.L2(V), u, form, solution, push, fv.Box(lower=0))


def on_a_sphere(n):
    """Nonlinear and unsymmetric in H¹. The answer is pushed along the normal of a ball."""
    V = fem.functionspace(square(n), ("P", 1))
    u, v, space = fem.Function(V), ufl.TestFunction(V), fv.H1(V, [dirichlet(V)])
    solution = interpolant(V, lambda x: 9 * x[0] * (1 - x[0]) ** 2 * x[1] * (1 - x[1]))
    ball = fv.Ball(space.norm(space.vector(solution)))

    def form(w):
        return laplace(w, v) + (10 * w.dx(0) + 30 * w**3) * v * ufl.dx

    return with_solution(space, u, form, solution, -0.3 * laplace(solution, v), ball)
