"""A cone on which projection methods converge weakly but not in norm, after Hundal."""

from typing import Any

import numpy as np
from scipy.optimize import nnls

import funcvi as fv
from funcvi.gallery.shorthand import square_integrable

GENERATORS = 80


def generators() -> np.ndarray:
    """Row j has the coefficients of gⱼ = 0.8ʲe₀ + cos θ eₖ₊₁ + sin θ eₖ₊₂.

    Here kπ/2 + θ = 1.5 ln(1 + j/6). So the gⱼ turn ever more slowly from one mode to the next.
    """
    j = np.arange(GENERATORS)
    turns, angles = np.divmod(1.5 * np.log1p(j / 6), np.pi / 2)
    k = turns.astype(int)
    rows = np.zeros((GENERATORS, k.max() + 3))
    rows[j, 0], rows[j, k + 1], rows[j, k + 2] = 0.8**j, np.cos(angles), np.sin(angles)
    return rows


def hundal(mesh: Any) -> fv.Example:
    """A(x) = (∫x)e₀ on the cone of the gⱼ, with e₀ = 1 and eₖ = √2 cos kπt. Only 0 solves it."""
    space, rows = fv.L2(square_integrable(mesh, 0)), generators()
    if space.dofs < rows.shape[1]:
        raise fv.FuncviError(f"hundal needs a cell for each mode. Give n ≥ {rows.shape[1]}.")
    t, modes = space.vector(lambda x: x[0]), list[np.ndarray]()
    for k in range(rows.shape[1]):  # on a graded mesh the cosines are not quite orthonormal
        mode = np.cos(k * np.pi * t)
        mode = mode - sum(space.inner(mode, each) * each for each in modes)
        modes.append(mode / space.norm(mode))
    basis = np.array(modes)

    def onto_cone(x: np.ndarray) -> np.ndarray:
        weights = nnls(rows.T, np.array([space.inner(x, each) for each in basis]))[0]
        return weights @ rows @ basis

    operator = fv.Operator(lambda x: space.inner(x, basis[0]) * basis[0])
    return fv.Example(
        fv.Problem(space, operator, fv.Projection(onto_cone)),
        x0=rows[0] @ basis / np.linalg.norm(rows[0]),
        exact=0.0,
        values=lambda result: {"error": space.norm(result.x)},
    )
