"""A PDE's linearisation and its objective's second derivatives, as sparse matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from funcvi.affine.states import HessianBlocks, StateMap
from funcvi.fem import numbering
from funcvi.fem.control.boundary_control import BoundaryControl
from funcvi.fem.control.state_equation import StateEquation
from funcvi.fem.forms import analysis, assembly
from funcvi.linalg.halo import Halo, csr
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Indices, Mask, Ranks, Vector


class StateMatrices:
    """At the present values of the state `y`, the control `u` and the adjoint `p`.

    Their columns for the control are in the numbering of `U`.
    """

    def __init__(self, J: Any, F: Any, unknowns: tuple[Any, Any, Any], U: Any) -> None:
        (y, u, p), self.U = unknowns, U
        self._u, self._ranks, V = u, Ranks(U.mesh.comm), y.function_space
        by_y = analysis.derivative(J + ufl.action(F, p), y)
        self._by_state, self._by_control, self._by_states, self._mixed = (
            self._assembler(form, f, W) for form in (F, by_y) for f, W in ((y, V), (u, U))
        )

    def _assembler(self, form: Any, function: Any, W: Any) -> Callable[[], Matrix | None]:
        if form is None or function not in form.coefficients():
            return lambda: None
        change = analysis.nonzero(ufl.derivative(form, function, ufl.TrialFunction(W)))
        return assembly.MatrixAssembler(change, self._ranks) if change else lambda: None

    def state_map(
        self,
        source: object,
        equation: StateEquation,
        boundary: BoundaryControl,
        state: Callable[[Vector], Vector],
    ) -> StateMap:
        """Where the control is a Dirichlet value, the equation says that the two are equal."""
        kinds = equation.kinds
        ranks, by_state, is_free = self._ranks, self._by_state(), (kinds >= 0).astype(float)
        assert by_state is not None
        controls = Halo(ranks, numbering.owned_size(self.U))
        sources = self._sources(boundary, controls, len(kinds))
        is_tied = sources >= 0
        scale = np.where(is_tied, ranks.max(np.abs(by_state.diagonal)), 0.0)
        starts = np.concatenate([[0], np.cumsum(is_tied)])
        rows = csr(-scale[is_tied], sources[is_tied], starts, controls.global_size)
        if (by_control := self._by_control()) is not None:
            rows = rows + by_control.rows_scaled(is_free).global_rows()
        of_state = by_state.rows_scaled(is_free).plus(Matrix.from_diagonal(scale, ranks))
        of_control = Matrix.from_rows(rows, ranks, controls.size)

        def change(dx: Vector) -> Vector:
            push = of_control @ dx
            lift = np.divide(-push, scale, np.zeros(len(push)), where=is_tied)
            return lift - equation.solve_linearised(push + of_state @ lift)

        return StateMap(source, of_state, of_control, np.where(is_tied, 0, kinds), state, change)

    def _sources(self, boundary: BoundaryControl, controls: Halo, size: int) -> Indices:
        numbers = assembly.assign(fem.Function(self.U), controls.global_indices.astype(float))
        own = self._u.function_space
        sources = np.full(size, -1.0)
        boundary.impose(
            sources, assembly.assign(fem.Function(own), numbering.coefficients_in(own, numbers))
        )
        return sources.astype(np.int64)

    def hessians(self, state_map: StateMap, rows: Mask | None) -> HessianBlocks:
        return HessianBlocks(state_map, self._by_states(), self._mixed(), rows)
