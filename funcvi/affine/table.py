"""The one way to solve an inner problem: the first row of the table that applies."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from funcvi.affine.algorithms import (
    bounds,
    kinks,
    matrix_free,
    planes,
    rotation,
    short_planes,
    singular,
    spheres,
)
from funcvi.affine.lagrangian import full_space, solver
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.workspace import HandOver, Workspace
from funcvi.errors import EmptySet
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import handed_over, ran


class Algorithm(NamedTuple):
    name: str
    applies: Callable[[Workspace, AffineVI], object]
    solve: Callable[[Workspace, AffineVI, Tolerance, Vector | None], Solution]


TABLE = [
    # These take away what is not sparse, and solve the rest by the table.
    Algorithm("GMRES", lambda _, p: p.action, matrix_free.solve),
    Algorithm("ball multiplier", lambda _, p: p.terms.spheres, spheres.solve),
    Algorithm("planes as a term", short_planes.applies, short_planes.solve),
    Algorithm("plane multipliers", lambda _, p: p.terms.planes, planes.solve),
    Algorithm("full-space system", lambda _, p: p.terms.has_states, full_space.solve),
    # These lead towards plain bounds with a regular matrix.
    Algorithm("nodal rotation", rotation.has_slanted_terms, rotation.solve),
    Algorithm("null space", singular.has_free_modes, singular.solve_without_modes),
    Algorithm("kinks", lambda _, p: p.terms.kinks, kinks.solve),
    Algorithm("empty rows", singular.has_empty_rows, singular.solve_without_empty_rows),
    # These solve.
    Algorithm("division", bounds.is_diagonal, bounds.by_division),
    Algorithm("multigrid", bounds.suits_multigrid, bounds.by_multigrid),
    Algorithm("pivoting", lambda _, p: p.terms.are_bounds, bounds.by_pivoting),
    Algorithm("augmented Lagrangian", lambda _, p: True, solver.solve),
]


class InnerSolver(Workspace):
    """Solves inner problems, each with the levels, factors and multipliers of the last."""

    def algorithms(self, problem: AffineVI) -> Iterator[Algorithm]:
        return (row for row in TABLE if row.applies(self, problem))

    def solve(self, problem: AffineVI, tolerance: Tolerance, guess: Vector | None) -> Solution:
        """`guess` is one of the step. Raises `EmptySet`, `NoSolution` or `InnerSolveFailed`."""
        rows = self.algorithms(problem)
        row = next(rows)
        while True:
            ran(row.name)
            try:
                return row.solve(self, problem, tolerance, guess)
            except EmptySet:
                raise EmptySet(problem.terms.names) from None
            except HandOver as hand_over:
                source, row, guess = row, next(rows), hand_over.guess
                handed_over(source.name, row.name, hand_over)
