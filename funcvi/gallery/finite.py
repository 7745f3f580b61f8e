"""The papers' problems in Rⁿ. They need no DOLFINx."""

import numpy as np
from scipy import sparse

import funcvi as fv


def _distance_from_zero(result: fv.Result) -> dict[str, float]:
    return {"error": float(np.linalg.norm(result.x))}


def _require(name: str, n: int, size: int) -> None:
    if n != size:
        raise fv.FuncviError(f"{name} has dimension {size} and no other. Leave n out.")


def antidiagonal(n: int, seed: int = 0) -> fv.Example:
    if n % 2:
        raise fv.FuncviError(f"antidiagonal has one solution only for an even n; n is {n}.")
    rows = np.arange(n)
    M = sparse.csr_array((np.where(rows < n // 2, -1.0, 1.0), (rows, rows[::-1])))
    x0, x1 = np.random.default_rng(seed).uniform(size=(2, n))
    problem = fv.Problem(fv.Euclidean(n), fv.Affine(M))
    return fv.Example(problem, x0=x0, x1=10 * x1, exact=0.0, values=_distance_from_zero)


def kojima_shindo(n: int) -> fv.Example:
    _require("kojima-shindo", n, 4)

    def operator(x: np.ndarray) -> list[float]:
        a, b, c, d = x
        return [
            3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
            2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
            3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
            a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
        ]

    return fv.Example(
        fv.Problem(fv.Euclidean(4), fv.Operator(operator), fv.Simplex(4)),
        x0=[1, 2, 0, 1],
        x1=[1, 1, 1, 1],
        values=lambda result: {f"x{i + 1}": float(each) for i, each in enumerate(result.x)},
    )


def _monotone_matrix(n: int, random: np.random.Generator) -> np.ndarray:
    N, skew = random.uniform(-2, 2, (2, n, n))
    return N @ N.T + np.triu(skew, 1) - np.triu(skew, 1).T + np.diag(random.uniform(0, 2, n))


def harker_pang(n: int, seed: int = 0) -> fv.Example:
    M = _monotone_matrix(n, np.random.default_rng(seed))
    problem = fv.Problem(fv.Euclidean(n), fv.Affine(M), fv.Box(-2, 5))
    return fv.Example(problem, x0=1.0, exact=0.0, values=_distance_from_zero)


def harker_pang_shifted(n: int, seed: int = 0) -> fv.Example:
    random = np.random.default_rng(seed)
    operator = fv.Affine(_monotone_matrix(n, random), random.uniform(-2, 2, n))
    return fv.Example(fv.Problem(fv.Euclidean(n), operator, fv.Box(-5, 5)), x0=1.0)


def harker_pang_polyhedron(n: int, seed: int = 0, rows: int = 20) -> fv.Example:
    random = np.random.default_rng(seed)
    operator = fv.Affine(_monotone_matrix(n, random))
    polyhedron = fv.Polyhedron(random.uniform(-2, 2, (rows, n)), random.uniform(0, 2, rows))
    problem = fv.Problem(fv.Euclidean(n), operator, polyhedron)
    return fv.Example(problem, x0=1.0, exact=0.0, values=_distance_from_zero)


def planar_sine(n: int) -> fv.Example:
    _require("planar-sine", n, 2)
    operator = fv.Affine([[1, 1], [-1, 1]]) + fv.Operator(np.sin)
    problem = fv.Problem(fv.Euclidean(2), operator, fv.Box(-5, 5))
    return fv.Example(problem, x0=1.0, exact=0.0, values=_distance_from_zero)


def quartic_prox(n: int, seed: int = 0) -> fv.Example:
    def prox(x: np.ndarray) -> np.ndarray:
        """t·x, where t + ‖x‖²t³ = 1."""
        s = np.sqrt(3) * np.linalg.norm(x)
        return x * (2 / s * np.sinh(np.arcsinh(1.5 * s) / 3) if s else 1.0)

    random = np.random.default_rng(seed)
    # Thong and Hieu's M is semidefinite with entries in (−2, 2), so N has rows shorter than √2.
    N = random.normal(size=(n, n))
    N *= np.sqrt(random.uniform(0, 2, (n, 1))) / np.linalg.norm(N, axis=1, keepdims=True)
    operator = fv.Affine(N @ N.T, random.uniform(-2, 2, n)) + fv.Operator(prox)
    return fv.Example(fv.Problem(fv.Euclidean(n), operator, fv.Box(-5, 5)), x0=1.0)
