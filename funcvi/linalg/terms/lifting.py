"""Terms on the state of a PDE. Its unknowns and those of its adjoint join the system."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.condensed import Condensed, Hidden, StateMap
from funcvi.linalg.halo import Halo, csr
from funcvi.linalg.layout import NO_LAYOUT
from funcvi.linalg.matrix import TINY, Matrix
from funcvi.linalg.routes import transposed
from funcvi.linalg.terms.augmented import AugmentedSolver
from funcvi.linalg.terms.conditions import Answer, Task, Unknowns
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.maps import PointMap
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


class LiftedSolver(AugmentedSolver):
    """The map of a term acts on the state that stands beside it in `states`, if there is one."""

    def __init__(
        self,
        matrix: Matrix,
        maps: list[PointMap],
        states: list[StateMap | None],
        unknowns: Unknowns,
        prefix: str,
        like: BoxSolver | None,
    ) -> None:
        local = matrix.local if isinstance(matrix, Condensed) else matrix
        hidden = list(matrix.hidden) if isinstance(matrix, Condensed) else []
        homes = [0 if state is None else 1 + 2 * _place_of(state, hidden) for state in states]
        sizes = [len(each.map.kinds) for each in hidden for _ in range(2)]
        stack = Stack([len(unknowns.kinds), *sizes], matrix.ranks)
        self._size, self._padding = len(unknowns.kinds), np.zeros(sum(sizes))
        whole, lifted = stack.matrix(_blocks(local, hidden)), _lifted(unknowns, hidden)
        energy = Gauge(whole, lifted).of_move(probe := lifted.probe())[0] ** 2
        units = _units(energy, np.split(probe, np.cumsum(stack.sizes)[:-1]), hidden, matrix.ranks)
        scale = np.repeat(units, stack.sizes)
        whole, probe = whole.scaled_on_both_sides(scale), probe / scale
        lifted, size = lifted._replace(probe=lambda: probe), stack.halo.size
        maps = [
            PointMap(stack.widened(units[home] * each.rows, home), each.width, size, matrix.ranks)
            for each, home in zip(maps, homes, strict=True)
        ]
        stiffness = _stiffness(Gauge(whole, lifted), energy, probe, stack.sizes, hidden)
        super().__init__(whole, maps, lifted, prefix, like, stiffness)

    def solve(self, task: Task) -> Answer:
        def padded(x: Vector) -> Vector:
            return np.concatenate([x, self._padding])

        answer = super().solve(replace(task, x=padded(task.x), load=padded(task.load)))
        return replace(
            answer,
            move=answer.move[: self._size],
            respond=lambda load: answer.respond(padded(load))[: self._size],
        )


def _place_of(state: StateMap, hidden: list[Hidden]) -> int:
    """Appends it if need be. A player's adjoint will not do, as it reaches only that player."""
    for index, each in enumerate(hidden):
        if each.map.source is state.source and each.rows is None:
            return index
    hidden.append(Hidden(state))
    return len(hidden) - 1


def _blocks(local: Matrix, hidden: list[Hidden]) -> dict[tuple[int, int], Matrix | None]:
    blocks: dict[tuple[int, int], Matrix | None] = {(0, 0): local}
    for index, each in enumerate(hidden):
        y, p, (back_to_state, back_to_control) = 1 + 2 * index, 2 + 2 * index, each.map.adjoint
        mine = np.ones(local.halo.size) if each.rows is None else each.rows.astype(float)
        blocks[0, y] = each.mixed and transposed(each.mixed).rows_scaled(mine)
        blocks[0, p] = back_to_control.rows_scaled(mine)
        blocks[y, 0], blocks[y, y], blocks[y, p] = each.mixed, each.by_states, back_to_state
        blocks[p, 0], blocks[p, y] = each.map.by_control, each.map.by_state
    return blocks


def _lifted(unknowns: Unknowns, hidden: list[Hidden]) -> Unknowns:
    """A state counts towards the energy of the first field, and an adjoint towards none."""

    @cache
    def probe() -> Vector:
        parts = [x := unknowns.probe()]
        for each in hidden:
            parts += [each.map.change(x), np.zeros(len(each.map.kinds))]
        return np.concatenate(parts)

    kinds = [each.map.kinds for each in hidden for _ in range(2)]
    fields = [np.full(len(each.map.kinds), field) for each in hidden for field in (0, -1)]
    return Unknowns(
        np.concatenate([unknowns.kinds, *kinds]),
        np.concatenate([unknowns.fields, *fields]),
        NO_LAYOUT,
        unknowns.work,
        probe,
    )


def _units(energy: float, probes: list[Vector], hidden: list[Hidden], ranks: Ranks) -> Vector:
    """One for each block, in which all are of a size with the control, whatever the user's units.

    Balancing the rows of a saddle point cannot find these, and pivots would follow the user's.
    """
    squares, units = ranks.dots(*((each, each) for each in probes)), np.ones(len(probes))
    for index, each in enumerate(hidden):
        y, p, coupling = 1 + 2 * index, 2 + 2 * index, ranks.max(each.map.by_state.stiffness)
        if min(energy, squares[0], squares[y], coupling) > 0:
            units[y] = np.sqrt(squares[y] / squares[0])
            units[p] = energy / (squares[0] * units[y] * coupling)
    return units


def _stiffness(
    gauge: Gauge, energy: float, probe: Vector, sizes: list[int], hidden: list[Hidden]
) -> Vector:
    """The diagonal says little here, since a state moves only with its control."""
    ranks, ends = gauge.ranks, np.cumsum(sizes)[:-1]
    parts, probes = np.split(gauge.stiffness, ends), np.split(probe, ends)
    diagonal = np.abs(gauge.matrix.diagonal[: sizes[0]])
    parts[0] = np.maximum(diagonal, energy / max(ranks.dot(probes[0], probes[0]), TINY))
    for index, each in enumerate(hidden):
        shape, state = each.map.by_state.stiffness, probes[1 + 2 * index]
        shape = np.where(shape > 0, shape, ranks.max(shape))  # a Dirichlet value has no row
        if square := ranks.dot(shape * state, state):
            parts[1 + 2 * index] = ROUGH_OVER_SMOOTH * energy / square * shape
    return np.concatenate(parts)
