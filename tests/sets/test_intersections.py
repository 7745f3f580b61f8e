"""Every pair of sets, several phases, and polyhedra."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
import ufl
from cones import matrix, minimise, vector
from dolfinx import fem
from fem_problems import lagrange, laplace
from pointwise_problems import phases
from pytest import approx
from scipy import optimize, sparse
from ufl import dx

import funcvi as fv


def nearest(space, constraint, x):
    return fv.Problem(space, fv.Operator(np.zeros_like), constraint).project(x)


def described(name, space, seed):
    """A set that holds the constant 0.3 and cuts off much, and the same in Clarabel's terms."""
    random, one, G = np.random.default_rng(seed), np.eye(space.size), space.gram.rows.toarray()
    normal, inside = random.normal(size=space.size), np.full(space.size, 0.3)
    centre, root = inside + 0.1 * normal / space.norm(normal), np.linalg.cholesky(G).T
    level, K = normal @ G @ inside, random.normal(size=(6, space.size))
    ball = {"discs": [(root, -root @ centre, 0.5)]}

    def radial(x):
        return centre + (x - centre) / max(1, 2 * space.norm(x - centre))

    weights = space.weights()
    return {
        "box": (fv.Box(-0.1 * seed, 0.6), {"below": [(one, 0.6), (-one, 0.1 * seed)]}),
        "ball": (fv.Ball(0.5, centre), ball),
        "half-space": (fv.HalfSpace(normal, level), {"below": [(G @ normal, level)]}),
        "hyperplane": (fv.Hyperplane(normal, level), {"equal": [(G @ normal, level)]}),
        "simplex": (
            fv.Simplex(weights @ inside),
            {"equal": [(weights, weights @ inside)], "below": [(-one, 0)]},
        ),
        "polyhedron": (fv.Polyhedron(K, K @ inside + 0.1), {"below": [(K, K @ inside + 0.1)]}),
        "projection": (fv.Projection(radial), ball),
        "level set": (
            fv.LevelSet(lambda x: space.norm(x - centre) ** 2 - 0.25, lambda x: 2 * (x - centre)),
            ball,
        ),
    }[name]


KINDS = [
    "box",
    "ball",
    "half-space",
    "hyperplane",
    "simplex",
    "polyhedron",
    "projection",
    "level set",
]


@pytest.mark.parametrize("first, second", list(combinations_with_replacement(KINDS, 2)))
@pytest.mark.slow
def test_every_pair_projects_like_a_dense_qp(first, second):
    for space in fv.H1(lagrange(3)), fv.Euclidean(7):
        (a, of_a), (b, of_b) = described(first, space, 1), described(second, space, 2)
        both = {key: of_a.get(key, []) + of_b.get(key, []) for key in {*of_a, *of_b}}
        x, G = np.random.default_rng(3).normal(size=space.size), space.gram.rows
        expected = minimise(G, -G @ x, **both)
        for constraint in a & b, b & a:
            # On a curved boundary, Clarabel's point has only half the digits of its distance.
            found = nearest(space, constraint, x)
            assert np.abs(found - expected).max() < (1e-5 if "discs" in both else 1e-7)
            assert space.norm(found - x) == approx(space.norm(expected - x), abs=1e-9)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.slow
def test_every_set_with_a_nonsmooth_term(name):
    space, random = fv.Euclidean(7), np.random.default_rng(4)
    factor, q = random.normal(size=(7, 7)), 3 * random.normal(size=7)
    M, (constraint, terms) = factor @ factor.T / 7 + np.eye(7), described(name, space, 1)
    result = fv.solve(fv.Problem(space, fv.Affine(M, q), constraint, nonsmooth=fv.Norm(1.5)))
    expected = minimise(M, q, norms=[(row[None], 1.5) for row in np.eye(7)], **terms)
    assert result.method == ("anderson" if name in ("projection", "level set") else "newton")
    assert np.abs(result.x - expected).max() < 1e-6


def test_conserved_mass_holds_a_singular_operator():
    V = lagrange(8)
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    load, space = 30 * x[0] * v * dx, fv.H1(V)
    allowed = fv.Box(0, 1) & fv.Hyperplane(1.0, 0.4)
    result = fv.solve(fv.Problem(space, fv.WeakForm(laplace(u, v) - load, u), allowed))
    K, one, weights = matrix(laplace(ufl.TrialFunction(V), v)), np.eye(81), vector(v * dx)
    expected = minimise(K, -vector(load), [(weights, 0.4)], [(one, 1), (-one, 0)])
    assert np.abs(result.x - expected).max() < 1e-8 and weights @ result.x == approx(0.4, abs=1e-14)
    densities = (K @ expected - vector(load)) / weights
    price = result.reactions["hyperplane"].multiplier
    assert result.active.any() and np.abs(result.multiplier + price - densities).max() < 1e-5


@pytest.mark.parametrize("conserves", [False, True])
def test_three_phases(conserves):
    parts = phases(6)
    space, allowed = parts.given[0], fv.PointwiseSimplex()
    equal = [(np.kron(np.eye(49), np.ones(3)), 1)]
    if conserves:
        allowed &= fv.Hyperplane([1.0, 0, 0], 0.3)
        equal.append((vector(ufl.TestFunction(parts.V)[0] * dx), 0.3))
    result = fv.solve(fv.Problem(*parts.given, allowed))
    H, q = matrix(ufl.derivative(parts.F, parts.u)), vector(parts.F)
    expected = minimise(H, q, equal, [(-np.eye(space.size), 0)])
    assert np.abs(result.x - expected).max() < 1e-7
    assert result.x.min() == 0 and np.array_equal(result.active, expected < 1e-7)


@pytest.mark.parametrize("lumped", [False, True])
def test_the_projection_onto_a_simplex_at_each_node(lumped):
    space = fv.L2(lagrange(3, shape=(3,)), lumped=lumped)
    x, G = np.random.default_rng(0).normal(size=48), space.gram.rows
    expected = minimise(G, -G @ x, [(np.kron(np.eye(16), np.ones(3)), 2)], [(-np.eye(48), 0)])
    assert np.abs(nearest(space, fv.PointwiseSimplex(2), x) - expected).max() < 1e-8


def test_thousands_of_sparse_rows():
    size = 3000
    data = np.linspace(0, 3, size) + np.random.default_rng(0).normal(size=size)
    K = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size))
    rising = fv.Polyhedron(K, np.zeros(size - 1))
    result = fv.solve(
        fv.Problem(fv.Euclidean(size), fv.Affine(sparse.eye_array(size), -data), rising)
    )
    expected = optimize.isotonic_regression(data).x
    assert result.method == "newton" and result.counts["riesz_solves"] < 5
    assert np.abs(result.x - expected).max() < 1e-7
    assert np.array_equal(result.active, np.diff(expected) < 1e-9)


@pytest.mark.parametrize("angle", [1e-3, 1e-5, 1e-8])
@pytest.mark.parametrize("size", [2, 300])
def test_a_thin_wedge_is_not_empty(angle, size):
    K = sparse.kron(sparse.eye_array(size // 2), [[1, -angle], [-1, -angle]])
    found = nearest(fv.Euclidean(size), fv.Polyhedron(K, np.full(size, -angle)), np.zeros(size))
    assert found == approx(np.arange(size) % 2, abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_degenerate_polyhedra(seed):
    """Many rows through one vertex, some of them repeated."""
    random = np.random.default_rng(seed)
    K, vertex, x = random.normal(size=(12, 5)), random.normal(size=5), 5 * random.normal(size=5)
    K = np.vstack([K, K[:3], -K[:1]])
    b = K @ vertex + (np.arange(16) % 12 > 7)
    expected = minimise(np.eye(5), -x, below=[(K, b)])
    assert np.abs(nearest(fv.Euclidean(5), fv.Polyhedron(K, b), x) - expected).max() < 1e-7
