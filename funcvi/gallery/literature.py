"""Examples in L²(0, T) that papers on projection methods often use. Each builds its own space."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

import funcvi as fv

# The gradient vanishes at the switch τ: s³ + s/2 = 4 for s = 5 − τ.
ROCKET_SWITCH = 3.517429200277


def pseudomonotone(n: int, degree: int = 0, grading: float = 1) -> fv.Example:
    """A(x) = (1.5 − ‖x‖)x on the unit ball: strongly pseudomonotone, but not monotone."""
    space = fv.interval(n, degree=degree, grading=grading)
    operator = fv.Operator(lambda x: (1.5 - space.norm(x)) * x)
    return fv.Example(fv.Problem(space, operator, fv.Ball()), x0=lambda t: t**2, exact=0.0)


def volterra(n: int, degree: int = 0, grading: float = 1) -> fv.Example:
    """A(x)(t) = ∫₀ᵗ (x(s) − cos 3s) ds on the ball of radius 2."""
    space = fv.interval(n, degree=degree, grading=grading)
    V, t = space.V, ufl.SpatialCoordinate(space.V.mesh)[0]
    dx = ufl.dx(metadata={"quadrature_degree": degree + 6})
    load = fv.WeakForm(ufl.sin(3 * t) / 3 * ufl.TestFunction(V) * dx, fem.Function(V))
    problem = fv.Problem(space, fv.Integral(space, causal=True) - load, fv.Ball(2))
    return fv.Example(problem, exact=lambda t: np.cos(3 * t))


def unit_mean(n: int, degree: int = 0, grading: float = 1) -> fv.Example:
    """A(x) = ∫x − 1, so every function with the mean 1 is a solution. That of least norm is 1."""
    space = fv.interval(n, degree=degree, grading=grading)
    mean, one = fv.Integral(space), space.vector(1.0)
    return fv.Example(
        fv.Problem(space, fv.Operator(lambda x: mean(x) - 1)),
        exact=1.0,
        values=lambda result: {"mean": space.inner(result.x, one)},
    )


def _steering(
    space: Any, gradient: Callable[[Any], Any], cost: Callable[[Any], float], exact: Any
) -> fv.Example:
    """The least cost of a control with |u| ≤ 1."""
    problem = fv.Problem(space, fv.Operator(gradient), fv.Box(-1, 1))
    return fv.Example(problem, exact=exact, values=lambda result: {"objective": cost(result.x)})


def oscillator(n: int, grading: float = 1) -> fv.Example:
    """The least x₂(3π), where x₁′ = x₂, x₂′ = u − x₁ and x(0) = 0. That is −∫u cos t."""
    space = fv.interval(n, 3 * np.pi, grading=grading)
    slope = space.vector(lambda t: -np.cos(t))
    return _steering(space, lambda u: slope, lambda u: space.inner(slope, u), -np.sign(slope))


def double_integrator(n: int, grading: float = 1) -> fv.Example:
    """The least x₂(2)² − x₁(2), where x₁′ = x₂, x₂′ = u and x(0) = 0."""
    space = fv.interval(n, 2, grading=grading)
    one, lever = space.vector(1.0), space.vector(lambda t: 2 - t)
    return _steering(
        space,
        lambda u: 2 * space.inner(one, u) - lever,
        lambda u: space.inner(one, u) ** 2 - space.inner(lever, u),
        lambda t: np.sign(1.2 - t),
    )


def rocket_car(n: int, grading: float = 1) -> fv.Example:
    """The least ½|x(5)|², where x₁′ = x₂, x₂′ = u and x(0) = (6, 1)."""
    space = fv.interval(n, 5, grading=grading)
    effects = np.array([space.vector(lambda t: 5 - t), space.vector(1.0)])

    def end(u: np.ndarray) -> np.ndarray:
        return np.array([11, 1]) + [space.inner(each, u) for each in effects]

    return _steering(
        space,
        lambda u: end(u) @ effects,
        lambda u: end(u) @ end(u) / 2,
        lambda t: np.sign(t - ROCKET_SWITCH),
    )
