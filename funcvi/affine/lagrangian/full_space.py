"""Terms on the state of a PDE. Its unknowns and those of its adjoint join the system."""

from functools import cache

import numpy as np
from scipy import sparse

from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.lagrangian.solver import Lagrangian
from funcvi.affine.maps import PointMap
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.states import HessianBlocks, ReducedMatrix, StateMap
from funcvi.affine.terms import Unknowns
from funcvi.affine.workspace import Workspace
from funcvi.linalg.halo import Halo, csr
from funcvi.linalg.layout import NO_LAYOUT
from funcvi.linalg.matrix import TINY, Matrix
from funcvi.linalg.routes import transposed
from funcvi.runtime.parallel import Ranks, Vector

ROUGH_OVER_SMOOTH = 1e8  # the stiffness of a rough state, which takes a large control


class Stack:
    """One numbering for several blocks of unknowns. Each rank has its own of all in turn."""

    def __init__(self, sizes: list[int], ranks: Ranks) -> None:
        self.sizes, self.halo = sizes, Halo(ranks, sum(sizes))
        all_sizes = np.array(ranks.gather(sizes))
        self._firsts = np.cumsum(all_sizes, axis=0) - all_sizes
        self._places = (np.cumsum(all_sizes) - all_sizes.ravel()).reshape(all_sizes.shape)

    def widened(self, rows: sparse.csr_array, block: int) -> sparse.csr_array:
        """From the global columns of one block to those of the stack."""
        owners = np.searchsorted(self._firsts[:, block], rows.indices, "right") - 1
        columns = rows.indices + (self._places - self._firsts)[owners, block]
        return csr(rows.data, columns, rows.indptr, self.halo.global_size)

    def matrix(self, blocks: dict[tuple[int, int], Matrix | None]) -> Matrix:
        bands = [sparse.csr_array((size, self.halo.global_size)) for size in self.sizes]
        for (row, column), block in blocks.items():
            if block is not None:
                bands[row] = bands[row] + self.widened(block.global_rows(), column)
        return Matrix.from_rows(sparse.vstack(bands, format="csr"), self.halo.ranks)


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    return FullSpaceLagrangian.prepared(workspace, problem).solve(problem, tolerance)


class FullSpaceLagrangian(Lagrangian):
    """The unknowns are (control, state, adjoint), with the sparse matrix of the KKT system."""

    def _system(
        self, problem: AffineVI, maps: list[PointMap]
    ) -> tuple[EnergyNorm, list[PointMap], Unknowns]:
        matrix, terms, unknowns = problem.matrix, problem.terms, problem.terms.unknowns
        states = [terms.pointwise[index].state for index in terms.general]
        states += [None] * (len(maps) - len(states))
        local = matrix.local if isinstance(matrix, ReducedMatrix) else matrix
        hessians = list(matrix.hessians) if isinstance(matrix, ReducedMatrix) else []
        homes = [0 if state is None else 1 + 2 * _place_of(state, hessians) for state in states]
        sizes = [len(each.map.kinds) for each in hessians for _ in range(2)]
        stack = Stack([len(unknowns.kinds), *sizes], matrix.ranks)
        whole, lifted = stack.matrix(_blocks(local, hessians)), _lifted(unknowns, hessians)
        energy = EnergyNorm(whole, lifted).of_step(probe := lifted.probe())[0] ** 2
        units = _units(energy, np.split(probe, np.cumsum(stack.sizes)[:-1]), hessians, matrix.ranks)
        scale = np.repeat(units, stack.sizes)
        whole, probe = whole.scaled_on_both_sides(scale), probe / scale
        lifted, size = lifted._replace(probe=lambda: probe), stack.halo.size
        maps = [
            PointMap(stack.widened(units[home] * each.rows, home), each.width, size, matrix.ranks)
            for each, home in zip(maps, homes, strict=True)
        ]
        stiffness = _stiffness(EnergyNorm(whole, lifted), energy, probe, stack.sizes, hessians)
        return EnergyNorm(whole, lifted, stiffness), maps, lifted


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
        blocks[0, y] = each.mixed and transposed(each.mixed).rows_scaled(mine)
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
            parts[1 + 2 * index] = ROUGH_OVER_SMOOTH * energy / square * shape
    return np.concatenate(parts)
