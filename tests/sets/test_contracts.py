"""One seeded, property-based contract for every space and every projection."""

from functools import cache

import numpy as np
import pytest
import ufl
from dolfinx import fem
from fem_problems import lagrange, laplace, square
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import funcvi as fv
from funcvi.gallery.shorthand import dirichlet


def tilted(V):
    return [dirichlet(V, lambda x: np.broadcast_to(0.1 + 0.2 * x[0], (V.dofmap.bs, x.shape[1])))]


def dense_gram():
    factor = np.random.default_rng(1).normal(size=(6, 6))
    return fv.GramSpace(factor @ factor.T + np.eye(6))


def weighted_form():
    V = lagrange(5)
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)
    return fv.FormSpace((1 + 9 * x[0]) * u * v * ufl.dx + 0.1 * laplace(u, v), tilted(V))


SPACES = {
    "euclidean": lambda: fv.Euclidean(7),
    "dense gram": dense_gram,
    "sparse gram": lambda: fv.GramSpace(sparse.diags([-1, 2.1, -1], [-1, 0, 1], (12, 12))),
    "l2": lambda: fv.L2(lagrange(5)),
    "l2 lumped": lambda: fv.L2(lagrange(5), lumped=True),
    "l2 dirichlet": lambda: fv.L2(V := lagrange(5), tilted(V)),
    "l2 vector": lambda: fv.L2(lagrange(3, shape=(2,))),
    "l2 cellwise": lambda: fv.L2(fem.functionspace(square(3), ("DG", 0, (2,)))),
    "l2 boundary": lambda: fv.L2(lagrange(5), region=lambda x: x[0] < 1e-9),
    "l2 large": lambda: fv.L2(lagrange(40)),
    "h1": lambda: fv.H1(lagrange(5)),
    "h1 dirichlet": lambda: fv.H1(V := lagrange(5), tilted(V)),
    "h1 bernstein": lambda: fv.H1(V := fv.bernstein(square(3), 2), tilted(V)),
    "h1 multigrid": lambda: fv.H1(V := lagrange(40), tilted(V)),
    "form": weighted_form,
}


@cache
def space_named(name):
    return SPACES[name]()


def pattern(space, seed):
    return np.random.default_rng(seed).normal(size=space.size)


def radial(space):
    def project(x):
        offset = x - space.origin
        return space.origin + offset / max(1.0, space.norm(offset))

    return project


def sum_or_integral(space, x):
    if not space.has_mesh:
        return x.sum()
    f = space.function(x)
    measure = space.region.measure if space.region else ufl.dx
    return fem.assemble_scalar(fem.form((sum(f) if f.ufl_shape else f) * measure))


def lengths(space, x):
    return np.linalg.norm(x.reshape(-1, space.V.dofmap.bs), axis=1)


def rows(space):
    return np.array([pattern(space, seed) for seed in range(5)])


# Each set, and how far a point is outside it, written without the set's own code.
SETS = {
    "box": (lambda s: fv.Box(-0.5, 0.5), lambda s, x: np.abs(x).max() - 0.5),
    "lower bound": (lambda s: fv.Box(lower=0), lambda s, x: -x.min()),
    "ball": (lambda s: fv.Ball(0.7), lambda s, x: s.norm(x - s.origin) - 0.7),
    "shifted ball": (lambda s: fv.Ball(1.5, 0.2), lambda s, x: s.norm(x - 0.2) - 1.5),
    "half-space": (
        lambda s: fv.HalfSpace(pattern(s, 9), -0.3),
        lambda s, x: s.inner(pattern(s, 9), x) + 0.3,
    ),
    "hyperplane": (
        lambda s: fv.Hyperplane(pattern(s, 9), 0.3),
        lambda s, x: abs(s.inner(pattern(s, 9), x) - 0.3),
    ),
    "simplex": (
        lambda s: fv.Simplex(2),
        lambda s, x: max(-x.min(), abs(sum_or_integral(s, x) - 2)),
    ),
    "polyhedron": (
        lambda s: fv.Polyhedron(rows(s), np.ones(5)),
        lambda s, x: (rows(s) @ x - 1).max(),
    ),
    "own": (lambda s: fv.Projection(radial(s)), lambda s, x: s.norm(x - s.origin) - 1),
    "pointwise ball": (lambda s: fv.PointwiseBall(0.6), lambda s, x: lengths(s, x).max() - 0.6),
}
PAIRS = [(a, b) for a in SPACES for b in SETS if b != "pointwise ball" or a.startswith("l2")]
seeds, sizes = st.integers(0, 10**6), st.sampled_from([0.1, 1.0, 30.0])


@pytest.mark.parametrize("name", SPACES)
@given(seed=seeds)
def test_inner_product_and_riesz_map(name, seed):
    space = space_named(name)
    x, y, z, g = (space.direction(pattern(space, seed + k)) for k in range(4))
    size = space.norm(x) * (space.norm(y) + space.norm(z))
    assert space.norm(x) > 0
    assert space.inner(x, y) == pytest.approx(space.inner(y, x), abs=1e-12 * size)
    combined = 2 * space.inner(x, y) - space.inner(x, z)
    assert space.inner(x, 2 * y - z) == pytest.approx(combined, abs=1e-12 * size)
    assert space.inner(space.riesz(g), y) == pytest.approx(g @ y, abs=1e-9 * space.size)
    assert space.inner(space.origin, x) == pytest.approx(0, abs=1e-10 * space.norm(x))


@pytest.mark.parametrize("space_name, set_name", PAIRS)
@given(seed=seeds, size=sizes)
def test_projection(space_name, set_name, seed, size):
    space, (make, violation) = space_named(space_name), SETS[set_name]
    project = fv.Problem(space, fv.Operator(np.zeros_like), make(space)).project
    x, y = (space.origin + size * space.direction(pattern(space, seed + k)) for k in range(2))
    given_x, px, py = x.copy(), project(x), project(y)
    scale = 1 + space.norm(x) + space.norm(y)
    assert np.array_equal(x, given_x)
    assert violation(space, px) <= 1e-10 * scale
    np.testing.assert_array_equal(px[space.fixed], space.boundary_values)
    assert space.norm(project(px) - px) <= 1e-9 * scale
    assert space.inner(x - px, py - px) <= 1e-9 * scale**2
    assert space.norm(px - py) ** 2 <= space.inner(px - py, x - y) + 1e-9 * scale**2
    # Only the true projection is the same all along its ray, and stays put for nearby points.
    near = project(px + 1e-3 * size * space.direction(pattern(space, seed + 2)))
    assert space.inner(x - px, near - px) <= 1e-9 * scale**2
    assert space.norm(project(px + 3 * (x - px)) - px) <= 1e-8 * scale
