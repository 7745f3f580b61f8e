"""Solvers for the operator's Jacobian, kept from step to step and from solve to solve."""

from funcvi.errors import NotFinite
from funcvi.linalg.box_solver import BoxSolver
from funcvi.problem.bound import BoundProblem
from funcvi.runtime.parallel import Vector


class Linearisation:
    def __init__(self, problem: BoundProblem) -> None:
        self._problem = problem

    def solver(self, x: Vector, shift: float, prefix: str) -> BoxSolver:
        """For the Jacobian at `x`, plus `shift` times the Gram matrix."""
        space, operator, memory = self._problem.space, self._problem.operator, self._problem.memory
        assert operator.jacobian is not None
        space.work["jacobians"] += operator.matrix is None
        matrix, last = operator.jacobian(x), memory.solver
        if not matrix.is_finite:
            raise NotFinite("The Jacobian holds NaN or infinity. Try a method that needs none.")
        if shift:
            matrix = matrix.plus(space.gram, shift)
        if last is None or last.matrix is not matrix or last.prefix != prefix:
            if matrix is space.gram:
                last = space.solver.under(prefix)
            else:
                last = BoxSolver(matrix, space.kinds, space.work, prefix, like=last)
        memory.solver = last
        return last
