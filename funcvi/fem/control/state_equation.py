"""A PDE for the state, and its adjoint, with solvers that serve for as long as they can."""

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import ufl

from funcvi.errors import FuncviError, InnerSolveFailed, NotFinite
from funcvi.fem import elements
from funcvi.fem.control.boundary_control import BoundaryControl
from funcvi.fem.forms import analysis, assembly, caching
from funcvi.fem.forms.compiling import compile_form
from funcvi.linalg.linear_solver import LinearSolver
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.runtime.rounding import EXACT

MAX_NEWTON_STEPS = 100
FAST_RATE = 0.1  # while steps shrink by this factor, the Jacobian is kept
ROUNDING = 1e-9  # a step below this, relative to the state, that gains nothing is noise
FADING = 10  # a state that tends to zero is compared with its last size over this
VANISHED = 1e-9  # of its first size; such a state is tried at zero


class NoState(InnerSolveFailed, NotFinite):
    """The control is outside the operator's domain, so a method may try a shorter step."""


class StateEquation:
    """F(y, u; v) = 0 for `y`, given the present values of `u`."""

    def __init__(self, F: Any, y: Any, u: Any, bcs: list[Any], boundary: BoundaryControl) -> None:
        self._V, self._y, self._u = y.function_space, y, u
        self._bcs, self._boundary, self._ranks = bcs, boundary, Ranks(self._V.mesh.comm)
        self._J = analysis.derivative(F, y)
        if self._J is None:
            raise FuncviError(
                "The state equation F does not depend on the state. Pass the Function that F uses."
            )
        self._is_linear = analysis.is_affine(F, self._J, y)
        self._is_constant = self._is_linear and u not in self._J.coefficients()
        self._F, self._residual = F, compile_form(F)
        self._matrix = assembly.MatrixAssembler(
            self._J, self._ranks, repeated=not self._is_constant
        )
        self._data = caching.FormData(self._J, self._V.mesh, self._ranks, ignore=(y, u))
        self.kinds = elements.unknown_kinds(self._V, self._bcs)
        self._solver: LinearSolver | None = None
        self._adjoint_solver: LinearSolver | None = None
        self._is_at_state = False  # whether `_solver` has the Jacobian at the present state
        self._state = y.x.array[: len(self.kinds)].copy()
        self.work: Counter[str] = Counter()

    @cached_property
    def is_affine(self) -> bool:
        """Whether the state is an affine function of the control."""
        if not self._is_constant or self._u not in self._F.coefficients():
            return self._is_constant
        by_control = analysis.derivative(self._F, self._u)
        return analysis.is_affine(self._F, by_control or self._J, self._u)

    def refresh(self, work: Counter[str]) -> None:
        self.work = work
        if self._data.changed():
            self._solver = self._adjoint_solver = None
        self._lift = elements.dirichlet_values(self._V, self._bcs)

    @cached_property
    def _adjoint_matrix(self) -> assembly.MatrixAssembler:
        return assembly.MatrixAssembler(ufl.adjoint(self._J), self._ranks, not self._is_constant)

    def _new_solver(
        self, assemble: assembly.MatrixAssembler, old: LinearSolver | None
    ) -> LinearSolver:
        # In the plane a factorisation is small, and far quicker than multigrid to apply again.
        flat = self._V.mesh.topology.dim < 3 and self._is_constant
        layout = elements.layout(self._V)
        return LinearSolver(assemble(), self.kinds, self.work, "funcvi_state_", old, flat, layout)

    def _linearise(self) -> LinearSolver:
        self._solver = self._new_solver(self._matrix, self._solver)
        self._adjoint_solver = None
        return self._solver

    def _newton_step(self, solver: LinearSolver, y: Vector) -> tuple[Vector, float]:
        assembly.assign(self._y, y)
        residual = assembly.assemble_vector(self._residual)
        if not self._ranks.all(np.isfinite(residual)):
            return residual, np.inf
        step = -solver.solve(residual)
        return step, self._ranks.max(np.abs(step))

    def solve(self) -> None:
        self.work["pde_solves"] += 1
        self._is_at_state = self._is_linear
        self._boundary.impose(self._lift, self._u)
        y = np.where(self.kinds < 0, self._lift, 0.0 if self._is_linear else self._state)
        assembly.assign(self._y, y)
        is_stale = self._solver is None or (self._is_linear and not self._is_constant)
        solver = self._linearise() if is_stale or self._solver is None else self._solver
        step, size = self._newton_step(solver, y)
        if self._is_linear:
            assembly.assign(self._y, y + step)
            return
        try:
            self._iterate(solver, y, step, size, is_stale)
        except InnerSolveFailed as failure:
            # A Jacobian from far away may be so steep that any state would seem to be right.
            self._solver = None
            raise NoState(str(failure)) from None

    def _iterate(
        self, solver: LinearSolver, y: Vector, step: Vector, size: float, is_fresh: bool
    ) -> None:
        """Damped Newton, which keeps a Jacobian while the steps still shrink fast."""
        length, extent = 1.0, 0.0
        vanished = VANISHED * self._ranks.max(np.abs(y))
        for _ in range(MAX_NEWTON_STEPS):
            extent = max(peak := self._ranks.max(np.abs(y)), extent / FADING)
            if peak < vanished:  # rounding in a term like eʸ − 1 would keep Newton from zero
                zero, vanished = np.where(self.kinds < 0, y, 0.0), 0.0
                if self._newton_step(solver, zero)[1] == 0:
                    y, step, size = zero, np.zeros(len(y)), 0.0
            if size <= EXACT * extent:
                self._state = y + step
                assembly.assign(self._y, self._state)
                return
            next_step, next_size = self._newton_step(solver, y + length * step)
            if next_size <= (1 - length / 2) * size:
                y, rate = y + length * step, next_size / size
                step, size, length, is_fresh = next_step, next_size, 1.0, False
                if rate < FAST_RATE:
                    continue
            elif is_fresh and size <= ROUNDING * extent:
                size = 0.0  # rounding is all that is left
                continue
            elif is_fresh:
                length /= 2
                continue
            assembly.assign(self._y, y)
            solver, is_fresh = self._linearise(), True
            step, size = self._newton_step(solver, y)
        raise InnerSolveFailed(
            "Newton's method did not solve the state equation. Check that it has a solution for "
            "this control."
        )

    def _present_solver(self) -> LinearSolver:
        solver = self._solver if self._is_at_state and self._solver else self._linearise()
        self._is_at_state = True
        return solver

    def solve_linearised(self, load: Vector) -> Vector:
        """With the Jacobian at the present state."""
        return self._solve_with(self._present_solver(), load)

    def solve_adjoint(self, load: Vector) -> Vector:
        """With the transposed Jacobian at the present state."""
        solver = self._present_solver()
        if not solver.matrix.is_symmetric:
            self._adjoint_solver = self._adjoint_solver or self._new_solver(
                self._adjoint_matrix, None
            )
            solver = self._adjoint_solver
        return self._solve_with(solver, load)

    def _solve_with(self, solver: LinearSolver, load: Vector) -> Vector:
        self.work["pde_solves"] += 1
        if not self._ranks.all(np.isfinite(load)):
            return np.full(len(load), np.nan)
        return solver.solve(load)
