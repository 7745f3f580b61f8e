"""Finite-element problems that are hard for Newton's method, each with its discrete solution.

Most subtract the form's value at a chosen function, which makes that function the solution.
"""

from functools import partial
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from fem_problems import lagrange, laplace, square
from ufl import dx, grad, inner

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


def interpolated(V, values):
    function = fem.Function(V)
    function.interpolate(values)
    return function


def hill(x):
    return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]) + x[0] / 5 + x[1] / 7


def case(problem, exact, masks=(True,), x0=None):
    """`error_of` is the largest nodal error over the range of the solution, in the worst field."""
    comm, solution = exact.function_space.mesh.comm, exact.x.array[: problem.space.size]

    def peak(values, mask):
        return comm.allreduce(np.max(values, where=mask, initial=-np.inf), MPI.MAX)

    def error_of(x):
        errors = [peak(np.abs(x - solution), mask) for mask in masks]
        return max(errors / np.array([peak(solution, m) + peak(-solution, m) for m in masks]))

    return SimpleNamespace(problem=problem, error_of=error_of, x0=x0)


def manufactured(form, V, values=hill, box=None, is_clamped=True, x0=None, **options):
    u, v, exact = fem.Function(V), ufl.TestFunction(V), interpolated(V, values)
    space = fv.H1(V, [dirichlet(V, values)] if is_clamped else [])
    options = {key: value(u, v) if callable(value) else value for key, value in options.items()}
    operator = fv.WeakForm(form(u, v) - form(exact, v), u, **options)
    return case(fv.Problem(space, operator, box), exact, x0=x0)


def p_laplacian(n, p):
    V = lagrange(n)
    power = fem.Constant(V.mesh, (p - 2) / 2)

    def form(u, v):
        return inner(grad(u), grad(u)) ** power * inner(grad(u), grad(v)) * dx

    def dome(x):
        return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]) * (1 + x[0]) + 1e-3 * x[1]

    return manufactured(form, V, dome, fv.Box(lower=0))


def flat_surroundings(n):
    """Only a region where the Jacobian vanishes holds the bump in place."""

    def form(u, v):
        return inner(grad(u), grad(u)) * inner(grad(u), grad(v)) * dx

    def bump(x):
        return np.maximum(0, 1 - 11 * (x[0] - 0.5) ** 2 - 11 * (x[1] - 0.5) ** 2) ** 2

    return manufactured(form, lagrange(n), bump)


def porous_medium(n):
    def plume(x):
        return np.maximum(0, 1 - 9 * (x[0] - 0.5) ** 2 - 9 * (x[1] - 0.5) ** 2)

    def form(u, v):
        return (u * v + 0.01 * u**2 * inner(grad(u), grad(v))) * dx

    return manufactured(form, lagrange(n), plume, fv.Box(lower=0))


def shallow_ice(n):
    """A step of a century, in metres and seconds."""
    V = lagrange(n)
    V.mesh.geometry.x[:] *= 1e6

    def form(H, v):
        flux = 9e-13 * H**5 * inner(grad(H), grad(H)) * grad(H)
        return (H * v / 3.15e9 + inner(flux, grad(v))) * dx(degree=5)

    def sheet(x):
        return 3000 * np.maximum(0, 1 - ((x[0] - 5e5) ** 2 + (x[1] - 5e5) ** 2) / 4e5**2)

    return manufactured(form, V, sheet, fv.Box(lower=0))


def steep_growth(n, x0=None):
    def form(u, v):
        return laplace(u, v) + ufl.exp(u) * v * dx(scheme="vertex", degree=1)

    def basin(x):
        return 30 - 29 * np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    return manufactured(form, lagrange(n), basin, fv.Box(0.5, 30), x0=x0)


def logarithm(n):
    def form(u, v):
        return laplace(u, v) + ufl.ln(u) * v * dx(degree=2)

    return manufactured(form, lagrange(n), lambda x: 1e-3 + hill(x), fv.Box(lower=0), False)


def ripple(n):
    def form(T, v):
        return laplace(T, v) + 5.67e-8 * T**4 * v * dx

    return manufactured(form, lagrange(n), lambda x: 300 + 1e-3 * hill(x))


def tiny_domain(n):
    V = lagrange(n)
    V.mesh.geometry.x[:] *= 1e-4

    def form(u, v):
        return 1e-9 * laplace(u, v) + (u + u**3) * v * dx

    return manufactured(form, V, lambda x: 2 + hill(1e4 * x), is_clamped=False)


def contrast(n):
    """Two layers in series, of which the second is 1e10 times as soft."""
    V = lagrange(n)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    k = ufl.conditional(x[0] < 0.5, 1e10, 1.0)
    exact = interpolated(V, lambda x: 1 + 1e-10 * np.minimum(x[0], 0.5) + np.maximum(x[0] - 0.5, 0))
    ends = fem.locate_dofs_geometrical(V, lambda x: np.abs(x[0] - 0.5) > 0.5 - 1e-9)
    space = fv.H1(V, [fem.dirichletbc(exact, ends)])
    return case(fv.Problem(space, fv.WeakForm(k * inner(grad(u), grad(v)) * dx, u)), exact)


def two_bodies(n, load=1.0):
    """The left one is clamped. The right one lies on a slope, which a positive load presses."""
    whole = square(n)
    cells = mesh.locate_entities(whole, 2, lambda x: np.abs(x[0] - 0.5) > 0.12)
    V = fem.functionspace(mesh.create_submesh(whole, 2, cells)[0], ("P", 1))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    exact = interpolated(V, lambda x: np.where(x[0] < 0.5, x[0] * x[1], x[1] - 2))
    floor = interpolated(V, lambda x: np.where((x[0] > 0.5) & (x[1] < 0.6), x[1] - 2, -9.0))
    weight = fem.Constant(V.mesh, load) * ufl.conditional(ufl.And(x[0] > 0.5, x[1] < 0.3), 1, 0)
    wall = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    F = laplace(u - exact, v) + weight * v * dx
    return case(fv.Problem(fv.H1(V, [wall]), fv.WeakForm(F, u), fv.Box(floor)), exact)


def mixed(n, form, first, second, box=None):
    linear = basix.ufl.element("P", "triangle", 1)
    W = fem.functionspace(square(n), basix.ufl.mixed_element([linear, linear]))
    w, exact, tests = fem.Function(W), fem.Function(W), ufl.TestFunctions(W)
    exact.sub(0).interpolate(first)
    exact.sub(1).interpolate(second)
    exact.x.scatter_forward()
    F = form(*ufl.split(w), *tests) - form(*ufl.split(exact), *tests)
    problem = fv.Problem(fv.H1(W), fv.WeakForm(F, w), box)
    is_first = np.isin(np.arange(problem.space.size), W.sub(0).dofmap.list)
    return case(problem, exact, (is_first, ~is_first))


def cahn_hilliard(n):
    def form(c, mu, q, v):
        chemical = (mu - c**3) * v * dx - 1e-2 * laplace(c, v)
        return c * q * dx + 1e-3 * laplace(mu, q) + chemical

    def phases(x):
        return np.clip(2 * np.cos(3 * x[0] + x[1]), -1, 1)

    return mixed(n, form, phases, hill, fv.Box(-1, 1, component=0))


def zero_block(n):
    def form(u, multiplier, v, q):
        return laplace(u, v) + ((u**3 + multiplier) * v - u * q) * dx

    return mixed(n, form, hill, lambda x: 50 * x[0] - x[1])


def unlike_fields(n):
    def form(density, c, v, q):
        reaction = (c**5 + c - 1e-14 * density) * q * dx
        return laplace(density, v) + density * v * dx + 0.1 * laplace(c, q) + reaction

    return mixed(n, form, lambda x: 1e14 * hill(x), lambda x: 1 + 2 * x[0] * x[1])


HARD = {
    **{f"{p}-Laplacian": partial(p_laplacian, p=p) for p in (1.2, 1.5, 4, 8)},
    "porous medium": porous_medium,
    "shallow ice": shallow_ice,
    "steep growth": steep_growth,
    "steep growth, from outside the set": partial(steep_growth, x0=-50.0),
    "logarithm": logarithm,
    "ripple": ripple,
    "tiny domain": tiny_domain,
    "contrast": contrast,
    "two bodies": two_bodies,
    "Cahn–Hilliard": cahn_hilliard,
    "zero block": zero_block,
    "unlike fields": unlike_fields,
}
