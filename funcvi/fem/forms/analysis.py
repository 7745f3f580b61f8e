"""What can be told about UFL forms without assembling them."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type

from funcvi.errors import FuncviError
from funcvi.fem.forms.constants import with_usable_constants
from funcvi.fem.numbering import same_element
from funcvi.runtime.parallel import Ranks

KINDS = (
    "a number-valued form, with no test function",
    "a residual, with one test function",
    "a bilinear form",
)
BLOCKS = (
    "Blocked forms, as on a ufl.MixedFunctionSpace, are not supported. Put the fields into one "
    "space with basix.ufl.mixed_element, or solve for one block at a time."
)


def check_float64(what: str, dtype: Any) -> None:
    if np.dtype(dtype) != np.float64:
        raise FuncviError(
            f"{what} uses {np.dtype(dtype)}, but funcvi needs real numbers in double precision. "
            "Create the mesh and its functions with dtype=np.float64."
        )


def checked_form(name: str, form: Any, arity: int, V: Any = None) -> Any:
    """`form`, ready to compile, if it has this arity and lives on V's mesh and element."""
    if isinstance(form, list | tuple):
        raise FuncviError(f"{name} is a list of blocks. {BLOCKS}")
    if isinstance(form, fem.Form):
        raise FuncviError(f"{name} is compiled already. Pass the UFL form, without fem.form.")
    if not isinstance(form, ufl.Form) or form.empty():
        raise FuncviError(
            f"{name} must be a UFL form that is not zero, but it is a {type(form).__name__}. "
            "Multiply by a measure such as ufl.dx, and write a zero load as a fem.Constant."
        )
    _check_arguments(name, form, arity, V)
    mesh = (V or space_of(form)).mesh
    form = with_usable_constants(name, form, mesh)
    functions = form.coefficients()
    if not all(isinstance(each, fem.Function) for each in functions):
        raise FuncviError(f"{name} holds a ufl.Coefficient, which has no values. Use fem.Function.")
    meshes = {each.function_space.mesh.ufl_domain() for each in functions}
    if (meshes | set(form.ufl_domains())) != {mesh.ufl_domain()}:
        raise FuncviError(
            f"{name} uses data or a measure from another mesh, or couples a mesh with a submesh. "
            "Interpolate the data onto this mesh, and confine terms with a tagged measure."
        )
    tags = {id(each.subdomain_data()): each.subdomain_data() for each in form.integrals()}
    if not all(_are_on(mesh, each) for each in tags.values() if isinstance(each, MeshTags)):
        raise FuncviError(
            f"{name} has a measure with the tags of another mesh. A submesh or a refined mesh "
            "needs tags of its own."
        )
    for function in functions:
        check_float64(f"A coefficient of {name[0].lower()}{name[1:]}", function.dtype)
    return form


def _are_on(mesh: Any, tags: Any) -> bool:
    """A second mesh with the same cells in the same order will do."""
    ours, theirs = (each.connectivity(each.dim, 0).array for each in (mesh.topology, tags.topology))
    return Ranks(mesh.comm).all(np.array_equal(ours, theirs))


def _check_arguments(name: str, form: Any, arity: int, V: Any) -> None:
    arguments = extract_type(form, ufl.Argument)
    found = len({each.number() for each in arguments})
    if len({(each.number(), each.part()) for each in arguments}) > found:
        raise FuncviError(f"{name} has test or trial functions of several blocks. {BLOCKS}")
    if found != arity:
        hint = " Write it with the unknown Function in place of the TrialFunction."
        remedy = hint if (arity, found) == (1, 2) else ""
        raise FuncviError(
            f"{name} must be {KINDS[arity]}, but it is {KINDS[min(found, 2)]}.{remedy}"
        )
    spaces = [each.ufl_function_space() for each in arguments]
    if len(arguments) > found or not all(same_element(V or spaces[0], W) for W in spaces):
        raise FuncviError(
            f"{name} has a test or trial function from another space or mesh, such as a submesh. "
            "Take them all from the unknown's space."
        )


def space_of(form: Any) -> Any:
    return form.arguments()[0].ufl_function_space()


def tested_in(V: Any, form: Any) -> Any:
    """With test and trial functions from V itself, so that it assembles in V's numbering."""
    others = [
        a for a in form.arguments() if a.ufl_function_space() is not V or a.part() is not None
    ]
    return ufl.replace(form, {a: ufl.Argument(V, a.number()) for a in others}) if others else form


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
    return u not in (jacobian or expand_derivatives(form)).coefficients()


def same_form(a: Any, b: Any) -> bool:
    """True only if the two bilinear forms are the same expression of the same data.

    `a` has its derivatives expanded.
    """

    def data(form: Any) -> list[int]:
        tags = [integral.subdomain_data() for integral in form.integrals()]
        return [id(each) for each in (*form.coefficients(), *form.constants(), *tags)]

    return data(a) == data(b) and a.signature() == expand_derivatives(b).signature()
