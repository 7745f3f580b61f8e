"""A globalised Newton method for bounds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funcvi.errors import InnerSolveFailed, NotFinite, Stalled
from funcvi.methods.base import Method, State
from funcvi.oracle import Oracle
from funcvi.parallel import Vector
from funcvi.sets.box import BoxProjector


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
        if H.operator.jacobian is None:
            return "the operator has no Jacobian. Leave the method out, or use anderson"
        return None

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        is_affine, known = H.operator.matrix is not None, H.start
        if known is None and H.memory.answer is not None:
            known = H.space.pin(H.memory.answer)
        x, guess = (x0, known) if is_affine or known is None else (known, None)
        force, shift, forcing = H.functional(x), 0.0, 0.05
        idle, previous = 0, np.inf
        while True:
            try:
                y = self._linearised(H, x, force, shift, guess, 0.0 if is_affine else forcing)
            except InnerSolveFailed as error:
                if shift * H.gamma >= 1 or "PETSc" in str(error) and self._is_users(H):
                    raise
                shift = max(100 * shift, 1e-4 / H.gamma)
                continue
            size, length = H.norm(y - x), 1.0
            if is_affine and not shift:
                yield State(y, y, 0.0)
                x, force = y, H.functional(y)
            else:
                x, force, length = _line_search(H, x, force, y)
                forcing = min(0.05, max((size / previous) ** 2, 1e-4)) if length == 1 else 0.05
                yield State(x, x, size * min(1.0, size / previous if previous < np.inf else 1.0))
                shift = (
                    max(4 * shift, 1e-3 / H.gamma)
                    if length < 0.1
                    else shift / 4
                    if length == 1
                    else shift
                )
            guess = x
            idle = idle + 1 if size <= 1e-11 * H.norm(x) and size >= previous / 2 else 0
            if idle == 3 and H.tolerance:
                raise Stalled("The steps have shrunk to rounding error. Loosen rtol, or set atol.")
            previous = size or np.inf if not idle else size

    def _linearised(
        self, H: Oracle, x: Vector, force: Vector, shift: float, guess: Vector | None, rtol: float
    ) -> Vector:
        solver = H.jacobian_solver(x, shift, self.prefix)
        if solver is H.space.solver and guess is not x and solver.last_answer is not None:
            guess = solver.last_answer  # the first residual has nearly solved this very problem
        atol = H.tolerance / np.sqrt(H.gamma)
        if guess is x:
            atol, rtol = atol / 10, rtol or 1e-3
        return solver.step(
            x, force, H.bounds, guess, max(rtol, 1e-13), atol if guess is not x else 0.0
        )[0]

    def _is_users(self, H: Oracle) -> bool:
        from funcvi.linalg.factors import has_petsc_options

        return has_petsc_options(self.prefix)


def _line_search(H: Oracle, x: Vector, force: Vector, y: Vector) -> tuple[Vector, Vector, float]:
    """A point from x towards y where the operator has nearly stopped pushing along that line.

    For a gradient this minimises the energy on the line, without ever needing the energy.
    """
    ranks, (lower, upper) = H.space.ranks, H.bounds
    if ranks.any((x < lower) | (x > upper)):
        return y, H.functional(y), 1.0
    direction = y - x
    start = ranks.dot(force, direction)
    low, high, at_low, at_high, t = 0.0, 1.0, start, np.inf, 1.0
    for _ in range(60):
        point = y if t == 1 else np.clip(x + t * direction, lower, upper)
        try:
            trial = H.functional(point)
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
