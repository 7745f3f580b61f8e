"""Integral operators and a comparison under MPI. Rank 0 prints errors and counts."""

import json

from mpi4py import MPI

import funcvi as fv

space = fv.interval(7, 2, degree=3, grading=2)
x, images = space.vector(lambda t: t), []
for K, image in [
    (fv.Integral(space), lambda t: 2 + 0 * t),
    (fv.Integral(space, causal=True), lambda t: t**2 / 2),
    (fv.Integral(space, causal=True).adjoint, lambda t: 2 - t**2 / 2),
    (fv.Integral(space, lambda t, s: t - s, causal=True), lambda t: t**3 / 6),
    (fv.Integral(space, lambda t, s: t * s**2).adjoint, lambda t: 8 / 3 * t**2),
]:
    images.append(space.norm(K(x) - space.vector(image)))


def halving(H, x, x1):
    while True:
        yield (x := x - H.A(x) / 2)


example = fv.load_problem("volterra", n=64)
error = example.problem.space.vector(example.exact) - fv.solve(example.problem).x
identity = fv.Example(fv.Problem(fv.interval(9), fv.Operator(lambda x: x)), exact=0.0)
study = fv.studies.compare(identity, [halving], starts=[1.0, -1.0], stop="error:1e-2")
found = {
    "images": images,
    "volterra": example.problem.space.norm(error),
    "steps": [run["iterations"] for run in study.runs],
}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
