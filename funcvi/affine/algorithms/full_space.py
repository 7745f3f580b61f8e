"""Terms or a matrix that involve a state. Its unknowns and those of its adjoint join the system."""

from dataclasses import replace
from functools import cache

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.maps import PointMap
from funcvi.affine.normal_form import Terms
from funcvi.affine.problem import AffineVI, Multipliers, Solution, Tolerance
from funcvi.affine.states import HessianBlocks, ReducedMatrix, StateMap
from funcvi.affine.terms import Sphere, Term, Unknowns
from funcvi.affine.workspace import Workspace
from funcvi.errors import NoSolution
from funcvi.linalg.layout import NO_LAYOUT
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.routes import transposed
from funcvi.linalg.stack import Stack
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.runtime.rounding import HALF_DIGITS, TINY

ROUGH_OVER_SMOOTH = 1e8  # the stiffness of a PDE's rough state, which takes a large control


def applies(workspace: Workspace, problem: AffineVI) -> bool:
    return problem.terms.has_states or isinstance(problem.matrix, ReducedMatrix)


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    terms, size = problem.terms, len(problem.x)
    sources = problem.matrix, *(term.map for term in terms.pointwise)
    whole: FullSpace = workspace.kept("full space", sources, lambda _: FullSpace(problem))
    try:
        inner = workspace.solve(whole.of_problem(problem), tolerance, None)
    except NoSolution as failure:
        raise NoSolution(failure.direction[:size]) from None

    def multipliers() -> Multipliers:
        total, found = -problem.g - problem.matrix @ inner.step[:size], inner.multipliers
        return replace(found, total=total, bounds=found.bounds[:size])

    def sensitivity(load: Vector, rtol: float) -> Vector:
        return inner.sensitivity(whole.padded(load), rtol)[:size]

    return Solution(problem, inner.step[:size], sensitivity, multipliers, inner.error)


class FullSpace:
    """The unknowns are (control, state, adjoint), with the sparse matrix of the KKT system.

    The last two are written as changes, and so are 0 at the problem's point.
    """

    def __init__(self, problem: AffineVI) -> None:
        matrix, unknowns, terms = problem.matrix, problem.terms.unknowns, problem.terms.pointwise
        ranks, local = matrix.ranks, matrix.local if isinstance(matrix, ReducedMatrix) else matrix
        hessians = list(matrix.hessians) if isinstance(matrix, ReducedMatrix) else []
        homes = [1 + 2 * _place_of(each.state, hessians) if each.state else 0 for each in terms]
        sizes = [len(each.map.kinds) for each in hessians for _ in range(2)]
        self._stack = stack = Stack([len(unknowns.kinds), *sizes], ranks)
        whole, lifted = stack.matrix(_blocks(local, hessians)), _lifted(unknowns, hessians)
        energy = EnergyNorm(whole, lifted).of_step(probe := lifted.probe())[0] ** 2
        if energy <= HALF_DIGITS * (secant := _secant_energy(problem, unknowns.probe())):
            energy = secant
        units = _units(energy, np.split(probe, np.cumsum(stack.sizes)[:-1]), hessians, ranks)
        scale = np.repeat(units, stack.sizes)
        self._matrix, probe = whole.scaled_on_both_sides(scale), probe / scale
        stiffness = _stiffness(
            EnergyNorm(self._matrix, lifted), energy, probe, stack.sizes, hessians
        )
        self._unknowns = lifted._replace(probe=lambda: probe, stiffness=stiffness)
        self._maps = [
            PointMap(stack.widened(units[home] * t.map.rows, home), t.map.width, len(scale), ranks)
            for t, home in zip(terms, homes, strict=True)
        ]
        self._last: Terms | None = None
        self._hessians, self._scale = hessians, scale

    def padded(self, x: Vector, value: float = 0.0) -> Vector:
        return np.pad(x, (0, self._stack.halo.size - len(x)), constant_values=value)

    def _point(self, x: Vector) -> Vector:
        """A state that the operator adds up keeps its size, which sets the rounding in the load."""
        parts = [x]
        for each in self._hessians:
            zeros = np.zeros(len(each.map.kinds))
            parts += [each.map.state(x) if each.direct else zeros, zeros]
        return np.concatenate(parts) / self._scale

    def of_problem(self, problem: AffineVI) -> AffineVI:
        terms, x, is_free = problem.terms, problem.x, self._unknowns.kinds >= 0
        box = self.padded(terms.box[0], -np.inf), self.padded(terms.box[1], np.inf)
        box = np.where(is_free, box[0], self.padded(x)), np.where(is_free, box[1], self.padded(x))
        pointwise = [
            Term(points, term.at(x) if term.state else term.offset, term.function)
            for points, term in zip(self._maps, terms.pointwise, strict=True)
        ]
        planes = [replace(each, functional=self.padded(each.functional)) for each in terms.planes]
        spheres = [
            Sphere(self._stack.matrix({(0, 0): each.gram}), self.padded(each.centre), each.radius)
            for each in terms.spheres
        ]
        self._last = Terms(self._unknowns, box, pointwise, planes, spheres, terms.names, self._last)
        return AffineVI(self._matrix, self._point(x), self.padded(problem.g), self._last)


def _place_of(state: StateMap, hessians: list[HessianBlocks]) -> int:
    """Appends it if need be. A player's adjoint will not do, as it reaches only that player."""
    for index, each in enumerate(hessians):
        if each.map.source is state.source and each.rows is None:
            return index
    hessians.append(HessianBlocks(state))
    return len(hessians) - 1


def _blocks(local: Matrix, hessians: list[HessianBlocks]) -> dict[tuple[int, int], Matrix | None]:
    blocks: dict[tuple[int, int], Matrix | None] = {(0, 0): local}
    for index, each in enumerate(hessians):
        y, p, (back_to_state, back_to_control) = 1 + 2 * index, 2 + 2 * index, each.map.adjoint
        mine = np.ones(local.halo.size) if each.rows is None else each.rows.astype(float)
        blocks[0, y] = transposed(each.mixed).rows_scaled(mine) if each.mixed else each.direct
        blocks[0, p] = back_to_control.rows_scaled(mine)
        blocks[y, 0], blocks[y, y], blocks[y, p] = each.mixed, each.by_states, back_to_state
        blocks[p, 0], blocks[p, y] = each.map.by_control, each.map.by_state
    return blocks


def _lifted(unknowns: Unknowns, hessians: list[HessianBlocks]) -> Unknowns:
    """A state counts towards the energy of the first field, and an adjoint towards none."""

    @cache
    def probe() -> Vector:
        parts = [x := unknowns.probe()]
        for each in hessians:
            parts += [each.map.change(x), np.zeros(len(each.map.kinds))]
        return np.concatenate(parts)

    kinds = [each.map.kinds for each in hessians for _ in range(2)]
    fields = [np.full(len(each.map.kinds), field) for each in hessians for field in (0, -1)]
    return Unknowns(
        unknowns.ranks,
        np.concatenate([unknowns.kinds, *kinds]),
        np.concatenate([unknowns.fields, *fields]),
        NO_LAYOUT,
        unknowns.work,
        probe,
    )


def _secant_energy(problem: AffineVI, probe: Vector) -> float:
    """For a control without a cost: the load's work along the probe, over the room for it."""
    terms, x, ranks = problem.terms, problem.x, problem.terms.ranks
    rooms = [(np.concatenate(problem.box), probe)]
    for term in terms.pointwise:
        slopes = term.map @ (term.state.change(probe) if term.state else probe)
        rooms.append((term.function.clearance(term.at(x)), slopes))
    sizes = [ranks.peaks(room[np.isfinite(room)], slopes) for room, slopes in rooms]
    here, unit = ranks.peaks(x, probe)
    reach = min((room / slope for room, slope in sizes if room * slope > 0), default=0.0)
    return ranks.dot(np.abs(problem.g), np.abs(probe)) / (max(reach, here / unit) or 1 / unit)


def _units(
    energy: float, probes: list[Vector], hessians: list[HessianBlocks], ranks: Ranks
) -> Vector:
    """One for each block, in which all are of a size with the control, whatever the user's units.

    Balancing the rows of a saddle point cannot find these, and pivots would follow the user's.
    """
    squares, units = ranks.dots(*((each, each) for each in probes)), np.ones(len(probes))
    for index, each in enumerate(hessians):
        y, p, coupling = 1 + 2 * index, 2 + 2 * index, ranks.max(each.map.by_state.stiffness)
        if min(energy, squares[0], squares[y], coupling) > 0:
            units[y] = np.sqrt(squares[y] / squares[0])
            units[p] = energy / (squares[0] * units[y] * coupling)
    return units


def _stiffness(
    norm: EnergyNorm, energy: float, probe: Vector, sizes: list[int], hessians: list[HessianBlocks]
) -> Vector:
    """The diagonal says little here, since a state moves only with its control."""
    ranks, ends = norm.ranks, np.cumsum(sizes)[:-1]
    parts, probes = np.split(norm.stiffness, ends), np.split(probe, ends)
    diagonal = np.abs(norm.matrix.diagonal[: sizes[0]])
    parts[0] = np.maximum(diagonal, energy / max(ranks.dot(probes[0], probes[0]), TINY))
    for index, each in enumerate(hessians):
        shape, state = each.map.by_state.stiffness, probes[1 + 2 * index]
        shape = np.where(shape > 0, shape, ranks.max(shape))  # a Dirichlet value has no row
        if square := ranks.dot(shape * state, state):
            factor = 1.0 if each.direct else ROUGH_OVER_SMOOTH
            parts[1 + 2 * index] = factor * energy / square * shape
    return np.concatenate(parts)
