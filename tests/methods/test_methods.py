from itertools import islice

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import assembled_force, lagrange, laplace
from scipy.optimize import brentq, lsq_linear
from small_problems import BALL_SOLUTION, X0, X1, G, M, Q, error_bound, manufactured_box, reference

import funcvi as fv
from funcvi import methods as m
from funcvi.gallery.shorthand import dirichlet
from funcvi.methods.registry import PAPERS


def iterates(problem, method, count=6, **starts):
    return np.array([state.x for state in islice(fv.iterate(problem, method, **starts), count)])


@pytest.mark.parametrize("name", m.NAMES)
@pytest.mark.slow
def test_defaults_reach_an_active_constraint_in_a_full_gram_matrix(name):
    cases = {"ball": (reference(), BALL_SOLUTION), "box": manufactured_box()}
    cases.pop({"newton": "ball", "relaxed-viscosity-tseng": "box"}.get(name), None)
    for problem, solution in cases.values():
        result = fv.solve(problem, name)
        assert result.active.any()
        assert problem.space.norm(result.x - solution) <= error_bound(name) / 2
        assert problem.residual(result.x) == pytest.approx(result.residual, rel=0.05, abs=1e-14)


def by_scipy(F, u, gram_form, space, radius):
    """For a symmetric affine F: the solution in a ball about the origin, or else below 0.35."""
    matrix, gram = (
        fem.assemble_matrix(fem.form(ufl.derivative(form, u))).to_dense() for form in (F, gram_form)
    )
    x, free = np.zeros(len(matrix)), space.kinds >= 0
    x[space.fixed], block = space.boundary_values, np.ix_(free, free)
    x[free] = np.linalg.solve(gram[block], -(gram @ x)[free])
    load, root = -assembled_force(F, u, x)[free], np.linalg.cholesky(matrix[block])
    u.x.array[:] = 0

    def move(multiplier):
        return np.linalg.solve(matrix[block] + multiplier * gram[block], load)

    if radius:
        x[free] += move(brentq(lambda t: move(t) @ gram[block] @ move(t) - radius**2, 0, 1e3))
    else:
        room = -np.inf, 0.35 - x[free]
        x[free] += lsq_linear(root.T, np.linalg.solve(root, load), room, method="bvls").x
        assert x.max() == pytest.approx(0.35)
    return x


@pytest.mark.parametrize("metric", [fv.L2, fv.H1])
@pytest.mark.parametrize("name", m.NAMES)
@pytest.mark.slow
def test_defaults_run_in_function_spaces_and_keep_the_boundary_values(name, metric):
    V = lagrange(4)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    space = metric(V, [dirichlet(V, lambda x: 0.3 * x[0])])
    F = (u - 9 * x[1]) * v * ufl.dx + (metric is fv.H1) * laplace(u, v)
    constraint = fv.Ball(0.3) if name.startswith("relaxed") else fv.Box(upper=0.35)
    problem = fv.Problem(space, fv.WeakForm(F, u), constraint)
    gram_form = laplace(u, v) if metric is fv.H1 else u * v * ufl.dx
    expected = by_scipy(F, u, gram_form, space, 0.3 if name.startswith("relaxed") else None)
    kept = []
    rtol, bound = (0.03, 0.1) if name == "halpern-hyperplane" else (None, 0.3 * error_bound(name))
    result = fv.solve(
        problem, name, rtol=rtol, callback=lambda state: kept.append(state.x[space.fixed])
    )
    assert space.norm(result.x - expected) <= bound * space.norm(expected)
    assert np.all(np.array(kept) == space.boundary_values)


@pytest.mark.parametrize("name", PAPERS)
def test_iterates_do_not_depend_on_the_basis(name):
    B = np.array([[1.0, 2, 0], [0, 3, 1], [1, 0, 5]])
    changed = fv.Problem(fv.GramSpace(B.T @ G @ B), fv.Affine(B.T @ M @ B, B.T @ Q), fv.Ball())
    options = {"max_step": 1} if name == "viscosity-reflected-gradient" else {}
    method = m.NAMES[name](step=0.2, **options)
    x0, x1 = np.linalg.solve(B, X0), np.linalg.solve(B, X1)
    np.testing.assert_allclose(
        iterates(changed, method, x0=x0, x1=x1) @ B.T,
        iterates(reference(), method, x0=X0, x1=X1),
        atol=1e-7,
    )


def test_methods_coincide_where_theory_says_so():
    free = fv.Problem(fv.GramSpace(G), fv.Affine(M, Q))
    for a, b in [
        (m.Extragradient(0.1), m.Tseng(0.1)),
        (m.Extragradient(0.1), m.SubgradientExtragradient(0.1)),
        (m.ReflectedGradient(0.1), m.ForwardReflectedBackward(0.1)),
        (m.Popov(0.1), m.Popov(0.1, half_space=True)),
        (m.Tseng(0.1), m.InertialTseng(0.1, theta=0)),
        (m.ViscosityTseng(0.1), m.RelaxedViscosityTseng(0.1)),
    ]:
        np.testing.assert_allclose(iterates(free, a, x0=X0), iterates(free, b, x0=X0), atol=1e-13)


@pytest.mark.parametrize("name", m.NAMES)
def test_no_method_changes_a_vector_it_has_yielded(name):
    problem = reference() if name.startswith("relaxed") else manufactured_box()[0]
    start = X0.copy()
    pairs = [(state.x, state.x.copy()) for state in islice(fv.iterate(problem, name, x0=start), 3)]
    assert len(pairs) == 3 and all(np.array_equal(*pair) for pair in pairs)
    assert np.array_equal(start, X0)


@pytest.mark.parametrize("name", m.NAMES)
def test_a_start_at_the_solution_is_no_trouble(name):
    result = fv.solve(fv.Problem(fv.GramSpace(G), fv.Affine(M)), name)
    assert result.iterations == 1 and not result.x.any()


@pytest.mark.parametrize(
    "name", [name for name, make in m.NAMES.items() if "nearest" in make().converges]
)
def test_anchored_methods_choose_the_nearest_solution(name):
    problem = fv.load_problem("positive-part", n=16).problem
    anchor = problem.space.vector(lambda x: 2 * x[0] - 1)
    is_hybrid = name.startswith("hybrid")
    method = name if is_hybrid else m.NAMES[name](anchor=anchor)
    result = fv.solve(problem, method, x0=anchor if is_hybrid else -0.9)
    assert problem.space.norm(result.x - np.minimum(anchor, 0)) <= 0.3 * error_bound(name)


def test_a_contraction_selects_its_own_fixed_point():
    problem = fv.load_problem("positive-part", n=8).problem
    method = m.ViscosityTseng(contraction=lambda x: x / 10 - 0.45)
    np.testing.assert_allclose(fv.solve(problem, method, x0=-0.1).x, -0.5, atol=1e-3)


def test_mainge_with_predefined_steps():
    method = m.ViscosityReflectedGradient(lambda n: 0.1 + 0.01 / n, line_search=False)
    result = fv.solve(reference(), method)
    assert result.history[3]["step"] == pytest.approx(0.1 + 0.01 / 3)
    np.testing.assert_allclose(result.x, BALL_SOLUTION, atol=5e-3)


def test_the_golden_ratio_step_grows_again():
    result = fv.solve(reference(), m.GoldenRatio(step=1e-4))
    assert max(row["step"] for row in result.history[1:]) > 0.05


def test_anderson_accelerates_and_needs_only_monotonicity():
    example = fv.load_problem("harker-pang-shifted", n=30)
    fast, plain = (fv.solve(example.problem, name) for name in ("anderson", "extragradient"))
    assert fast.iterations < plain.iterations / 4
    skew = fv.load_problem("antidiagonal")
    assert np.linalg.norm(fv.solve(skew.problem, "anderson", x0=skew.x0).x) < 1e-6


def test_the_default_method():
    level_set = fv.LevelSet(lambda x: x @ G @ x - 1, lambda x: 2 * x)
    assert fv.solve(manufactured_box()[0]).method == "newton"
    assert fv.solve(reference()).method == "newton"
    assert fv.solve(reference(fv.Projection(lambda x: x))).method == "anderson"
    result = fv.solve(reference(level_set))
    assert result.method == "relaxed-viscosity-tseng"
    assert result.level == pytest.approx(result.x @ G @ result.x - 1)
    np.testing.assert_allclose(result.x, BALL_SOLUTION, atol=5e-3)


def test_a_generator_function_is_a_method():
    def plain_steps(H, x0, x1):
        x = x0
        while True:
            yield (x := H.P(x - 0.2 * H.A(x)))

    result = fv.solve(reference(), plain_steps)
    assert result.method == "plain-steps"
    np.testing.assert_allclose(result.x, BALL_SOLUTION, atol=1e-7)
