"""Run by test_rewriting.py with a seed. Prints errors against closed forms, and verdicts."""

import json
import sys
from functools import reduce
from operator import and_

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dot, dx, grad, inner, sym

import funcvi as fv
from funcvi.errors import EmptySet

random = np.random.default_rng(int(sys.argv[1]))
L, U, k = 10.0 ** random.integers(-7, 7, 3)  # the units of length, of the unknown and of force
crossed = mesh.DiagonalType.crossed
square = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [L, L]], [8, 8], diagonal=crossed)


def constant(value):
    return fem.Constant(square, np.asarray(value, float))


def either(*spellings):
    return spellings[random.integers(len(spellings))]


def solved(space, F, u, sets, **options):
    sets = [*sets, either(fv.Box(), fv.Box(lower=-1e4 * U))] if sets else []
    allowed = reduce(and_, [sets[i] for i in random.permutation(len(sets))]) if sets else None
    return fv.solve(fv.Problem(space, fv.WeakForm(F, u), allowed, **options), check=False)


def figures(result, exact):
    miss = np.abs(result.x - result.space.vector(exact)).max(initial=0) / U
    return MPI.COMM_WORLD.allreduce(miss, MPI.MAX) if result.converged else np.inf, result.path


def pyramid(x):
    return U * (0.5 - np.abs(x[:2] / L - 0.5).max(axis=0))


V = fem.functionspace(square, ("P", 1))
u, v = fem.Function(V), ufl.TestFunction(V)
rim = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: pyramid(x) < 1e-9 * U), V)
space, slope, load = fv.H1(V, [rim]), fv.PointwiseBall(U / L, of=grad), -constant(k) * v * dx
found = {"sand": figures(solved(space, load, u, [slope]), pyramid)}
# The pyramid's norm is U, so this ball is met without a force.
found["sand in a ball"] = figures(solved(space, load, u, [slope, fv.Ball(U)]), pyramid)

# A rigid-plastic layer, held at x = 0, yields under about its yield stress over its length.
wall = fem.dirichletbc(0.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9 * L), V)
yielding = {"nonsmooth": fv.Norm(k * L, of=grad)}
plastic = [
    solved(fv.H1(V, [wall]), constant(share) * load, u, [], **yielding) for share in (0.5, 1.1)
]
found["rigid"], verdicts = figures(plastic[0], 0.0), [plastic[1].status]

# With Poisson's ratio 0, a block on a smooth floor shortens evenly, or is lifted off.
W = fem.functionspace(square, ("P", 1, (2,)))
w, z, n = fem.Function(W), ufl.TestFunction(W), ufl.FacetNormal(square)
low = {"region": lambda x: x[1] < 1e-9 * L}
floor = either(
    fv.Box(lower=0, component=1, **low),
    fv.Box(lower=0, of=lambda w: w[1], **low),
    fv.Box(upper=0, of=lambda w: dot(w, n), **low),
)
stress, top = constant(k) * sym(grad(w)), ufl.max_value(n[1], 0) * z[1] * ufl.ds
pressed, lifted = (
    fv.solve(
        fv.Problem(
            fv.H1(W), fv.WeakForm(inner(stress, grad(z)) * dx + constant(p) * top, w), floor
        ),
        check=False,
    )
    for p in (k * U / L, -k * U / L)
)
found["block"] = figures(pressed, lambda x: np.array([0 * x[0], -U * x[1] / L]))
verdicts.append(lifted.status)
try:
    solved(space, load, u, [slope, fv.Box(lower=lambda x: 1.01 * pyramid(x) - 1e-3 * U)])
except EmptySet:
    verdicts.append("empty")
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found | {"verdicts": verdicts}))
