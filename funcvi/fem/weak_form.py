"""Operators given as UFL residuals."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from funcvi.errors import FuncviError
from funcvi.fem import assembly, forms, watching
from funcvi.fem.spaces import FunctionSpace
from funcvi.linalg.matrix import Matrix
from funcvi.operators import AnyOperator, BoundOperator
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.spaces.base import Space


def require_space(space: Space, V: Any, what: str) -> FunctionSpace:
    if not isinstance(space, FunctionSpace) or not forms.same_space(space.V, V):
        raise FuncviError(
            f"{what} is from another space or mesh than the problem. Build the problem's L2, H1 or "
            "FormSpace on the function space of that unknown."
        )
    return space


class WeakForm(AnyOperator):
    """The functional v ↦ F(u; v), linear in `u` or not. UFL derives the Jacobian.

    `u` only names the unknown: its values are neither read nor changed.
    """

    def __init__(self, F: Any, u: Any) -> None:
        self._V = forms.check_function("The unknown u", u)
        forms.check_form("The weak form F", F, 1, self._V)
        if u not in F.coefficients():
            raise FuncviError(
                "The weak form F does not depend on u. Pass the Function that F uses."
            )
        self._ranks, self._u = Ranks(self._V.mesh.comm), fem.Function(self._V)
        self._F = ufl.replace(F, {u: self._u})
        self._J = forms.derivative(self._F, self._u)
        self._is_affine = forms.is_affine(self._F, self._J, self._u)

    def bind(self, space: Space) -> BoundOperator:
        space = require_space(space, self._V, "The weak form")
        if not self._is_affine:
            self._watch.changed()  # refuses NaN
            return BoundOperator(self._functional, self._jacobian if self._J else None)
        is_gram = space.form is not None and forms.same_form(self._J, space.form)
        load = space.vector(self._load(), "The weak form's load")
        return BoundOperator.affine(space.assembled if is_gram else self._matrix(), load)

    @cached_property
    def _watch(self) -> watching.Watch:
        return watching.Watch(self._F, self._V.mesh, self._ranks, ignore=(self._u,))

    @cached_property
    def _matrix(self) -> watching.Assembled[Matrix]:
        return watching.watched_matrix(self._J, self._V.mesh, self._ranks)

    @cached_property
    def _load(self) -> Any:
        # Without the terms in u, the load is far cheaper to assemble.
        form = forms.nonzero(
            ufl.replace(forms.nonzero(self._F), {self._u: ufl.zero(*self._u.ufl_shape)})
        )
        if form is None:
            return lambda: np.zeros(forms.owned_size(self._V))
        compiled = assembly.compile_form(form)
        watch = watching.Watch(form, self._V.mesh, self._ranks)
        return watching.Assembled(watch, lambda: assembly.assemble_vector(compiled))

    @cached_property
    def _compiled(self) -> Any:
        return assembly.compile_form(self._F)

    @cached_property
    def _assemble_jacobian(self) -> assembly.MatrixAssembler:
        return assembly.MatrixAssembler(self._J, self._ranks, repeated=True)

    def _functional(self, x: Vector) -> Vector:
        assembly.assign(self._u, x)
        return assembly.assemble_vector(self._compiled)

    def _jacobian(self, x: Vector) -> Matrix:
        assembly.assign(self._u, x)
        return self._assemble_jacobian()
