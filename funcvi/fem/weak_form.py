"""Operators given as UFL residuals."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type

from funcvi.errors import FuncviError
from funcvi.fem import numbering
from funcvi.fem.control.boundary_control import refuse_coupling
from funcvi.fem.forms import analysis, assembly, caching, compiling, unknowns
from funcvi.fem.forms.quadrature import integrated_like
from funcvi.fem.spaces.hilbert import FunctionSpace
from funcvi.fem.stored_start import StoredStart
from funcvi.linalg.matrix import Matrix
from funcvi.operators import AnyOperator, BoundOperator
from funcvi.runtime.parallel import Ranks, Vector
from funcvi.spaces.base import Space


def require_space(space: Space, V: Any, what: str) -> FunctionSpace:
    if not isinstance(space, FunctionSpace) or not numbering.same_element(space.V, V):
        raise FuncviError(
            f"{what} is from another space or mesh than the problem. Build the problem's L2, H1 or "
            "FormSpace on the function space of that unknown."
        )
    return space


def _written_out(F: Any, V: Any) -> Any:
    """UFL drops the test function from a form that is zero."""
    if not (isinstance(F, ufl.ZeroBaseForm) or isinstance(F, ufl.Form) and _is_zero(F)):
        return F
    zero = fem.Constant(V.mesh, np.zeros((v := ufl.TestFunction(V)).ufl_shape))
    return ufl.inner(zero, v) * ufl.dx


def _is_zero(F: Any) -> bool:
    return all(isinstance(each.integrand(), ufl.classes.Zero) for each in F.integrals())


def _has_other_unknown(F: Any, V: Any) -> bool:
    """A load on V's element is only multiplied by the test function; an unknown has a gradient."""
    gradients = extract_type(expand_derivatives(F), ufl.classes.Grad)
    functions = (each for part in gradients for each in extract_coefficients(part))
    return any(numbering.same_element(each.function_space, V) for each in functions)


class WeakForm(AnyOperator):
    """The functional v ↦ F(u; v), linear in `u` or not. UFL derives the Jacobian.

    `u` only names the unknown: its values are not the start, and are not changed. Newton's method
    steps with `J`, if one is given, for as long as that makes headway. The two kinds of options
    go to the form compiler, as in `dolfinx.fem.form`.
    """

    def __init__(
        self,
        F: Any,
        u: Any,
        *,
        J: Any = None,
        form_compiler_options: dict[str, Any] | None = None,
        jit_options: dict[str, Any] | None = None,
    ) -> None:
        V = unknowns.check_unknown("The unknown u", u)
        self._F, self._u = analysis.checked_form("The weak form F", _written_out(F, V), 1, V), u
        if not unknowns.appears_in(self._F, u) and _has_other_unknown(self._F, V):
            raise FuncviError(
                "The weak form F does not depend on u. Pass the Function that F uses. If F is "
                "meant to be a load alone, add the term 0 * u with a fem.Constant for the 0."
            )
        self._J = None if J is None else analysis.checked_form("The Jacobian J", J, 2, V)
        self._options = compiling.checked_options(
            form_compiler_options=form_compiler_options, jit_options=jit_options
        )
        self._residual = Residual(self._F, self._J, u, V, self._options)
        self.stored_values = (StoredStart("u", u),)

    def depends_on_unknown(self, value: Any) -> bool:
        return unknowns.appears_in(value, self._u)

    def fixed_data(self) -> list[Any]:
        return [each for each in self._F.coefficients() if not self.depends_on_unknown(each)]

    def unknown_name(self) -> str:
        return self._u.name

    def bind(self, space: Space) -> BoundOperator:
        space = require_space(space, self._residual.V, "The weak form")
        refuse_coupling(space.V, space.bcs, self._u)
        if space.V is not self._residual.V:  # which may number its unknowns differently
            self._residual = Residual(self._F, self._J, self._u, space.V, self._options)
        return self._residual.bind(space)


class Residual:
    """A weak form in the numbering of V, with an unknown of its own."""

    def __init__(self, F: Any, J: Any, u: Any, V: Any, options: dict[str, Any]) -> None:
        self.V, self._options = V, options
        self._ranks, self.u = Ranks(V.mesh.comm), fem.Function(V)
        self._F, self._given_J = (
            form and analysis.tested_in(V, unknowns.substitute(form, {u: self.u}))
            for form in (F, J)
        )
        self._J = analysis.derivative(self._F, self.u)
        self._is_affine = analysis.is_affine(self._F, self._J, self.u)
        if self._is_affine and self._J:
            self._J = integrated_like(self._F, self._J)
        self._compared: tuple[Any, bool] | None = None

    def bind(self, space: FunctionSpace) -> BoundOperator:
        self._spare = space.spare
        if not self._is_affine:
            for data in self._form_data:
                data.changed()  # refuses NaN
            exact = self._derivative if self._J else None
            jacobian = self._given_jacobian if self._given_J else exact
            return BoundOperator(self._functional, jacobian, derivative=exact)
        load = space.vector(self._load(), "The weak form's load")
        if self._J is None:
            return BoundOperator.affine(Matrix.from_diagonal(0 * load, self._ranks), load)
        # Assembled cell by cell, the rounding errors of a stiff region balance each other.
        matrix = space.assembled if self._is_gram(space.form) else self._matrix()
        space.spare.clear()
        return BoundOperator.affine(matrix, load, precise=self._functional)

    def _is_gram(self, inner_product: Any) -> bool:
        if inner_product is None or "form_compiler_options" in self._options:
            return False
        if self._compared is None or self._compared[0] is not inner_product:
            self._compared = inner_product, analysis.same_form(self._J, inner_product)
        return self._compared[1]

    @cached_property
    def _form_data(self) -> list[caching.FormData]:
        given = [form for form in (self._F, self._given_J) if form is not None]
        return [caching.FormData(form, self.V.mesh, self._ranks, (self.u,)) for form in given]

    @cached_property
    def _matrix(self) -> caching.Assembled[Matrix]:
        return caching.cached_matrix(
            self._J, self.V.mesh, self._ranks, self._spare, **self._options
        )

    @cached_property
    def _load(self) -> Any:
        # Without the terms in u, the load is far cheaper to assemble.
        form = analysis.nonzero(
            ufl.replace(analysis.nonzero(self._F), {self.u: ufl.zero(*self.u.ufl_shape)})
        )
        if form is None:
            return lambda: np.zeros(numbering.owned_size(self.V))
        compiled = compiling.compile_form(integrated_like(self._F, form), **self._options)
        data = caching.FormData(form, self.V.mesh, self._ranks)
        return caching.Assembled(data, lambda: assembly.assemble_vector(compiled))

    @cached_property
    def _compiled(self) -> Any:
        return compiling.compile_form(self._F, **self._options)

    @cached_property
    def _derivative(self) -> Callable[[Vector], Matrix]:
        return self._matrix_of(self._J)

    @cached_property
    def _given_jacobian(self) -> Callable[[Vector], Matrix]:
        return self._matrix_of(self._given_J)

    def _matrix_of(self, form: Any) -> Callable[[Vector], Matrix]:
        u, ranks, spare, options = self.u, self._ranks, self._spare, self._options
        assembler = cache(lambda: assembly.MatrixAssembler(form, ranks, True, spare, **options))

        def matrix(x: Vector) -> Matrix:
            assembly.assign(u, x)
            return assembler()()

        return matrix

    def _functional(self, x: Vector) -> Vector:
        assembly.assign(self.u, x)
        return assembly.assemble_vector(self._compiled)
