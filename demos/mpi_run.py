"""The same code runs on any number of ranks: mpiexec -n 2 python demos/mpi_run.py"""

from mpi4py import MPI

import funcvi as fv

example = fv.load_problem("obstacle", n=128)
result = fv.solve(example.problem)

# Vectors hold this rank's unknowns. Norms, figures and pictures need every rank to take part.
contact = MPI.COMM_WORLD.gather(int(result.active.sum()))
error = example.values(result)["max_nodal_error"]
fv.plots.solution(result, "out/mpi_run.png")

if MPI.COMM_WORLD.rank == 0:
    print(f"Unknowns in contact, by rank: {contact}. The largest nodal error is {error:.3e}.")
