"""What a user's `of` makes of the unknown, and whether that is linear."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_arguments, extract_coefficients, extract_type
from ufl.corealg.traversal import unique_pre_traversal

from funcvi.errors import FuncviError
from funcvi.fem import numbering
from funcvi.fem.forms import unknowns
from funcvi.fem.terms.parts import subspace

REMEDY = "It must be a linear function of a UFL expression, such as ufl.grad."


class Placeholder(fem.Function):
    """The argument of `of`. A `ReducedGradient` gives another as its state, and lists it here."""

    def __init__(self, V: Any) -> None:
        super().__init__(V)
        self.states: dict[Any, Placeholder] = {}


def holds_placeholder(value: Any) -> bool:
    functions = extract_coefficients(value) if isinstance(value, ufl.core.expr.Expr) else ()
    return any(isinstance(each, Placeholder) for each in functions)


@dataclass(frozen=True)
class Linear:
    """`expression` is linear in `u`, or affine. With a `gradient`, `u` is its state."""

    expression: Any
    u: Placeholder
    gradient: Any

    def slope(self, direction: Any) -> Any:
        return expand_derivatives(ufl.derivative(self.expression, self.u, direction))

    @cached_property
    def _uses(self) -> list[tuple[Any, int]]:
        """Each field that may take part, with the order of a derivative that is taken of it."""
        fields = numbering.fields(self.u.function_space)
        ends = np.cumsum([np.prod(ufl.TestFunction(each).ufl_shape, dtype=int) for each in fields])
        root, uses = ufl.variable(expand_derivatives(self.expression)), set()
        for node in unique_pre_traversal(root):
            for operand in () if isinstance(node, ufl.classes.Grad) else node.ufl_operands:
                order = 0
                while isinstance(operand, ufl.classes.Grad):
                    operand, order = operand.ufl_operands[0], order + 1
                if operand is not self.u:
                    continue
                index = node.ufl_operands[1][0] if isinstance(node, ufl.classes.Indexed) else None
                if len(fields) > 1 and isinstance(index, ufl.classes.FixedIndex):
                    uses.add((int(np.searchsorted(ends, int(index), "right")), order))
                else:
                    uses.update((place, order) for place in range(len(fields)))
        return [(fields[place], order) for place, order in sorted(uses)]

    @property
    def has_derivatives(self) -> bool:
        return any(order for _, order in self._uses)

    def fields(self) -> list[Any]:
        """The subspaces of a mixed space that may take part."""
        return list({id(field): field for field, _ in self._uses}.values())

    def degree(self) -> int:
        """That of the expression in the unknown, whatever its coefficients."""
        is_simplex = self.u.function_space.mesh.ufl_domain().is_piecewise_linear_simplex_domain()
        degrees = [f.ufl_element().embedded_superdegree - is_simplex * n for f, n in self._uses]
        return max(*degrees, 0)


def linear_expression(V: Any, of: Any, component: Any) -> Linear:
    """`component` picks the part to which `of` applies; or the part of a state, if `of` is one."""
    u = Placeholder(V)
    is_state = hasattr(getattr(of, "__self__", None), "state_map")
    expression = _part(_called(of, u), component) if is_state else _called(of, _part(u, component))
    if extract_arguments(expression) or extract_type(expression, ufl.classes.Restricted):
        raise FuncviError(f"of has a test function, a jump or a side such as '+'. {REMEDY}")
    present = extract_coefficients(expression)
    used = [(g, each) for g, each in [(None, u), *u.states.items()] if each in present]
    if len(used) > 1:
        raise FuncviError(
            "of mixes a state with its control, or two states. Bound each in a set of its own."
        )
    if not used:
        raise FuncviError(
            f"of does not depend on its argument. {REMEDY} The derivative of a piecewise "
            "constant is 0, so a gradient needs an element of degree 1 or more."
        )
    linear = Linear(expression, used[0][1], used[0][0])
    slope = linear.slope(ufl.TrialFunction(linear.u.function_space))
    conditions = extract_type(expand_derivatives(expression), ufl.classes.Condition)
    if any(linear.u in extract_coefficients(each) for each in (slope, *conditions)):
        raise FuncviError(
            f"of is not linear in its argument. {REMEDY} A Norm and a PointwiseBall take the "
            "length themselves."
        )
    if isinstance(slope, ufl.classes.Zero):
        raise FuncviError("of is zero for every function of this element, as grad is at degree 0.")
    return linear


def _called(of: Any, u: Any) -> Any:
    try:
        value = u if of is None else of(u)
        value = ufl.as_tensor(value) if isinstance(value, list | tuple) else value
    except FuncviError:
        raise
    except Exception as error:
        raise FuncviError(
            f"of fails on a UFL expression, with {type(error).__name__}: {error}. {REMEDY}"
        ) from error
    if not isinstance(value, ufl.core.expr.Expr) or value.ufl_free_indices:
        raise FuncviError(f"of gave a {type(value).__name__}. {REMEDY}")
    return value


def _part(u: Any, component: Any) -> Any:
    if component is None:
        return u
    return unknowns.part_of(u, subspace(u.function_space, component))
