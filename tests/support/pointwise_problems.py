"""Problems with pointwise terms that several tests share."""

from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from cones import matrix, vector
from dolfinx import fem, mesh
from fem_problems import lagrange, laplace, membrane, square, wall
from ufl import div, dot, dx, grad, inner, sym

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet

SHEAR, LAME = 8e10, 1.2e11  # steel, in Pa


def torsion(n, load=5.0):
    parts = membrane(n, load)
    return fv.Problem(parts.space, parts.problem.operator, fv.PointwiseBall(1, of=grad))


def duct(n, yield_stress=0.2):
    parts = membrane(n, 1.0)
    return fv.Problem(parts.space, parts.problem.operator, nonsmooth=fv.Norm(yield_stress, of=grad))


def block(n, angle=0.0, dim=2, degree=1, **options):
    """Pushed from above onto a rounded floor and along it, and then turned by `angle`."""
    create = mesh.create_unit_square if dim == 2 else mesh.create_unit_cube
    domain = create(MPI.COMM_WORLD, *[n] * dim, **options)
    top, floor = (
        mesh.locate_entities_boundary(domain, dim - 1, lambda x, y=y: np.isclose(x[1], y))
        for y in (1, 0)
    )
    turn = np.eye(3)
    turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    domain.geometry.x[:] = domain.geometry.x @ turn.T
    V = fem.functionspace(domain, ("P", degree, (dim,)))
    u, v, normal = fem.Function(V), ufl.TestFunction(V), ufl.FacetNormal(domain)
    mu, lam = fem.Constant(domain, SHEAR), fem.Constant(domain, LAME)
    F = (2 * mu * inner(sym(grad(u)), sym(grad(v))) + lam * div(u) * div(v)) * dx
    push = fem.Constant(domain, (turn @ [2e-5, -1e-4, 1e-5])[:dim])
    space = fv.H1(V, [fem.dirichletbc(push, fem.locate_dofs_topological(V, dim - 1, top), V)])
    region = mesh.meshtags(domain, dim - 1, floor, np.ones(len(floor), np.int32)), 1

    def gap(x):
        return 5e-4 * (turn[:, 0] @ x - 0.5) ** 2

    return SimpleNamespace(
        V=V,
        u=u,
        F=F,
        turn=turn[:dim, :dim],
        normal=normal,
        region=region,
        measure=ufl.ds(domain=domain, subdomain_data=region[0], subdomain_id=1),
        gap=gap,
        push=push,
        given=(space, fv.WeakForm(F, u)),
        contact=fv.Box(upper=gap, of=lambda u: dot(u, normal), region=region),
        friction=lambda g: fv.Norm(g, of=lambda u: u - dot(u, normal) * normal, region=region),
    )


def heating(n, cost=1e-3, degree=0, wind=0.0):
    V = lagrange(n)
    U = fem.functionspace(V.mesh, ("P", 1) if degree else ("DG", 0))
    y, v, u, x = (
        fem.Function(V),
        ufl.TestFunction(V),
        fem.Function(U),
        ufl.SpatialCoordinate(V.mesh),
    )
    alpha, speed = fem.Constant(V.mesh, cost), fem.Constant(V.mesh, wind)
    J = ((y - 8 * (x[0] - 0.4) * x[1] * (1 - x[1])) ** 2 + alpha * u**2) / 2 * dx
    F = laplace(y, v) + (speed * y.dx(0) - u) * v * dx
    bcs = [dirichlet(V)]
    gradient = fv.ReducedGradient(J, F, y, u, bcs)
    return SimpleNamespace(V=V, U=U, y=y, u=u, J=J, F=F, bcs=bcs, space=fv.L2(U), gradient=gradient)


def reduced(parts, J=None):
    """The matrix from the control to the state, and the objective's Hessian and gradient at 0."""
    y, u, J = parts.y, parts.u, J or parts.J
    free = fv.H1(parts.V, parts.bcs).kinds >= 0
    K, B = (matrix(ufl.derivative(parts.F, each)).toarray() for each in (y, u))
    S = np.zeros(B.shape)
    S[free] = -np.linalg.solve(K[np.ix_(free, free)], B[free])
    Jyy, Juu = (matrix(ufl.derivative(ufl.derivative(J, f), f)).toarray() for f in (y, u))
    return S, S.T @ Jyy @ S + Juu, S.T @ vector(ufl.derivative(J, y))


def phases(n):
    V = lagrange(n, shape=(3,))
    u, v, old = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    old.interpolate(lambda x: np.array([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]]))
    F = laplace(u, v) + (1000 * inner(u - old, v) - 600 * inner(u, v)) * dx
    return SimpleNamespace(V=V, u=u, F=F, given=(fv.H1(V), fv.WeakForm(F, u)))


def channel(n, yield_stress):
    """Bingham flow between two plates under a unit force, with Taylor–Hood elements."""
    parts = [basix.ufl.element("P", "triangle", k, shape=s) for k, s in ((2, (2,)), (1, None))]
    W = fem.functionspace(square(n), basix.ufl.mixed_element(parts))
    w, (v, q) = fem.Function(W), ufl.TestFunctions(W)
    u, p = ufl.split(w)
    F = (2 * inner(sym(grad(u)), sym(grad(v))) - p * div(v) - q * div(u) - v[0]) * dx
    plates = wall(W.sub(0).sub(0), lambda x: np.isclose(x[1], 0) | np.isclose(x[1], 1))
    bcs = [
        fem.dirichletbc(0.0, plates, W.sub(0).sub(0)),
        fem.dirichletbc(0.0, wall(W.sub(0).sub(1)), W.sub(0).sub(1)),
    ]
    term = fv.Norm(2**0.5 * yield_stress, of=lambda w: sym(grad(ufl.split(w)[0])))
    return fv.Problem(fv.H1(W, bcs), fv.WeakForm(F, w), nonsmooth=term)
