"""A steel beam, 20 m by 1 m, that sags onto a floor. As a script, it prints a solve's figures."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import funcvi as fv

LENGTH, GAP, SHEAR, LAME, WEIGHT = 20, 0.01, 7.7e10, 1.15e11, 1.8e6


def beam(n, dim=2, clamped=True):
    """The weak form, its unknown and the problem. A beam that is not clamped lies in a trough."""
    corners, cells = [[0] * dim, [LENGTH] + [1] * (dim - 1)], [LENGTH * n] + [n] * (dim - 1)
    domain = (mesh.create_rectangle, mesh.create_box)[dim - 2](MPI.COMM_WORLD, corners, cells)
    V = fem.functionspace(domain, ("P", 1, (dim,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    stress = 2 * SHEAR * ufl.sym(ufl.grad(u)) + LAME * ufl.div(u) * ufl.Identity(dim)
    F = (ufl.inner(stress, ufl.grad(v)) + WEIGHT * v[1]) * ufl.dx
    end = mesh.locate_entities_boundary(domain, dim - 1, lambda x: np.isclose(x[0], 0))
    held = [V.sub(k) for k in range(dim if clamped else 1)]
    bcs = [fem.dirichletbc(0.0, fem.locate_dofs_topological(W, dim - 1, end), W) for W in held]
    lower = -GAP if clamped else lambda x: -GAP * (2 * x[0] / LENGTH) ** 2
    floor = fv.Box(lower, component=1, region=lambda x: np.isclose(x[1], 0))
    return F, u, fv.Problem(fv.H1(V, bcs), fv.WeakForm(F, u), floor)


if __name__ == "__main__":
    _, _, problem = beam(16)
    result = fv.solve(problem)
    norm = problem.space.norm(result.x)
    if MPI.COMM_WORLD.rank == 0:
        print(norm, result.counts["v_cycles"], result.counts["factorizations"])
