"""Seeded monotone problems that are built around a known solution."""

from functools import cache
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem, mesh

import funcvi as fv

SETS = ["none", "box", "ball", "half-space", "hyperplane", "polyhedron"]
OPERATORS = ["affine", "jacobian", "inexact jacobian", "values"]
STARTS = ["default", "far", "soft", "near"]


@cache
def two_fields(cells):
    """A mixed space whose Gram matrix is the identity over `cells`, and its fields' masks."""
    cellwise = basix.ufl.element("DG", "interval", 0)
    domain = mesh.create_unit_interval(MPI.COMM_SELF, cells)
    W = fem.functionspace(domain, basix.ufl.mixed_element([cellwise, cellwise]))
    first = np.isin(np.arange(2 * cells), W.sub(0).dofmap.list)
    return fv.L2(W), np.eye(2 * cells) / cells, [first, ~first]


def _space(random, size):
    kind = random.choice(["euclidean", "gram", "mixed"])
    if kind == "mixed":
        return two_fields(size // 2)
    if kind == "euclidean":
        return fv.Euclidean(size), np.eye(size), [np.ones(size, bool)]
    root = np.eye(size) + random.uniform(-1, 1, (size, size)) / size
    return fv.GramSpace(root @ root.T), root @ root.T, [np.ones(size, bool)]


def _set(random, kind, G, solution, units, softest):
    """A set with `solution` on its boundary, and a value of the functional that it balances."""
    size, strength = len(G), random.choice([0.0, softest, 1.0])
    normal = random.normal(size=size) / units
    if kind == "box":
        side = random.choice([-1, 0, 0, 1], size)
        lower = np.where(side < 0, solution, solution - units * random.choice([3, np.inf], size))
        upper = np.where(side > 0, solution, solution + units * random.choice([3, np.inf], size))
        return fv.Box(lower, upper), -strength * side / units
    if kind == "ball":
        radial = units * random.normal(size=size)
        radius = np.sqrt(radial @ G @ radial)
        return fv.Ball(radius, solution - radial), -strength * G @ radial / radius**2
    if kind == "polyhedron":
        K = np.vstack([normal, random.normal(size=(3, size)) / units])
        return fv.Polyhedron(K, K @ solution + [0, 0, 1, 2]), -strength * (K[0] + K[1])
    if kind == "none":
        return None, np.zeros(size)
    plane = fv.HalfSpace if kind == "half-space" else fv.Hyperplane
    return plane(np.linalg.solve(G, normal), normal @ solution), -strength * normal


def random_problem(seed, sets=SETS, operators=OPERATORS, mild=False):
    """A `mild` one is well conditioned and starts far off, so any method can solve it by work."""
    random = np.random.default_rng(seed)
    size = 2 * random.integers(1, 6)
    space, G, fields = _space(random, size)
    set_kind, operator_kind, start = (random.choice(each) for each in (sets, operators, STARTS))
    condition = 10.0 ** random.choice([0, 1, 2, 4, 6, 8])
    units = np.full(size, 10.0 ** random.integers(-7, 8))
    # A set that joins the fields would itself be lost in the larger one's rounding.
    if len(fields) > 1 and set_kind in ("none", "box"):
        units[fields[1]] = 10.0 ** random.integers(-7, 8)
    if mild:
        condition, units, start = 1.0, np.full(size, units[0]), "default"
    solution = units * (random.normal(size=size) + random.choice([0, 0, 300]))

    basis = np.linalg.qr(random.normal(size=(size, size)))[0]
    slopes = np.where(np.arange(size) % 2, 1 / condition, 1.0) * random.uniform(1, 2, size)
    skew = np.triu(random.normal(size=(size, size)), 1) * np.sqrt(np.outer(slopes, slopes))
    core = np.diag(slopes) + random.choice([0, 0.5]) * (skew - skew.T)
    into_modes, energy = basis.T / units, 10.0 ** random.integers(-9, 10)
    bend = 0.0 if operator_kind == "affine" else random.choice([0, 0.1])
    if mild:
        bend /= np.mean((solution / units) ** 2)  # or it is 1e4 times steeper at the start
    constraint, reaction = _set(random, set_kind, G, solution, units, 1 / condition)

    def functional(x):
        z = into_modes @ (x - solution)
        return energy * (into_modes.T @ (core @ z + bend * slopes * z**3) + reaction)

    def jacobian(x):
        matrix = core + np.diag(3 * bend * slopes * (into_modes @ (x - solution)) ** 2)
        if operator_kind == "inexact jacobian":
            matrix = matrix + np.diag(np.arange(size) == 1) * 0.1
        return energy * into_modes.T @ matrix @ into_modes

    if operator_kind == "affine":
        operator = fv.Affine(jacobian(solution), energy * reaction - jacobian(solution) @ solution)
    else:
        given = None if operator_kind == "values" else jacobian
        operator = fv.Operator(functional, dual=True, jacobian=given)
    away = {"far": 30 * random.normal(size=size), "soft": basis[:, 1], "near": 1e-4 * basis[:, 1]}
    x0 = solution + units * away[start] if start in away else None

    def norms(x):
        return np.sqrt([(x * mask) @ G @ (x * mask) for mask in fields])

    def error_of(x):
        """Relative, in the worst field."""
        sizes = np.maximum(norms(x), 0.0 if x0 is None else norms(x0))
        return (norms(x - solution) / np.maximum(sizes, 1e-300)).max()

    label = f"{seed}: {type(space).__name__}({size}) {set_kind}, {operator_kind}, {start} start"
    return SimpleNamespace(
        problem=fv.Problem(space, operator, constraint),
        x0=x0,
        error_of=error_of,
        condition=condition,
        label=f"{label}, condition {condition:g}",
    )


def many_solutions(seed, k):
    """A problem with a singular operator, and a map f with the constant k that selects `solution`.

    f(solution) − solution is normal to the set of solutions there.
    """
    random = np.random.default_rng(seed)
    size = int(random.choice([4, 10, 300]))
    weights, unit = random.uniform(1, 2, size), 10.0 ** random.integers(-7, 8)
    space, roots = fv.GramSpace(np.diag(weights)), np.sqrt(weights)
    seen = np.linalg.qr(random.normal(size=(size, 2)))[0].T * roots  # all that A depends on
    solution, start, normal = unit * random.normal(size=(3, size))
    normal /= space.norm(normal)
    core = 10.0 ** random.integers(-9, 10) * np.array([[1, 0.5], [-0.5, 0.7]])
    M, bend = seen.T @ core @ seen, random.choice([0, 0.2])

    def functional(x):
        z = seen @ (x - solution)
        return seen.T @ (core @ z + core[0, 0] * bend * unit * np.tanh(z / unit))

    operator = [
        fv.Affine(M, -M @ solution),
        fv.Operator(lambda x: M @ (x - solution), dual=True, jacobian=lambda x: M),
        fv.Operator(functional, dual=True),
    ][random.integers(3)]
    reach = space.norm(solution)
    constraint = [
        None,
        fv.HalfSpace(normal, space.inner(normal, solution)),
        fv.Ball(3 * reach, solution - 3 * reach * normal),
    ][random.integers(3)]
    pull = unit * random.normal(size=2) @ seen / weights + (constraint is not None) * reach * normal
    order = random.permutation(size) if random.random() < 0.3 else np.arange(size)
    slopes = k * np.where(random.random(size) < random.choice([0, 0.5]), random.random(size), 1)

    def f(x):
        return solution + pull / 4 + (slopes * roots * (x - solution))[order] / roots

    return SimpleNamespace(
        problem=fv.Problem(space, operator, constraint),
        x0=start,
        f=f,
        error_of=lambda x: space.norm(x - solution) / max(space.norm(x), space.norm(start)),
        label=f"{seed}: {size} unknowns, {type(operator).__name__}, {type(constraint).__name__}",
    )
