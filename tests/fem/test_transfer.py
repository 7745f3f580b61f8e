"""A start from another mesh or element. Each function here lies in both spaces."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as dmesh

import funcvi as fv
from funcvi.gallery.meshes import disc


def square(n, size=1.0, cells="triangle"):
    mesh = dmesh.create_unit_square(MPI.COMM_WORLD, n, n + 1, getattr(dmesh.CellType, cells))
    mesh.geometry.x[:] *= size
    return mesh


def function(mesh, element, values):
    u = fem.Function(fem.functionspace(mesh, element))
    u.interpolate(values)
    return u


def start_of(V, x0):
    def stay(H, x0, x1):
        yield x0

    problem = fv.Problem(fv.L2(V), fv.Operator(lambda x: 0 * x))
    return next(fv.iterate(problem, stay, x0=x0)).x


def plane(x):
    return 1 + 2 * x[0] - 3 * x[1]


def swirl(x):
    return np.array([1 - x[1], 2 + x[0]])


@pytest.mark.parametrize(
    "source, target, values",
    [
        (("P", 1), ("P", 1), plane),
        (("P", 3), ("P", 2), lambda x: x[0] * x[1]),
        (("P", 1, (2,)), ("N1curl", 1), swirl),
        (("N1curl", 1), ("DG", 1, (2,)), swirl),
    ],
)
@pytest.mark.parametrize("is_same_mesh", [False, True])
def test_meshes_and_elements(source, target, values, is_same_mesh):
    exact = function(mesh := square(5), target, values)
    given = function(mesh if is_same_mesh else square(3), source, values)
    assert start_of(exact.function_space, given) == pytest.approx(exact.x.array, abs=1e-12)


def test_a_jump_stays_sharp_on_a_tiny_domain():
    def step(x):
        return 1.0 * (x[0] > 0.5e-9) + 1.0 * (x[0] > 0.25e-9)

    given, mesh = function(square(4, 1e-9, "quadrilateral"), ("DG", 0), step), square(8, 1e-9)
    exact = function(mesh, ("DG", 1), function(mesh, ("DG", 0), step))
    assert start_of(exact.function_space, given) == pytest.approx(exact.x.array, abs=1e-12)


def test_a_finer_disc_reaches_beyond_a_coarser_one():
    exact = function(disc(16, 1), ("P", 1), plane)
    start = start_of(exact.function_space, function(disc(4, 1), ("P", 1), plane))
    assert start == pytest.approx(exact.x.array, abs=1e-12)


def test_the_fields_of_a_mixed_function():
    def flow(mesh, degree):
        parts = [basix.ufl.element("P", "triangle", degree, shape=shape) for shape in ((2,), None)]
        w = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element(parts)))
        w.sub(0).interpolate(swirl)
        w.sub(1).interpolate(plane)
        return w

    given, exact = flow(square(3), 1), flow(square(4), 2)
    assert start_of(exact.function_space, given) == pytest.approx(exact.x.array, abs=1e-12)
    pressure = function(square(4), ("P", 1), plane)
    start = start_of(pressure.function_space, given.sub(1))
    assert start == pytest.approx(pressure.x.array, abs=1e-12)


def test_a_coarse_answer_saves_newton_steps_and_changes_no_answer():
    coarse = fv.solve(fv.load_problem("minimal-surface-plateau", n=16).problem).function
    cold, warm = (
        fv.solve(fv.load_problem("minimal-surface-plateau", n=24).problem, x0=x0)
        for x0 in (None, coarse)
    )
    assert warm.history[0]["residual"] < cold.history[0]["residual"] / 2
    assert warm.x == pytest.approx(cold.x, abs=1e-6)


def test_another_domain_or_shape_is_refused():
    V = fem.functionspace(square(4), ("P", 1))
    with pytest.raises(fv.FuncviError, match="x0 .* does not reach the point"):
        start_of(V, function(square(4, 1e-3), ("P", 1), plane))
    with pytest.raises(fv.FuncviError, match=r"shape \(2,\)"):
        start_of(V, function(square(3), ("P", 1, (2,)), swirl))
