"""Run by test_mpi_pointwise.py. Prints figures that must not depend on the ranks."""

import json

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from fem_problems import membrane
from pointwise_problems import block, channel, duct, heating, phases, torsion
from processes import ROOT
from scipy import sparse

import funcvi as fv
from funcvi.gallery.shorthand import integrate


def problems():
    yield "torsion", torsion(10)
    yield "duct", duct(10)
    for dim, n in (2, 12), (3, 3):
        parts = block(n, 0.7, dim)
        yield (
            f"friction {dim}",
            fv.Problem(*parts.given, parts.contact, nonsmooth=parts.friction(4e6)),
        )
    parts = heating(8)
    given = parts.space, parts.gradient
    yield "sparse", fv.Problem(*given, fv.Box(-4, 9), nonsmooth=fv.Norm(4e-3))
    yield "state", fv.Problem(*given, fv.Box(upper=0.1, of=parts.gradient.state) & fv.Box(-4, 9))
    yield (
        "phases",
        fv.Problem(*phases(6).given, fv.PointwiseSimplex() & fv.HalfSpace([1.0, 0, 0], 0.2)),
    )
    parts = membrane(16)
    given = parts.space, parts.problem.operator
    yield "ball", fv.Problem(*given, fv.Box(lower=-0.2) & fv.Ball(0.7))
    # Each row bounds the sum over the nodes of one column of the mesh, which ranks share.
    column = np.rint(16 * parts.space.vector(lambda x: x[0])).astype(int)
    K = sparse.csr_array(
        (-np.ones(len(column)), (column, np.arange(len(column)))), (17, len(column))
    )
    yield "polyhedron", fv.Problem(*given, fv.Polyhedron(K, np.full(17, 4.0)))
    yield "channel", channel(4, 0.25)
    disc = fv.read_mesh(ROOT / "meshes" / "disc.msh").mesh
    parts = membrane(V=fem.functionspace(disc, ("P", 2)), load=200.0)
    yield (
        "plastic",
        fv.Problem(parts.space, parts.problem.operator, fv.PointwiseBall(1, of=ufl.grad)),
    )
    parts = block(6, 0.7)  # free to slide along its floor
    weight = ufl.dot(fem.Constant(parts.V.mesh, 1e7 * parts.turn[:, 1]), ufl.TestFunction(parts.V))
    operator = fv.WeakForm(parts.F + weight * ufl.dx, parts.u)
    yield "free", fv.Problem(fv.H1(parts.V), operator, parts.contact)


def size(field):
    return (
        integrate(ufl.inner(field, field) * ufl.dx)
        if hasattr(field, "x")
        else float(np.dot(field, 1.0 * field))
    )


figures = {}
for name, problem in problems():
    result = fv.solve(problem)
    answer = ufl.split(result.function)[0] if name == "channel" else result.function
    figures[name] = [integrate(ufl.inner(answer, answer) * ufl.dx)]
    figures[name] += [size(each.active) for each in result.reactions.values()]
    if name not in ("torsion", "duct", "channel", "plastic"):  # their multipliers are not unique
        figures[name] += [size(each.multiplier) for each in result.reactions.values()]
        figures[name].append(size(result.space.function(result.multiplier)))

membrane_at_rest = fv.solve(
    fv.load_problem("floating-membrane", n=8).problem, fv.methods.Tikhonov(2.5)
)
figures["nearest"] = [size(membrane_at_rest.function)]

parts, errors = membrane(6), []
for terms in (
    {"nonsmooth": fv.Norm(lambda x: x[0] + x[1] - 0.1)},
    {"constraint": fv.Box(0, 1) & fv.HalfSpace(lambda x: x[0] * (1 - x[0]), -1.0)},
):
    try:
        fv.solve(fv.Problem(parts.space, parts.problem.operator, **terms))
    except fv.FuncviError as error:
        errors.append(str(error))
errors = MPI.COMM_WORLD.gather(errors)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps({"figures": figures, "errors": errors}))
