"""Planes as one more pointwise term, where the problem without them may have no solution.

That is so for a matrix game on a simplex, and for a linear programme.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from funcvi.affine.functions import Interval
from funcvi.affine.maps import SHORT_ROW, PointMap
from funcvi.affine.normal_form import Terms
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.terms import Term
from funcvi.affine.workspace import Workspace
from funcvi.runtime.parallel import Vector


def applies(workspace: Workspace, problem: AffineVI) -> bool:
    """M is not definite, by its diagonal, and the rows' outer products would hardly fill it."""
    terms, matrix, ranks = problem.terms, problem.matrix, problem.terms.ranks
    if not terms.planes or terms.has_states:
        return False
    if ranks.all(matrix.diagonal[terms.unknowns.kinds >= 0] > 0):
        return False
    longest = ranks.sums([np.count_nonzero(each.functional) for each in terms.planes]).max()
    return bool(longest <= max(SHORT_ROW, 2 * np.sqrt(ranks.sum(matrix.rows.nnz))))


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    terms, ranks = problem.terms, problem.terms.ranks
    joined: Terms = workspace.kept("short planes", (terms,), lambda _: _as_term(terms))
    inner = workspace.solve(replace(problem, terms=joined), tolerance, guess)
    *own, (mine,) = inner.multipliers.terms
    planes = ranks.sums(mine if ranks.rank == 0 else np.zeros(len(terms.planes)))
    return inner.lifted(problem, inner.step, terms=own, planes=tuple(planes))


def _as_term(terms: Terms) -> Terms:
    """Rank 0 holds its points."""
    rows = sparse.csr_array(np.array([each.functional for each in terms.planes]))
    points, mine = PointMap.from_columns(rows, np.zeros(len(terms.planes), int), terms.ranks)
    upper = np.array([each.offset for each in terms.planes])
    lower = np.where([each.is_equality for each in terms.planes], upper, -np.inf)
    term = Term(points, np.zeros((1, len(mine))), Interval(lower[mine], upper[mine]))
    return terms.replaced([*terms.pointwise, term], planes=[])
