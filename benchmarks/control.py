"""funcvi and SciPy's L-BFGS-B on a control problem, with one PDE solver and to one true error.

The peer gets every help: unknowns scaled by the mass, so that it works in L², and a referee who
stops it as soon as its error is small enough. funcvi pays for its own stopping rule.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.optimize import Bounds, minimize

import funcvi as fv

# Cells a side, the cost α, and the relative error in L².
ROWS = [(n, alpha, 1e-8) for alpha in (1e-4, 1e-6) for n in (32, 64, 128)]
ROWS += [(64, 1e-6, 1e-4), (32, 1e-8, 1e-8)]
BOUND, MOST_SOLVES, REFERENCE_RTOL, REPEATS = 30.0, 20_000, 1e-11, 2


class Effort(NamedTuple):
    solves: int
    seconds: float
    error: float


def build(n: int, alpha: float) -> fv.Problem:
    """Minimise ½‖y − target‖² + ½α‖u‖², with −Δy = u, y = 0 on the boundary and |u| ≤ 30."""
    domain = mesh.create_unit_square(MPI.COMM_SELF, n, n)
    V, U = fem.functionspace(domain, ("P", 1)), fem.functionspace(domain, ("DG", 0))
    y, u, target, v = fem.Function(V), fem.Function(U), fem.Function(V), ufl.TestFunction(V)
    target.interpolate(lambda x: np.prod(np.sin(2 * np.pi * x[:2]), axis=0) * np.exp(2 * x[0]) / 6)
    wall = mesh.locate_entities_boundary(domain, 1, lambda x: np.full(x.shape[1], True))
    bc = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, wall), V)
    J = ((y - target) ** 2 + fem.Constant(domain, alpha) * u**2) / 2 * ufl.dx
    F = (ufl.inner(ufl.grad(y), ufl.grad(v)) - u * v) * ufl.dx
    return fv.Problem(fv.L2(U), fv.ReducedGradient(J, F, y, u, [bc]), fv.Box(-BOUND, BOUND))


def ours(problem: fv.Problem, error: Callable[[np.ndarray], float], accuracy: float) -> Effort:
    result = fv.solve(problem, rtol=accuracy)
    return Effort(result.counts["pde_solves"], result.seconds, error(result.x))


def theirs(problem: fv.Problem, error: Callable[[np.ndarray], float], accuracy: float) -> Effort:
    space, functional = problem.space, problem.oracle().problem.operator.functional
    root, earlier = np.sqrt(space.weights()), space.work["pde_solves"]
    z, refereeing, began = np.zeros(space.size), 0.0, time.perf_counter()

    def solves() -> int:
        return space.work["pde_solves"] - earlier

    def referee(point: np.ndarray) -> None:
        nonlocal refereeing
        called = time.perf_counter()
        is_over = error(point / root) <= accuracy or solves() >= MOST_SOLVES
        refereeing += time.perf_counter() - called
        if is_over:
            raise StopIteration

    def objective(point: np.ndarray, base: list[np.ndarray]) -> tuple[float, np.ndarray]:
        """Less its value at the first point; the trapezoidal rule is exact for a quadratic."""
        gradient = functional(point / root) / root
        base[:] = base or [point.copy(), gradient]
        return (point - base[0]) @ (gradient + base[1]) / 2, gradient

    # Rounding in the objective ends its line search early, so it begins again from there.
    bounds, options = Bounds(-BOUND * root, BOUND * root), {"ftol": 0, "gtol": 0}
    while error(z / root) > accuracy and solves() < MOST_SOLVES:
        z = minimize(
            objective, z, ([],), "L-BFGS-B", True, bounds=bounds, callback=referee, options=options
        ).x
    return Effort(solves(), time.perf_counter() - began - refereeing, error(z / root))


def race(n: int, alpha: float, accuracy: float) -> tuple[Effort, Effort]:
    """The best of each. Both find the forms compiled and the state's matrix factorised."""
    problem = build(n, alpha)
    exact, norm = fv.solve(problem, rtol=REFERENCE_RTOL).x, problem.space.norm

    def error(x: np.ndarray) -> float:
        return norm(x - exact) / norm(exact)

    def best(solver: Callable[..., Effort]) -> Effort:
        return min((solver(problem, error, accuracy) for _ in range(REPEATS)), key=lambda e: e[1])

    return best(ours), best(theirs)


def print_control(shrink: int) -> None:
    print(
        "| α | Controls | Error | funcvi, PDE solves | L-BFGS-B, PDE solves | funcvi, seconds "
        "| L-BFGS-B's time over funcvi's |\n|---|---|---|---|---|---|---|"
    )
    for n, alpha, accuracy in ROWS:
        n = max(n // shrink, 4)
        efforts = mine, peer = race(n, alpha, accuracy)
        solves = [
            f"{each.solves:,}" + ", not reached" * (each.error > accuracy) for each in efforts
        ]
        cells = f"{alpha:.0e}", f"{2 * n * n:,}", f"{accuracy:.0e}", *solves, f"{mine.seconds:.2f}"
        print(f"| {' | '.join(cells)} | {peer.seconds / mine.seconds:.1f} |", flush=True)
