"""The normal form of constraints, their data, and the verdicts that they allow."""

from dataclasses import replace

import numpy as np
import pytest
from inner_problems import Case, matrix
from scipy import sparse

from funcvi.affine.blocks import Block, Pair
from funcvi.affine.functions import Disc, Interval
from funcvi.affine.maps import PointMap
from funcvi.affine.null_space import NoSolution
from funcvi.affine.problem import AffineVI, Tolerance
from funcvi.affine.table import InnerSolver
from funcvi.affine.terms import Plane, Sphere, Term
from funcvi.errors import EmptySet
from funcvi.runtime.parallel import Ranks


def solve(problem, solver=None):
    return (solver or InnerSolver("funcvi_test_")).solve(problem, Tolerance(1e-11), None)


def test_a_term_on_single_unknowns_becomes_bounds():
    case = Case("symmetric", 36, "bounds_as_term")
    terms = case.terms()
    assert terms.are_bounds
    # The term is −2x ≤ −2y, with a gap of 1 at every other point.
    np.testing.assert_allclose(terms.bounds[0][2::6], case.y[2::6] - [0, 0.5] * 3, atol=1e-15)
    assert np.isinf(np.delete(terms.bounds[0], np.s_[2::6])).all()


def test_of_two_equal_bounds_the_first_takes_the_force():
    case = Case("symmetric", 36, "bounds_as_term bounds_as_term")
    first, second = solve(case.problem()).multipliers.terms
    np.testing.assert_allclose(first, 2 * case.on_terms[0], atol=1e-12)
    assert not second.any()


@pytest.mark.parametrize("parts", ["slopes", "wall", "bounds_as_term"])
def test_data_change_without_a_new_matrix(parts):
    case, solver = Case("symmetric", 36, parts), InnerSolver("funcvi_test_")
    (term,), problem = case.pointwise, case.problem()
    wider = replace(term, function=Interval(term.function.lower, term.function.upper + 0.1))
    old = problem.terms.replaced([wider])
    assert np.abs(solve(replace(problem, terms=old), solver).y - case.y).max() > 0.01
    new = old.replaced([term])
    assert new.pattern is old.pattern
    assert np.abs(solve(replace(problem, terms=new), solver).y - case.y).max() < 1e-8


def test_a_function_of_ones_own_has_a_proximal_map():
    case = Case("diagonal", 36, "hinge")
    terms, (term,) = case.terms().scaled(0.2), case.pointwise
    x = case.random.normal(size=36)
    y = solve(AffineVI(matrix(np.eye(36)), x, np.zeros(36), terms)).y
    # Each row (1, −1) has the square 2, and no two rows share an unknown.
    assert np.abs(y - x + term.map.spread(np.clip(term.at(x) / 2, 0, 0.2))).max() < 1e-9


@pytest.mark.parametrize(
    "parts, direction, expected",
    [
        ("bounds", -1.0, np.inf),
        ("slopes", 1.0, 0.0),
        ("discs", 1.0, np.inf),
        ("kinks", -2.0, 6 * 3 * 2),
        ("hinge", -np.arange(36.0), 6),
        ("ball", 1.0, np.inf),
    ],
)
def test_recession(parts, direction, expected):
    terms = Case("symmetric", 36, parts).terms()
    assert terms.recession(direction * np.ones(36), np.zeros(36)) == pytest.approx(expected)


@pytest.mark.parametrize("rival", ["bounds_as_term", "slopes", "plane", "ball"])
def test_an_empty_set_is_named(rival):
    case = Case("symmetric", 36, rival if rival in ("bounds_as_term", "slopes") else "")
    case.box[:] = case.y - 1, case.y - 0.9
    case.box[:, 2::6] += 0.5 * (rival == "slopes")
    if rival == "plane":
        case.planes.append(Plane(np.ones(36), case.y.sum(), True))
    if rival == "ball":
        case.spheres.append(Sphere(matrix(np.eye(36)), case.y, 1.0))
    with pytest.raises(EmptySet):
        solve(case.problem())


@pytest.mark.parametrize("parts", ["", "slopes"])
def test_a_load_on_the_null_space_has_no_solution(parts):
    problem = Case("floating", 36, parts).problem()
    with pytest.raises(NoSolution):
        solve(replace(problem, g=problem.g + 1e-6))


def test_a_singular_matrix_stays_in_its_ball():
    case = Case("floating", 36, "")
    case.spheres.append(Sphere(matrix(np.eye(36)), case.y + 5, 0.1))
    y = solve(case.problem()).y
    assert np.linalg.norm(y - case.y - 5) < 0.1 + 1e-12 and np.ptp(y - case.y) < 1e-8


def test_an_answer_below_the_loads_rounding_is_not_taken_for_zero():
    """The constraints x₀ − x₁ ≥ 1 and x₀ + x₁ ≥ 1 bear a load that dwarfs the matrix."""
    case = Case("diagonal", 2, "")
    rows = PointMap(sparse.csr_array([[1.0, -1], [1, 1]]), 1, 2, Ranks())
    case.pointwise.append(Term(rows, np.zeros((1, 2)), Interval(np.ones(2), np.full(2, np.inf))))
    problem = AffineVI(matrix(np.eye(2)), np.zeros(2), np.array([1e15, 0]), case.terms())
    assert solve(problem).y.any()


def test_a_held_point_fixes_its_unknown_by_the_steep_component():
    rows = sparse.csr_array([[2.0], [1e-16]])
    block = Block.of(PointMap(rows, 2, 1, Ranks()), Disc(np.ones(1)), np.zeros((2, 1)))
    step, value = np.zeros(1), np.array([[1.0], [1e-9]])
    block.snap(step, Pair(value, value))
    assert step[0] == 0.5
