"""A result names the solvers that ran, and each hand-over with its cause."""

import json
import logging

import numpy as np
import pytest
import scipy.sparse
from fem_problems import membrane
from small_problems import manufactured_box

import funcvi as fv
from funcvi.cli import main


def hand_overs(result):
    return [entry for entry in result.path if " -> " in entry]


def line(operator, constraint=None):
    return fv.Problem(fv.Euclidean(1), operator, constraint)


@pytest.mark.parametrize("n, algorithm", [(8, "pivoting"), (64, "multigrid")])
def test_a_plain_solve_has_no_hand_over(n, algorithm):
    result = fv.solve(membrane(n).problem)
    assert result.path[0] == "newton" and not hand_overs(result)
    assert {"pivoting", "multigrid"} & set(result.path) == {algorithm}


def test_newton_krylov_says_that_anderson_took_the_steps():
    result = fv.solve(line(fv.Operator(lambda x: x - 1)), "newton-krylov")
    assert result.path[0] == "newton-krylov"
    assert hand_overs(result) == [
        "newton-krylov -> anderson: it needs a derivative and built-in sets"
    ]


def test_a_singular_jacobian():
    cube = fv.Operator(lambda x: x**3 - 8, True, jacobian=lambda x: np.diag(3 * x**2))
    result = fv.solve(line(cube))
    assert abs(result.x[0] - 2) < 1e-7
    assert "newton -> a shifted Jacobian: it is zero" in result.path


def test_a_start_outside_the_operators_domain():
    result = fv.solve(line(fv.Operator(np.log), fv.Box(0.5)), x0=-1.0)
    assert (
        hand_overs(result)[0] == "the start -> a point in the set: the operator is undefined there"
    )


def test_multigrid_hands_over_to_pivoting():
    n = 2000  # the matrix is indefinite
    M = scipy.sparse.diags_array([-1.0, 1.5, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    result = fv.solve(fv.Problem(fv.Euclidean(n), fv.Affine(M, -M @ np.ones(n))))
    assert np.abs(result.x - 1).max() < 1e-9
    assert hand_overs(result)[0].startswith("multigrid -> pivoting: multigrid met a matrix")


def test_a_poor_jacobian_of_the_users_is_made_up_for():
    slopes = np.array([1.0, 1e-4, 1e-3, 1e-2])
    poor = fv.Operator(lambda x: slopes * (x - 1), True, jacobian=lambda x: np.eye(4))
    result = fv.solve(fv.Problem(fv.Euclidean(4), poor, fv.Ball(9)), x0=[3.0, 2.0, -2.0, 0.0])
    assert np.abs(result.x - 1).max() < 1e-6
    assert "the user's Jacobian -> Anderson mixing: its steps gain little" in result.path


def test_a_solve_inside_an_operator_keeps_its_own_path():
    inner = manufactured_box()[0]
    result = fv.solve(line(fv.Operator(lambda x: x - fv.solve(inner).x[0])))
    assert result.path[0] == "anderson" and "newton" not in result.path


def test_the_log_and_the_json_record_have_it(caplog, capfd):
    with caplog.at_level(logging.DEBUG, "funcvi"):
        assert main(["solve", "obstacle", "--n", "8", "--json"]) == 0
    path = json.loads(capfd.readouterr().out)["path"]
    logged = [each.getMessage() for each in caplog.records if each.levelno == logging.DEBUG]
    assert "pivoting" in path and logged == path
