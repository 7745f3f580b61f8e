"""Operators given as the derivative of a UFL functional."""

from dataclasses import replace
from functools import cache
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from funcvi.errors import FuncviError
from funcvi.fem.forms import analysis, assembly, compiling, unknowns
from funcvi.fem.forms.quadrature import integrated_like
from funcvi.fem.weak_form import WeakForm
from funcvi.operators import BoundOperator
from funcvi.runtime.parallel import Vector
from funcvi.spaces.base import Space


class Energy(WeakForm):
    """The functional v ↦ E′(u; v). Newton's method lowers E, and so ends at a local minimum."""

    def __init__(
        self,
        E: Any,
        u: Any,
        *,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
    ) -> None:
        V = unknowns.check_unknown("The unknown u", u)
        E = unknowns.substitute(analysis.checked_form("The energy E", E, 0, V), {u: u})
        if analysis.derivative(E, u) is None:
            raise FuncviError("The energy E does not depend on u. Pass the Function that E uses.")
        F = ufl.derivative(E, u)
        super().__init__(F, u, form_compiler_options=form_compiler_options, jit_options=jit_options)
        # By the same quadrature, F is the exact derivative of the sum that is compared.
        self._compiled_E = cache(
            lambda stand_in: compiling.compile_form(
                ufl.replace(integrated_like(F, expand_derivatives(E)), {u: stand_in}),
                **self._options,
            )
        )

    def bind(self, space: Space) -> BoundOperator:
        operator, u = super().bind(space), self._residual.u

        def energy(x: Vector) -> float:
            assembly.assign(u, x)
            return space.ranks.sum(fem.assemble_scalar(self._compiled_E(u)))

        return replace(operator, energy=energy)
