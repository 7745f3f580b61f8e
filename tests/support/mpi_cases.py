"""Run by test_mpi.py on several ranks. Prints figures that must not depend on the partition."""

import json
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from control_problems import tracking
from fem_problems import membrane
from hard_problems import HARD, two_bodies

import funcvi as fv
from funcvi.gallery.shorthand import integrate

comm, figures, folder = MPI.COMM_WORLD, {}, Path(sys.argv[1])


def note(label, problem, *arguments, **options):
    result, space = fv.solve(problem, *arguments, **options), problem.space
    moment = space.inner(result.x, space.origin + space.riesz(space.weights()))
    figures[label] = [space.norm(result.x), moment]
    return result


for name, n in {
    "obstacle": 40,
    "advection-obstacle": 16,
    "minimal-surface": 16,
    "signorini": 12,
}.items():
    note(name, fv.load_problem(name, n=n).problem)
note("degree 2", fv.load_problem("obstacle", n=8, degree=2).problem)
note("control", fv.load_problem("control", n=6).problem)
note("game", fv.load_problem("nash", n=4).problem)
for kind in ("DG0", "P1"):
    cheap = note(f"cheap {kind} control", tracking(8, 1e-6, kind).problem)
    figures[f"few solves for {kind}"] = [float(cheap.counts["pde_solves"] < 400)]
note("direct", fv.load_problem("rotation", n=8).problem, x0=1.0)
note(
    "a paper's method",
    fv.load_problem("advection-obstacle", n=6).problem,
    "inertial-reflected-gradient",
)
note("one cell", membrane(2).problem)

parts = membrane(6, boundary=lambda x: x[0] / 9)
for label, constraint in {
    "ball": fv.Ball(0.3),
    "simplex": fv.Simplex(0.1),
    "plane": fv.Hyperplane(lambda x: x[0] ** 2, 1),
}.items():
    x = fv.Problem(parts.space, parts.problem.operator, constraint).project(
        lambda x: np.sin(9 * x[0])
    )
    figures[label] = [parts.space.norm(x)]

pin = membrane(
    24, load=0, lower=lambda x: np.where(np.hypot(x[0] - 0.125, x[1] - 0.125) < 0.05, 1.0, -1.0)
)
result = note("pin", pin.problem)
figures["reaction"] = [integrate(pin.space.function(result.multiplier) * ufl.dx)]
contact = comm.allgather(int(result.active.sum()))
if comm.size == 1:
    result.save(folder / "serial.npz")
figures["saved"] = [
    1 + pin.space.norm(pin.space.vector(fv.load_solution(folder / "serial.npz")) - result.x)
]

tagged = fv.read_mesh(Path(__file__).parents[2] / "meshes" / "l-shape.msh").refined()
x = ufl.SpatialCoordinate(tagged.mesh)
figures["groups"] = [integrate(x[0] ** 2 * group.measure) for group in tagged.groups.values()]


def fails_on_the_last_rank(x):
    return x / (comm.size - 1 - comm.rank) if comm.rank < comm.size - 1 else 1 // 0


try:
    fv.solve(fv.Problem(parts.space, fv.Operator(fails_on_the_last_rank)))
except ZeroDivisionError:
    figures["caught by all"] = [comm.allreduce(1) / comm.size]

errors = {}
for name in ("8-Laplacian", "steep growth", "two bodies", "Cahn–Hilliard", "unlike fields"):
    case = HARD[name](10)
    errors[name] = case.error_of(fv.solve(case.problem).x)
case = HARD["zero block"](40)  # large enough to outgrow MUMPS's first workspace
errors["zero block"] = case.error_of(fv.solve(case.problem, max_iter=10).x)
lifted = fv.solve(two_bodies(10, load=-1.0).problem, check=False)
figures["no solution"] = [float(lifted.status == "diverged")]
# With no Jacobian, and in two fields.
case = HARD["unlike fields"](3)
start, space = fv.solve(case.problem).x, case.problem.space
values = fv.Operator(case.problem.oracle().problem.functional, dual=True)
start[start < 9] *= 1.001
early = fv.solve(fv.Problem(space, values), "tseng", x0=start, max_iter=1, check=False)
figures["estimate"] = [float(early.converged), round(np.log10(early.error))]

if comm.rank == 0:
    print(json.dumps({"figures": figures, "contact": contact, "errors": errors}))
