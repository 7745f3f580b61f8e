"""The Galerkin matrix ∫∫ k(t, s) φⱼ(s) φᵢ(t) of any kernel, by quadrature."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem.integrals.cells import Cells, gauss
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.checks import machine_memory, real_array
from funcvi.runtime.parallel import Indices, Vector

type Kernel = Callable[[np.ndarray, np.ndarray], Any]

BYTES_PER_ENTRY = 100  # with the copies and factors of a solve
# Gauss's rule has this many points along the whole interval, within these limits for each cell.
POINTS, FEWEST_BEYOND_DEGREE, MOST = 1024, 3, 24
GRADING = 4  # towards t = s, which makes |t − s|^(−1/2) a polynomial
STRONGEST = 0.9999  # of the powers α in |t − s|^(−α) that can be told from 1
VALUES_AT_ONCE = 2**20


def dense_matrix(cells: Cells, kernel: Kernel, sides: tuple[int, ...]) -> Matrix:
    """Over s < t for the side −1, and over s > t for the side 1."""
    mine = cells.my_nodes
    with cells.ranks.together():
        _check_memory(cells.node_count * cells.width)
        rows = _distant(cells, kernel, sides)
        for side in sides:
            for first, second, blocks in _near(cells, kernel, side):
                near = cells.assembled(blocks, first, second)[mine].tocoo()
                rows[near.row, near.col] += near.data
    return cells.matrix(rows, mine)


def _check_memory(unknowns: int) -> None:
    if (needed := BYTES_PER_ENTRY * unknowns**2) > machine_memory():
        raise FuncviError(
            f"A kernel on {unknowns:,} unknowns is a dense matrix, and a solve with it would need "
            f"{needed / 1e9:.3g} GB of memory, but this machine has {machine_memory() / 1e9:.3g} "
            "GB. Use fewer cells, or build the operator from Integral(space) without a kernel."
        )


def _distant(cells: Cells, kernel: Kernel, sides: tuple[int, ...]) -> np.ndarray:
    """This rank's rows, from the pairs of cells that do not touch."""
    count = max(min(POINTS // len(cells), MOST), cells.degree + FEWEST_BEYOND_DEGREE)
    everywhere, (places, weights) = np.arange(len(cells)), gauss(count)
    points = cells.points(everywhere, places).ravel()
    basis = cells.spread(cells.basis(everywhere, places) * weights[:, None])
    tests, position = basis[:, cells.my_nodes], np.argsort(cells.order).repeat(count)
    rows = np.zeros((tests.shape[1], cells.node_count))
    for chunk in _chunks(np.flatnonzero(np.diff(tests.indptr)), len(points)):
        gap = position - position[chunk, None]
        wanted = np.any([side * gap > 1 for side in sides], axis=0)
        t, s = np.broadcast_arrays(points[chunk, None], points)
        values, reached = np.zeros(wanted.shape), np.unique(tests[chunk].indices)
        values[wanted] = _values(kernel, t[wanted], s[wanted])
        rows[reached] += tests[chunk][:, reached].T @ values @ basis
    return rows


def _near(cells: Cells, kernel: Kernel, side: int) -> Iterator[tuple[Indices, Indices, np.ndarray]]:
    """Each cell with itself and with its neighbour. The rules crowd towards t = s, where a kernel
    may have a kink or a weak singularity."""
    even, weights = gauss(MOST)
    graded, graded_weights = even**GRADING, GRADING * even ** (GRADING - 1) * weights
    gap, along = np.meshgrid(graded, even)
    earlier = along * (1 - gap)
    own = earlier + gap, earlier, np.outer(weights, graded_weights) * (1 - gap)
    beside = *np.meshgrid(graded, 1 - graded), np.outer(graded_weights, graded_weights)
    order = cells.order[::-side]
    for rule, firsts, seconds in (own, order, order), (beside, order[1:], order[:-1]):
        t, s, w = (each.ravel() for each in rule)
        t, s = (t, s) if side < 0 else (1 - t, 1 - s)
        for chunk in _chunks(np.arange(len(firsts)), len(w)):
            first, second = firsts[chunk], seconds[chunk]
            at_t, at_s = cells.points(first, t), cells.points(second, s)
            at_s = np.where(at_s == at_t, np.nextafter(at_t, side * np.inf), at_s)
            values = _values(kernel, at_t.ravel(), at_s.ravel()).reshape(at_t.shape)
            terms, bases = w * values, (cells.basis(first, t), cells.basis(second, s))
            if rule is own:
                gaps = np.abs(at_t - at_s) / cells.length[first, None]
                terms[:, ::MOST] += weights * _missed(values, gaps, graded_weights)
            yield first, second, np.einsum("cq,cqi,cqj->cij", terms, *bases)


def _missed(values: np.ndarray, gaps: np.ndarray, weights: Vector) -> np.ndarray:
    """What the rule misses of ∫₀¹ c r^(−α) dr, where the two least gaps r give c and α."""
    values, gaps = (each.reshape(len(each), -1, MOST) for each in (values, gaps))
    with np.errstate(all="ignore"):
        alpha = np.log(values[..., 0] / values[..., 1]) / np.log(gaps[..., 1] / gaps[..., 0])
    alpha = np.where(np.isfinite(alpha), alpha, 0.0).clip(0)
    if alpha.max() > STRONGEST:
        raise FuncviError(
            f"The kernel grows like |t − s|^(−{alpha.max():.3g}) at t = s, so its integral is "
            "infinite. The power must be below 1."
        )
    missed = values[..., 0] * gaps[..., 0] ** alpha
    missed *= 1 / (1 - alpha) - gaps ** -alpha[..., None] @ weights
    return missed


def _chunks(items: Indices, values_each: int) -> list[Indices]:
    size = max(VALUES_AT_ONCE // values_each, 1)
    return [items[start : start + size] for start in range(0, len(items), size)]


def _values(kernel: Kernel, t: Vector, s: Vector) -> Vector:
    if not len(t):
        return t
    with np.errstate(all="ignore"):
        values = real_array("The kernel's value", kernel(t.copy(), s.copy()))
    if values.shape not in ((), t.shape):
        raise FuncviError(
            f"The kernel gave shape {values.shape} for {len(t)} pairs (t, s). It gets two arrays, "
            "and must give one number for each pair."
        )
    values = np.broadcast_to(values, t.shape)
    if not (finite := np.isfinite(values)).all():
        place = f"t = {t[finite.argmin()]:.4g}, s = {s[finite.argmin()]:.4g}"
        raise FuncviError(
            f"The kernel is NaN or infinite at {place}. If it is meant for s < t alone, give "
            "causal=True."
        )
    return values
