"""Run by test_mpi_inexact_steps.py. Prints figures of inexact and of exact solves."""

import json

from mpi4py import MPI

from inexact_problems import exactly, on_a_sphere, rotating_field

import funcvi as fv


def figures(problem, solution, method, rtol):
    result, norm = fv.solve(problem, method, rtol=rtol), problem.space.norm
    return {
        "steps": result.iterations,
        "cycles": result.counts["v_cycles"],
        "error": norm(result.x - solution) / norm(solution),
        "early residual": result.history[5]["residual"],
    }


field, sphere = rotating_field(12), on_a_sphere(16)
runs = {
    f"{name}, {label}": [figures(*case, each, rtol) for each in (name, exactly(name))]
    for label, case, name, rtol in [
        ("box", field, "inertial-reflected-gradient", 1e-4),
        ("box", field, "subgradient-extragradient", 1e-4),
        ("ball", sphere, "subgradient-extragradient", 1e-4),
        ("ball", sphere, "relaxed-viscosity-tseng", 1e-2),
    ]
}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(runs))
