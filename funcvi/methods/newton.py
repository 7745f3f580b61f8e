"""A globalised Newton method for bounds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funcvi.errors import InnerSolveFailed, NotFinite, Stalled
from funcvi.methods.base import Method, State
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector
from funcvi.sets.box import BoxProjector

LOOSEST_FORCING = 0.05
FIRST_SHIFT = 1e-3  # in units of the operator's slope


@dataclass(frozen=True)
class Newton(Method):
    """Each step solves the linearised inequality, bounds and all, by multigrid (after Josephy).

    A line search and, where that is not enough, a multiple of the Gram matrix added to the
    Jacobian make it converge from afar. PETSc options under `prefix` choose another linear solver.
    """

    prefix: str = "funcvi_newton_"

    assumes = "monotone, with a Jacobian; the set is a box"
    converges = "superlinearly; in one step if A is affine"
    cost = "1 Jacobian, 1 multigrid solve"
    default_max_iter = 200
    needs_exact_origin = False

    def objection(self, H: Oracle) -> str | None:
        if not isinstance(H.projector, BoxProjector):
            return "it needs a Box, or no constraint. Leave the method out, or use anderson"
        if H.problem.operator.jacobian is None:
            return "the operator has no Jacobian. Leave the method out, or use anderson"
        return None

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        is_affine, guess = H.problem.operator.matrix is not None, H.problem.best_guess
        # Every linearisation of an affine operator is the same, and a smooth x₀ suits multigrid.
        x = x0 if is_affine or guess is None else guess
        force, shift, previous, idle = H.problem.functional(x), 0.0, 0.0, 0
        forcing = 0.0 if is_affine else LOOSEST_FORCING
        while True:
            y, shift = self._solve_linearised(H, x, force, shift, guess, forcing)
            size = H.norm(y - x)
            is_exact = is_affine and not shift
            if is_exact:
                yield State(y, y, 0.0)
                x, force = y, H.problem.functional(y)
            else:
                x, force, length = _line_search(H, x, force, y)
                rate = min(size / previous, 1.0) if previous and length == 1 else 1.0
                yield State(x, x, size * rate**2)
                forcing, shift = _next_forcing(rate), _next_shift(H, shift, length)
            is_rounding = previous / 2 <= size <= 1e-11 * H.norm(x)
            idle = idle + 1 if is_rounding else 0
            if idle == 3 and H.problem.tolerance:
                raise Stalled("The steps have shrunk to rounding error. Loosen rtol, or set atol.")
            guess, previous = x, size

    def _solve_linearised(
        self, H: Oracle, x: Vector, force: Vector, shift: float, guess: Vector | None, rtol: float
    ) -> tuple[Vector, float]:
        """The solution, and the shift that it needed: a singular Jacobian gets a larger one."""
        # An error e in the energy norm leaves a residual of about √γ·e.
        atol = H.problem.tolerance / np.sqrt(H.gamma) / (10 if guess is x else 1)
        while True:
            solver = H.linearisation.solver(x, shift, self.prefix)
            if solver is H.space.solver and guess is not x and solver.last_answer is not None:
                guess = solver.last_answer  # the first residual has nearly solved this problem
            try:
                return solver.step(x, force, H.bounds, guess, max(rtol, 1e-13), atol)[0], shift
            except InnerSolveFailed:
                if shift * H.gamma >= 1 or solver.is_users:
                    raise
                shift = max(100 * shift, FIRST_SHIFT / H.gamma)


def _next_forcing(rate: float) -> float:
    """Eisenstat and Walker's rule: solve more exactly as the convergence speeds up."""
    return float(np.clip(rate**2, 1e-5, LOOSEST_FORCING))


def _next_shift(H: Oracle, shift: float, length: float) -> float:
    """Larger after a very short step, and smaller after a full one."""
    if length < 0.1:
        return max(4 * shift, FIRST_SHIFT / H.gamma)
    if length == 1:
        return shift / 4 if shift * H.gamma > 1e-10 else 0.0
    return shift


def _line_search(H: Oracle, x: Vector, force: Vector, y: Vector) -> tuple[Vector, Vector, float]:
    """A point from x towards y where the operator has nearly stopped pushing along that line.

    For a gradient this minimises the energy on the line, without ever needing the energy.
    """
    ranks, (lower, upper) = H.space.ranks, H.bounds
    if ranks.any((x < lower) | (x > upper)):
        return y, H.problem.functional(y), 1.0
    direction = y - x
    start = ranks.dot(force, direction)
    low, high, at_low, at_high, t = 0.0, 1.0, start, np.inf, 1.0
    for _ in range(60):
        point = y if t == 1 else np.clip(x + t * direction, lower, upper)
        try:
            trial = H.problem.functional(point)
            slope = ranks.dot(trial, direction)
        except NotFinite:
            slope = np.inf
        noise = 1e-14 * ranks.dot(np.abs(force), np.abs(direction))
        is_short_enough = slope <= 0.3 * abs(start) + noise
        if is_short_enough and (t == 1 or slope >= -0.5 * abs(start) or high - low < 0.1 * high):
            return point, trial, t
        if start >= 0 and np.isfinite(slope):  # no descent to look for: rounding, or not monotone
            return point, trial, t
        if is_short_enough:
            low, at_low = t, slope
        else:
            high, at_high = t, slope
        t = low + (high - low) * float(np.clip(at_low / (at_low - at_high), 0.1, 0.7))
    raise Stalled("The line search stalled. Is the operator continuous and monotone?")
