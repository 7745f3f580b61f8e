"""Each kind of bad input gets a FuncviError that names its cause."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace, membrane
from small_problems import G, M, Q, manufactured_box, reference

import funcvi as fv
from funcvi import methods as m
from funcvi.fem.compat import require_float64
from funcvi.gallery.shorthand import dirichlet

nan = float("nan")


def refused(pattern, action):
    with pytest.raises(fv.FuncviError, match=pattern) as caught:
        action()
    assert not isinstance(caught.value, fv.NotConverged)


def with_set(parts, constraint):
    return fv.solve(fv.Problem(parts.space, parts.problem.operator, constraint))


def test_bounds_that_cross_give_the_place_and_the_size():
    def spike(x):
        return np.where(np.hypot(x[0] - 0.25, x[1] - 0.5) < 1e-9, 1.5, -1.0)

    refused(
        r"upper bound at 1 unknowns.*0\.5, at x = \(0\.25, 0\.5\)",
        lambda: fv.solve(membrane(lower=spike, upper=1).problem),
    )
    refused(
        r"exceeds the Dirichlet value.*0\.1, at x = \(1, ",
        lambda: fv.solve(membrane(lower=lambda x: x[0] - 0.9).problem),
    )
    refused("Dirichlet value exceeds the upper", lambda: fv.solve(membrane(upper=-0.1).problem))
    refused("entry 1", lambda: fv.solve(reference(fv.Box([0, 2, 0], 1))))
    refused("exceeds", lambda: fv.solve(reference(fv.Box(2e-9, 1e-9))))


def test_equality_and_a_rounding_error_are_fine():
    np.testing.assert_array_equal(fv.solve(reference(fv.Box(0.1 + 0.2, 0.3))).x, 0.3)
    arch = membrane(lower=lambda x: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]))
    assert fv.solve(arch.problem).x.max() == 1


def test_empty_sets():
    for constraint in (
        fv.Box(lower=np.inf),
        fv.Polyhedron([[1, 0, 0], [-1, 0, 0]], [0, -1]),
        fv.Polyhedron([[0, 0, 0]], [-1]),
        fv.HalfSpace(0, -1),
        fv.LevelSet(lambda x: x @ x + 1, lambda x: 2 * x),
    ):
        refused("empty", lambda c=constraint: fv.solve(reference(c)))
    tilted = membrane(boundary=lambda x: 1 + x[0])
    for constraint in (fv.Ball(0.5, center=0), fv.Simplex(0.01), fv.PointwiseBall(1)):
        refused("empty", lambda c=constraint: with_set(tilted, c))
    refused("radius", lambda: fv.Ball(-1))
    refused("total", lambda: fv.Simplex(-1))


def test_nan_in_any_data():
    space, bad = fv.GramSpace(G), np.array([0, nan, 0])
    for action in (
        lambda: fv.GramSpace(G * nan),
        lambda: fv.solve(fv.Problem(space, fv.Affine(M + bad, Q))),
        lambda: fv.solve(fv.Problem(space, fv.Affine(M, bad))),
        lambda: fv.solve(reference(fv.Box(bad))),
        lambda: fv.solve(reference(fv.Ball(center=bad))),
        lambda: fv.solve(reference(fv.HalfSpace(bad, 0))),
        lambda: fv.solve(reference(fv.Polyhedron(M, bad))),
        lambda: fv.solve(reference(), x0=bad),
        lambda: fv.solve(reference(), m.ViscosityTseng(anchor=bad)),
        lambda: fv.Hyperplane(1, nan),
        lambda: fv.solve(membrane(load=nan).problem),
        lambda: fv.solve(membrane(stiffness=nan).problem),
        lambda: fv.solve(membrane(lower=lambda x: x[0] * nan).problem),
        lambda: membrane(boundary=lambda x: x[0] * nan),
    ):
        refused("NaN|nan", action)


def test_wrong_forms():
    p, elsewhere, quadratic = membrane(), membrane(), lagrange(8, 2)
    trial, other = ufl.TrialFunction(p.V), fem.Function(fem.functionspace(p.V.mesh, ("P", 2)))
    refused(
        "is a bilinear form.*in place of the TrialFunction",
        lambda: fv.WeakForm(laplace(trial, p.v), p.u),
    )
    refused("bilinear", lambda: fv.WeakForm(laplace(trial, p.v) - p.v * ufl.dx, p.u))
    refused("no test function", lambda: fv.WeakForm(p.u**2 * ufl.dx, p.u))
    refused(
        "linear in its test",
        lambda: fv.solve(fv.Problem(p.space, fv.WeakForm(p.F + p.u**2 * ufl.dx, p.u))),
    )
    refused("does not depend on u", lambda: fv.WeakForm(p.F, fem.Function(p.V)))
    refused("must be a dolfinx.fem.Function", lambda: fv.WeakForm(p.F, trial))
    refused("operator is a Form", lambda: fv.Problem(p.space, p.F))
    refused("space is a FunctionSpace", lambda: fv.Problem(p.V, p.problem.operator))
    refused("another space", lambda: fv.WeakForm(p.F, elsewhere.u))
    refused("another space", lambda: fv.solve(fv.Problem(elsewhere.space, p.problem.operator)))
    refused("another mesh", lambda: fv.WeakForm(p.F + elsewhere.u * p.v * ufl.dx(p.V.mesh), p.u))
    refused("another space", lambda: fv.H1(quadratic, [p.bc]))
    for foreign in (other, elsewhere.u, ufl.SpatialCoordinate(elsewhere.V.mesh)[0], np.zeros(5)):
        refused("another (space|mesh)", lambda f=foreign: with_set(p, fv.Box(f)))
        if not isinstance(foreign, fem.Function):  # which is interpolated, as a start
            refused("another (space|mesh)", lambda f=foreign: fv.solve(p.problem, x0=f))


@pytest.mark.parametrize("n", [4, 160])
def test_gram_forms_that_are_no_inner_product(n):
    V = lagrange(n)
    u, v, bcs = ufl.TrialFunction(V), ufl.TestFunction(V), [dirichlet(V)]
    refused("not positive definite", lambda: fv.FormSpace(laplace(u, v)))
    refused("not positive definite", lambda: fv.FormSpace(laplace(u, v) - 30 * u * v * ufl.dx, bcs))
    refused("not symmetric", lambda: fv.FormSpace(laplace(u, v) + u.dx(0) * v * ufl.dx, bcs))
    refused("not positive definite", lambda: fv.H1(V, mass=0))


def test_spaces_that_cannot_be():
    refused("not positive definite", lambda: fv.GramSpace([[1, 2], [2, 1]]))
    refused("not symmetric", lambda: fv.GramSpace(M))
    refused("shape", lambda: fv.GramSpace(np.ones((2, 3))))
    refused("Lumping fails", lambda: fv.L2(lagrange(2, 2), lumped=True))
    refused("not continuous", lambda: fv.H1(fem.functionspace(lagrange().mesh, ("DG", 1))))
    refused("holds no", lambda: with_set(membrane(), fv.Box(0, region=lambda x: x[0] > 5)))
    refused("components", lambda: with_set(membrane(), fv.Box(0, component=1)))


def test_complex_numbers():
    refused("complex128.*real build", lambda: require_float64("This build of PETSc", np.complex128))
    p = membrane()
    refused("complex128", lambda: fv.WeakForm(p.F, fem.Function(p.V, dtype=np.complex128)))
    refused("real", lambda: fv.GramSpace(G + 1j))


def test_methods_that_do_not_apply():
    own_set = reference(fv.Projection(lambda x: x))
    refused("newton does not apply.*built-in sets", lambda: fv.solve(own_set, "newton"))
    refused(
        "no Jacobian", lambda: fv.solve(fv.Problem(fv.Euclidean(1), fv.Operator(np.sin)), "newton")
    )
    refused("LevelSet", lambda: fv.solve(manufactured_box()[0], "relaxed-viscosity-tseng"))
    refused(
        "no projection", lambda: fv.solve(reference(fv.LevelSet(np.sum, np.ones_like)), "tseng")
    )


@pytest.mark.parametrize(
    "pattern, action",
    [
        (r"sigma must be a number in \(0, 1\)", lambda: m.HalpernHyperplane(sigma=1)),
        (r"\[0, 0.3333\)", lambda: m.HalpernHyperplane(theta=1 / 3)),
        (r"\[0, 0.1\]", lambda: m.InertialSubgradientExtragradient(theta=0.11)),
        (r"\[0, 0.2361\)", lambda: m.InertialTseng(theta=0.24)),
        (r"delta of rule 1.*\(1, inf\)", lambda: m.InertialReflectedGradient(delta=1)),
        ("epsilon of rule 2", lambda: m.InertialReflectedGradient(rule=2)),
        ("theta, for delta", lambda: m.InertialReflectedGradient(theta=0.2)),
        ("mu", lambda: m.ViscosityTseng(mu=1)),
        ("beta at n = 1", lambda: m.ViscosityTseng(beta=lambda n: 1 / n)),
        ("not both", lambda: m.ViscosityTseng(anchor=0, contraction=np.zeros_like)),
        ("delta", lambda: m.ViscosityReflectedGradient(delta=2)),
        ("step", lambda: m.Tseng(step=0)),
        ("step at n = 3", lambda: fv.solve(reference(), m.Tseng(lambda n: 0.25 - n / 10))),
        ("k must", lambda: m.HybridProjection(step=0.4, k=2, lipschitz=1)),
        ("rtol", lambda: fv.solve(reference(), rtol=-1)),
        ("max_iter", lambda: fv.solve(reference(), max_iter=0)),
    ],
)
def test_parameters_out_of_range(pattern, action):
    refused(pattern, action)


def test_names():
    refused("Did you mean 'viscosity-tseng'", lambda: fv.solve(reference(), "viscosity-tzeng"))
    refused("Did you mean 'obstacle'", lambda: fv.load_problem("obstacel"))
    assert fv.solve(reference(), "Golden_Ratio").method == "golden-ratio"
    assert fv.load_problem("PLANAR_sine").problem.space.dofs == 2


def test_sizes_beyond_the_machine():
    refused(r"1e\+10 unknowns.*GB.*32-bit", lambda: fv.load_problem("obstacle", n=100_000))
    refused(r"GB of memory, but this machine has", lambda: fv.load_problem("hammerstein", n=10**9))
    refused("GB", lambda: fv.studies.refine("obstacle", levels=20))
    refused("GB", lambda: fv.load_problem("harker-pang", n=10**6))
