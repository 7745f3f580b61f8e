"""A family of control problems, and their solutions by SciPy."""

from types import SimpleNamespace

import numpy as np
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace
from scipy.optimize import lsq_linear
from ufl import dx

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


def dense(form):
    return fem.assemble_matrix(fem.form(form)).to_dense()


def tracking(n, alpha, kind="DG0", bound=30.0, unit=1.0, wind=0.0):
    """Steer −Δy + wind·∂y/∂x = u/unit towards a target."""
    V = lagrange(n)
    U = fem.functionspace(V.mesh, ("DG", 0)) if kind == "DG0" else V
    y, u, target, v = fem.Function(V), fem.Function(U), fem.Function(V), ufl.TestFunction(V)
    target.interpolate(lambda x: np.prod(np.sin(2 * np.pi * x[:2]), axis=0) * np.exp(2 * x[0]) / 6)
    alpha, scale, wind = (fem.Constant(V.mesh, each) for each in (alpha, 1 / unit, wind))
    square = (u**2 + (kind == "H1") * ufl.inner(ufl.grad(u), ufl.grad(u))) * scale**2 / 2
    J = ((y - target) ** 2 / 2 + alpha * square) * dx
    F = laplace(y, v) + (wind * y.dx(0) - scale * u) * v * dx
    gradient = fv.ReducedGradient(J, F, y, u, [dirichlet(V)])
    space, bound = fv.H1(U) if kind == "H1" else fv.L2(U), bound * unit
    problem = fv.Problem(space, gradient, fv.Box(-bound, bound))
    return SimpleNamespace(**locals())


def least_squares(case):
    """The discrete problem as ‖Bu − b‖ with bounds, by an active-set method on dense matrices."""
    inner = np.setdiff1d(np.arange(len(case.y.x.array)), dirichlet(case.V).dof_indices()[0])
    stiffness = dense(ufl.derivative(case.F, case.y))[np.ix_(inner, inner)]
    states = -np.linalg.solve(stiffness, dense(ufl.derivative(case.F, case.u))[inner])
    mass = np.linalg.cholesky(dense(ufl.TrialFunction(case.V) * case.v * dx)).T
    cost = np.linalg.cholesky(
        dense(ufl.derivative(ufl.derivative(case.square * dx, case.u), case.u))
    )
    B = np.vstack([mass[:, inner] @ states, np.sqrt(case.alpha.value) * cost.T]) * case.bound
    b = np.concatenate([mass @ case.target.x.array, np.zeros(len(cost))])
    return case.bound * lsq_linear(B, b, (-1, 1), method="bvls", tol=1e-15).x


def error(case, x):
    exact = least_squares(case)
    return case.space.norm(x - exact) / case.space.norm(exact)
