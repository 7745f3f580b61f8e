"""What can be told about UFL forms without assembling them."""

from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type

from funcvi.errors import FuncviError
from funcvi.fem.compat import require_float64

KINDS = (
    "a number-valued form, with no test function",
    "a residual, with one test function",
    "a bilinear form",
)


def same_space(V: Any, W: Any) -> bool:
    return V is W or (V.mesh is W.mesh and V.ufl_element() == W.ufl_element())


def owned_size(V: Any) -> int:
    return V.dofmap.index_map.size_local * V.dofmap.index_map_bs


def check_function(name: str, function: Any) -> Any:
    """The space of `function`."""
    if not isinstance(function, fem.Function):
        raise FuncviError(
            f"{name} must be a dolfinx.fem.Function, not a {type(function).__name__}."
        )
    require_float64(name, function.dtype)
    return function.function_space


def check_form(name: str, form: Any, arity: int, V: Any = None) -> None:
    if not isinstance(form, ufl.Form) or form.empty():
        raise FuncviError(
            f"{name} must be a UFL form that is not zero, but it is a {type(form).__name__}. "
            "Multiply by a measure such as ufl.dx, and write a zero load as a fem.Constant."
        )
    found = len(form.arguments())
    if found != arity:
        hint = " Write it with the unknown Function in place of the TrialFunction."
        remedy = hint if (arity, found) == (1, 2) else ""
        raise FuncviError(
            f"{name} must be {KINDS[arity]}, but it is {KINDS[min(found, 2)]}.{remedy}"
        )
    spaces = [argument.ufl_function_space() for argument in form.arguments()]
    V = V or spaces[0]
    if not all(same_space(V, W) for W in spaces):
        raise FuncviError(
            f"{name} has a test or trial function from another space or mesh. "
            "Take them all from the unknown's space."
        )
    meshes = {each.function_space.mesh.ufl_domain() for each in form.coefficients()}
    if (meshes | set(form.ufl_domains())) != {V.mesh.ufl_domain()}:
        raise FuncviError(f"{name} uses data from another mesh. Interpolate them onto this one.")
    for coefficient in form.coefficients():
        require_float64(f"A coefficient of {name}", coefficient.dtype)


def derivative(form: Any, u: Any) -> Any:
    """The derivative in `u`, or None if it is zero."""
    if u not in form.coefficients():
        return None
    return nonzero(ufl.derivative(form, u))


def nonzero(form: Any) -> Any:
    form = expand_derivatives(form)
    return form if isinstance(form, ufl.Form) and not form.empty() else None


def is_affine(form: Any, jacobian: Any, u: Any) -> bool:
    # A jump, as in sign(u), leaves no trace in the derivative.
    conditions = extract_type(expand_derivatives(form), ufl.classes.Condition)
    if any(u in extract_coefficients(condition) for condition in conditions):
        return False
    return jacobian is not None and u not in jacobian.coefficients()


def same_form(a: Any, b: Any) -> bool:
    """True only if the two bilinear forms are the same expression of the same data."""
    a, b = expand_derivatives(a), expand_derivatives(b)

    def data(form: Any) -> list[int]:
        tags = [integral.subdomain_data() for integral in form.integrals()]
        return [id(each) for each in (*form.coefficients(), *form.constants(), *tags)]

    return a.signature() == b.signature() and data(a) == data(b)
