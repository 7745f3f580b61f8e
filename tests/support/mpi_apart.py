"""Run by test_mpi.py on two ranks, which do not always act together."""

import logging
import sys
from pathlib import Path

from mpi4py import MPI

from dolfinx import mesh

import funcvi as fv
from funcvi.cli.output import write_fields
from funcvi.runtime import launcher

logging.captureWarnings(False)  # FFCx 0.9 sends all warnings to a silent log
world, launcher.SECONDS_TO_EXIT = MPI.COMM_WORLD, 1
if world.rank == 0:
    square = mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    study = fv.studies.refine("obstacle", mesh=square, levels=2)
    print([level["dofs"] for level in study.levels], flush=True)
result = fv.solve(fv.load_problem("obstacle", n=16).problem)
write_fields(result, Path(sys.argv[1]) / f"disk-{world.rank}" / "solution.vtu")
world.barrier()
if world.rank == 1:
    raise KeyError("only here")
world.barrier()
