"""The gradient of an objective that is constrained by a PDE."""

from collections import Counter
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from funcvi.errors import FuncviError
from funcvi.fem import assembly, forms, parts, watching
from funcvi.fem.interpolation import Interpolator
from funcvi.fem.state_equation import StateEquation
from funcvi.fem.stored_start import StoredStart
from funcvi.fem.weak_form import require_space
from funcvi.operators import AnyOperator, BoundOperator
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.spaces.base import Space


class ReducedGradient(AnyOperator):
    """The derivative of J(y(u), u), where F(y, u; v) = 0 with the state's `bcs`.

    With `component`, the derivative in that part of the control alone: a game is the sum of its
    players' gradients. `state` and `control` are not changed; the state's values are the first
    guess for a nonlinear equation.
    """

    def __init__(
        self, J: Any, F: Any, state: Any, control: Any, bcs: Any = (), *, component: Any = None
    ) -> None:
        V = forms.check_function("The state", state)
        U = self._U = forms.check_function("The control", control)
        forms.check_form("The objective J", J, 0, V)
        forms.check_form("The state equation F", F, 1, V)
        y, u = self._y, self._u = state.copy(), fem.Function(U)
        self._p = fem.Function(V)
        J, F = (ufl.replace(form, {state: y, control: u}) for form in (J, F))
        self._ranks, self._equation = Ranks(V.mesh.comm), StateEquation(F, y, u, bcs)
        gradient = forms.derivative(J + ufl.action(F, self._p), u)
        if gradient is None:
            raise FuncviError("Neither J nor F depends on the control. Pass the Function they use.")
        load = forms.derivative(J, y)
        self._J, self._gradient = J, assembly.compile_form(gradient)
        self._adjoint_load = load and assembly.compile_form(load)
        self._watches = [
            watching.Watch(form, V.mesh, self._ranks, ignore=(y, u)) for form in (J, F)
        ]
        self._mine = parts.unknowns_in(U, parts.subspace(U, component), None)
        self.stored_values = (StoredStart("control", control),)

    def bind(self, space: Space) -> BoundOperator:
        self._refresh(require_space(space, self._U, "The control").work)
        return BoundOperator(self._functional)

    def _refresh(self, work: Counter[str]) -> None:
        for watch in self._watches:
            watch.changed()  # refuses NaN
        self._equation.refresh(work)

    def _functional(self, x: Vector) -> Vector:
        assembly.assign(self._u, x)
        self._equation.solve()
        if self._adjoint_load:
            load = assembly.assemble_vector(self._adjoint_load)
            if not self._ranks.all(np.isfinite(load)):
                return np.full(len(x), np.nan)
            assembly.assign(self._p, self._equation.solve_adjoint(-load))
        return assembly.assemble_vector(self._gradient) * self._mine

    def state(self, control: Any) -> Any:
        """The state of this control, as a new function."""
        self._refresh(self._equation.work)
        with self._ranks.together():
            x = Interpolator(self._U)(control, "The control")
        assembly.assign(self._u, x)
        self._equation.solve()
        return self._y.copy()

    def objective(self, control: Any) -> float:
        """J(y(u), u)."""
        self.state(control)
        return self._ranks.sum(fem.assemble_scalar(assembly.compile_form(self._J)))
