"""Run by test_mpi_meshes.py. Prints figures of refined meshes that must not depend on the ranks."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import adaptive_problems as own
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh

import funcvi as fv

comm, folder, figures = MPI.COMM_WORLD, Path(sys.argv[1]), {}

for name, problem, options in (
    ("spike", own.spike, {"mesh": own.marked_cube()}),
    ("sagging", own.sagging, {"n": 4}),
    ("submesh", own.on_the_left_half, {"n": 4}),
    ("signorini", "signorini", {"n": 8}),
):
    study = fv.studies.refine(problem, adaptive=True, levels=3, **options)
    figures[name] = [study.levels[-1][key] for key in ("dofs", "estimated_error")]
    if name == "spike":
        study.save(folder / f"spike-{comm.size}")
        groups = own.sizes_of_groups(study.mesh) + own.sizes_of_groups(study.mesh.refined())
        norm = study.result.space.norm(study.result.x)

norms = []
for saved in sorted(folder.glob("spike-*")):
    cube = fv.read_mesh(saved / "mesh.xdmf")
    space = own.spike(cube.mesh, cube).space
    norms.append(space.norm(space.vector(fv.load_solution(saved))))

coarse, fine = (
    fem.Function(fem.functionspace(dmesh.create_unit_square(comm, *n), ("P", 2)))
    for n in ((2, 3), (7, 5))
)
for each in (coarse, fine):
    each.interpolate(lambda x: x[0] * x[1] + x[0])
space = fv.L2(fine.function_space)
start = comm.allreduce(np.abs(space.start(coarse, "x0") - space.vector(fine)).sum())

if comm.rank == 0:
    found = {"figures": figures, "groups": groups, "norm": norm, "norms": norms, "start": start}
    print(json.dumps(found))
