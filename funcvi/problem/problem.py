"""A variational inequality: a space, an operator and a set."""

from collections import Counter
from dataclasses import replace
from math import hypot
from typing import Any

from funcvi.errors import FuncviError, look_up
from funcvi.operators import AnyOperator
from funcvi.problem.bound import BoundProblem, Memory
from funcvi.problem.oracle import Oracle
from funcvi.problem.residual import residual
from funcvi.runtime.parallel import Vector
from funcvi.sets.base import ConvexSet, Projector
from funcvi.sets.box import Box
from funcvi.spaces.base import Space

RESIDUAL_RTOL = 1e-6


class Problem:
    """Find x in `constraint` with ⟨operator(x), y − x⟩ ≥ 0 for all y in it.

    Constants, coefficients, bounds and Dirichlet values are read anew by every solve.
    """

    def __init__(
        self, space: Space, operator: AnyOperator, constraint: ConvexSet | None = None
    ) -> None:
        for name, value, kind, example in (
            ("space", space, Space, "Euclidean(n), L2(V) or H1(V, bcs)"),
            ("operator", operator, AnyOperator, "WeakForm(F, u), Affine(M, q) or Operator(f)"),
            ("constraint", constraint, ConvexSet | None, "Box(lower, upper) or Ball(radius)"),
        ):
            if not isinstance(value, kind):
                raise FuncviError(
                    f"The problem's {name} is a {type(value).__name__}. Give one of funcvi's, "
                    f"such as {example}."
                )
        self.space, self.operator, self.constraint = space, operator, constraint
        self._home, self._memory = space, Memory()

    def in_metric(self, metric: str) -> "Problem":
        """The same inequality, with the same solutions, in 'l2', 'h1' or 'euclidean'."""
        space = self.space.in_metric(look_up("metric", metric, ("l2", "h1", "euclidean")))
        other = Problem(space, self.operator, self.constraint)
        other._home = self._home
        return other

    @property
    def _works(self) -> list[Counter[str]]:
        """After `in_metric`, the operator still counts its work in its first space."""
        return [self.space.work] + [self._home.work] * (self._home is not self.space)

    def _projector(self) -> Projector:
        constraint = self.constraint or Box()
        for name, value in constraint.named_data():
            if self.operator.depends_on_unknown(value):
                raise FuncviError(
                    f"{name} contains the unknown, which makes a quasi-variational inequality. "
                    "funcvi does not solve those. To use the values of an earlier step, copy them "
                    "into a Function of their own."
                )
        self.space.refresh()
        if self._home is not self.space:
            self._home.refresh()
        return constraint.bind(self.space, self._home)

    def oracle(self) -> Oracle:
        """The problem as a method sees it, with the data as they stand now."""
        projector, operator = self._projector(), self.operator.bind(self._home)
        if self._home is not self.space:
            operator = replace(operator, element=None)  # an element of the other space
        return Oracle(BoundProblem(self.space, operator, projector, self._memory))

    def project(self, x: Any) -> Vector:
        """The nearest point of the set."""
        projector = self._projector()
        return self.space.pin(projector.project(self.space.point(x, "x")))

    def residual(self, x: Any) -> float:
        """The natural residual ‖x − P(x − γA(x))‖, which is zero exactly at solutions."""
        oracle, given = self.oracle(), self.space.vector(x, "x")
        oracle.problem.start = point = self.space.point(given, "x")
        gamma = oracle.scales.gamma_at(point, self.space.norm(point))
        push = gamma * oracle.problem.functional(point)
        inside = residual(oracle.problem, point, push, 0.0, RESIDUAL_RTOL)
        return hypot(inside, self.space.norm(given - point))
