"""The choice of the cells to refine."""

import numpy as np

from funcvi.fem import indicators
from funcvi.fem.cell_order import global_cells
from funcvi.fem.locating import widths
from funcvi.runtime.parallel import Mask, Ranks, Vector
from funcvi.solving.result import Result
from funcvi.studies.estimation import Estimate, Level

BULK = 0.9  # of the squared error (Dörfler)
# If the rough part has less than this share of the squared error, it does not show the source.
EXPLAINED = 0.1
# So many more cells are marked at the edge of contact: a share of the others, or at least a few.
EDGE_SHARE, LEAST_EDGE_CELLS = 0.01, 12
FINEST_EDGE = 1 / 8  # of the width that the error alone asks for; finer cells are left alone
BINS_AN_OCTAVE, OCTAVES = 16, 64


def is_noise(found: Estimate, result: Result) -> Mask:
    """For each field, whether the solve's tolerance, and not the mesh, limits its accuracy."""
    return found.errors <= 2 * max(result.rtol, result.error or 0.0) * found.sizes


def shrinkage(level: Level, found: Estimate, result: Result) -> Vector:
    """Each owned cell's width, over the width that it should have.

    Each field marks cells of its own, so that its units play no part.
    """
    mesh, count = level.tagged.mesh, found.details.shape[1]
    ranks, sizes, wanted = result.space.ranks, widths(mesh)[:count], np.zeros(count)
    is_real = ~is_noise(found, result)
    for error, details in zip(found.errors[is_real], found.details[is_real], strict=True):
        if (total := ranks.sum(details.sum())) > 0:
            # A cell's squared error falls like its volume times its squared width.
            excess = details / _threshold(ranks, details, details, BULK * total)
            wanted = np.maximum(wanted, excess ** (1 / (mesh.topology.dim + 2)))
        if total < EXPLAINED * error**2:
            wanted = np.maximum(wanted, 2**0.5 * sizes / ranks.max(sizes))
    if level.space.V.mesh.topology.dim < mesh.topology.dim:
        wanted[wanted >= 1] = np.inf  # a cell's longest edge need not lie in the unknown's facet
    return wanted if ranks.any(wanted >= 1) else np.full(count, np.inf)


def edge_of_contact(level: Level, result: Result, wanted: Vector) -> Mask:
    """The error hardly shows where contact ends, but in 2D a few more cells make that sharp."""
    if level.space.V.mesh.topology.dim != 2:
        return np.zeros(len(wanted), bool)
    ranks, sizes = result.space.ranks, widths(level.tagged.mesh)[: len(wanted)]
    is_edge = _at_edge_of_contact(level, result) & (wanted > FINEST_EDGE)
    if not ranks.any(is_edge):
        return is_edge
    budget = max(EDGE_SHARE * ranks.sum(np.sum(wanted >= 1)), LEAST_EDGE_CELLS)
    return is_edge & (sizes >= _threshold(ranks, sizes * is_edge, is_edge.astype(float), budget))


def _at_edge_of_contact(level: Level, result: Result) -> Mask:
    space, mesh = level.space, level.tagged.mesh
    flags = [each.active for each in result.reactions.values() if hasattr(each.active, "x")]
    if not flags and space.ranks.all(len(result.active) == len(result.x)):
        flags = [space.function(result.active)]
    if not flags:
        return np.zeros(mesh.topology.index_map(mesh.topology.dim).size_local, bool)
    cells = global_cells(mesh) if level.is_on_whole_mesh else indicators.holders(mesh, space.V.mesh)
    found = np.array([indicators.edge_of_contact(each) for each in flags], float)
    return indicators.summed(mesh, found, cells).any(axis=0)


def _threshold(ranks: Ranks, values: Vector, weights: Vector, wanted: float) -> float:
    """The value above which the weights sum to `wanted`, from a histogram over all ranks."""
    top = ranks.max(values)
    octaves = -np.log2(np.maximum(values / top, 2.0**-OCTAVES))
    # Shifted, so that rounding does not part the equal values of a regular mesh.
    bins = (BINS_AN_OCTAVE * octaves + 0.1).astype(int)
    sums = ranks.sums(np.bincount(bins, weights, BINS_AN_OCTAVE * OCTAVES + 1))
    return top * 2.0 ** (-(np.searchsorted(np.cumsum(sums), wanted) + 0.9) / BINS_AN_OCTAVE)
