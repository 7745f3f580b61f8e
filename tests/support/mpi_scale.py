"""Run by test_mpi_scale.py on 4 ranks, and on the first 1, 2 and 3 of them."""

import gc
import json
import sys
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from petsc4py import PETSc

import funcvi as fv
from funcvi.cli.output import write_fields
from funcvi.fem.compat import geometry_dofmap
from funcvi.gallery.shorthand import dirichlet, integrate
from funcvi.runtime import streaming
from funcvi.runtime.parallel import Ranks

world, folder = MPI.COMM_WORLD, Path(sys.argv[1])
streaming.CHUNK_BYTES = 1000  # so that small files too take many chunks


def strip(comm, cells, idle=0):
    """Cut across into equal parts. The first `idle` ranks get no cells."""
    whole = dmesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [4, 1]], cells)
    points, corners = whole.geometry.x[:, :2], geometry_dofmap(whole).astype(np.int64)
    order = np.argsort(points[corners, 0].mean(axis=1), kind="stable")
    mine = np.array_split(order, comm.size - idle)[comm.rank - idle] if comm.rank >= idle else []
    element = ufl.Mesh(whole.ufl_domain().ufl_coordinate_element())

    def stay(*_):
        owners = np.full((len(mine), 1), comm.rank, np.int32)
        return dolfinx.cpp.graph.AdjacencyList_int32(owners)

    x = points[: 0 if comm.rank else None]
    return dmesh.create_mesh(comm, corners[mine], x=x, e=element, partitioner=stay)


def problems(mesh):
    """Each constraint acts near x = 1/2 alone, so that other ranks own none of it."""
    V = fem.functionspace(mesh, ("P", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    space = fv.H1(V, [dirichlet(V)])
    operator = fv.WeakForm((ufl.inner(ufl.grad(u), ufl.grad(v)) + 8 * v) * ufl.dx, u)
    floor = fv.Box(lower=lambda x: np.where(x[0] < 0.9, -0.3, -np.inf))
    yield "box", fv.Problem(space, operator, floor)
    if space.dofs < 500:
        slope = fv.PointwiseBall(lambda x: 1.5 + 50 * (x[0] > 0.9), of=ufl.grad)
        yield "slope", fv.Problem(space, operator, slope & floor)
        yield "norm", fv.Problem(space, operator, nonsmooth=fv.Norm(lambda x: 6.0 * (x[0] < 0.9)))
        yield "ball", fv.Problem(space, operator, floor & fv.Ball(3.0))


def figures(comm, idle):
    found = {}
    for cells in (16, 4), (192, 48):
        for name, problem in problems(strip(comm, cells, idle)):
            result = fv.solve(problem)
            found[f"{name} {cells[0]}"] = integrate(result.function * ufl.dx)
    out = folder / f"{comm.size}-{idle}"
    result.save(out / "solution.npz")
    write_fields(result, out / "solution.vtu")
    multigrid = problem._memory.solver("funcvi_newton_").last("linear solver").multigrid
    cycle, levels = multigrid.linear_cycle, multigrid._levels.hierarchy.levels
    cycle(result.x)
    with (event := PETSc.Log.Event(f"V-cycle {comm.size} {idle}")):
        cycle(result.x)
    info = event.getPerfInfo()
    return {
        "integrals": found,
        "v_cycles": result.counts["v_cycles"],
        "holders": [comm.allreduce(int(level.size > 0)) for level in levels],
        "messages": comm.allgather(info["numMessages"] / 2),
        "reductions": info["numReductions"],
    }


PETSc.Log.begin()
runs = {}
for size, idle in (1, 0), (2, 0), (3, 1), (4, 0):
    comm = world.Split(0 if world.rank < size else MPI.UNDEFINED)
    if comm != MPI.COMM_NULL:
        runs[size] = figures(comm, idle)
    gc.collect()

ranks = Ranks(world)
runs["nan"] = world.allgather(
    [np.isnan(ranks.max([np.nan if world.rank == r else 1.0])) for r in range(4)]
)

if world.rank == 0:
    print(json.dumps(runs, default=bool))
