"""The stiffness by which the interior-point method weighs the unknowns, whatever their units."""

import numpy as np

from funcvi.affine.blocks import Block
from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.problem import AffineVI
from funcvi.linalg.rounding import HALF_DIGITS
from funcvi.runtime.parallel import Vector


def stiffness_of(problem: AffineVI, norm: EnergyNorm, blocks: list[Block]) -> Vector:
    """The matrix's own or, where that is negligible, a force over a length that the set gives."""
    terms, ranks, forces = problem.terms, norm.ranks, np.abs(problem.g)
    reaches = [each.radius / np.sqrt(ranks.sum(each.gram.diagonal.sum())) for each in terms.spheres]
    for points, function, z, _ in blocks:
        slopes = points.magnitude(np.ones(points.size))
        rooms = np.abs(function.clearance(z)) / np.where(slopes > 0, slopes, np.nan)
        reaches.append(ranks.max(rooms[np.isfinite(rooms)]))
        if not function.is_indicator:
            most = np.nan_to_num(function.lipschitz * np.ones(z.shape), posinf=0.0)
            forces += points.transpose.magnitude(most.ravel())
    length = (
        max(ranks.max(np.abs(problem.x)), min((r for r in reaches if r > 0), default=0.0)) or 1.0
    )
    own = _balanced(norm) if terms.unknowns.stiffness is None else norm.stiffness
    return norm.filled(np.where(own > HALF_DIGITS * forces / length, own, forces / length))


def _balanced(norm: EnergyNorm) -> Vector:
    """The diagonal, raised until it outweighs each field's couplings, which may be skew (Ruiz)."""
    matrix, own = norm.matrix, norm.matrix.stiffness
    for _ in range(3):
        scale = np.divide(1, np.sqrt(own), np.zeros(len(own)), where=own > 0)
        couplings = sum(matrix.magnitude(scale * mask) * mask for mask in norm.masks)
        own = np.maximum(own, np.sqrt(own) * couplings / 2)
    return own
