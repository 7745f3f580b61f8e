"""The unknowns that a bound applies to, and the reaction on them as a density."""

import warnings
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from funcvi.errors import FuncviError
from funcvi.fem import compat
from funcvi.fem.assembly import MatrixAssembler, assemble_vector, compile_form
from funcvi.fem.elements import holds_values, is_nodal, leaves, mask_of
from funcvi.fem.forms import same_space
from funcvi.fem.interpolation import Interpolator
from funcvi.fem.regions import Region
from funcvi.linalg.factors import Factor
from funcvi.runtime.parallel import Mask, Ranks, Vector
from funcvi.spaces.base import Part


def subspace(V: Any, component: Any) -> Any:
    """From an index, a tuple of them, or a subspace itself."""
    if component is None:
        return V
    if isinstance(component, fem.FunctionSpace):
        if not V._cpp_object.contains(component._cpp_object):
            raise FuncviError("component is a subspace of another space. Use V.sub(i) of this one.")
        return component
    for index in component if isinstance(component, tuple) else (component,):
        if not isinstance(index, int | np.integer) or not 0 <= index < V.num_sub_spaces:
            raise FuncviError(
                f"component is {component!r}, but the space has {V.num_sub_spaces} components "
                "there, counted from 0."
            )
        V = V.sub(int(index))
    return V


def unknowns_in(V: Any, W: Any, region: Region | None) -> Mask:
    """The unknowns of V that belong to its subspace W, in the region."""
    dofs = [leaf.dofmap.list.ravel() if region is None else region.dofs(leaf) for leaf in leaves(W)]
    return mask_of(V, np.concatenate(dofs))


def integrals(V: Any, region: Region | None) -> Vector:
    """The integral of each basis function."""
    v = ufl.TestFunction(V)
    total = sum(v[index] for index in np.ndindex(v.ufl_shape)) if v.ufl_shape else v
    return assemble_vector(compile_form(region.integral(total) if region else total * ufl.dx))


def make_part(whole: Interpolator, W: Any, region: Region | None) -> Part:
    V, ranks = whole.V, Ranks(whole.V.mesh.comm)
    _check_element(W)
    mask = np.ones(whole.size, bool) if W is V and region is None else unknowns_in(V, W, region)
    if not ranks.any(mask):
        raise FuncviError("The region holds none of this element's unknowns. Bound cells instead.")

    def values(value: Any, name: str) -> Vector:
        is_whole = isinstance(value, fem.Function) and same_space(V, value.function_space)
        if (
            W is V
            or is_whole
            or ranks.all(np.shape(value) == mask.shape if isinstance(value, np.ndarray) else False)
        ):
            with ranks.together():
                return whole(value, name)
        collapsed, places = compat.collapse(W)
        x, part = np.zeros(whole.size), Interpolator(collapsed)
        with ranks.together():
            x[places[: part.size]] = part(value, name)
        return x

    def density(force: Vector) -> Vector:
        if region is not None and region.dim < V.mesh.topology.dim - 1:
            return force  # on points and edges there is no area to divide by
        weights = integrals(V, region)
        if all(leaf.ufl_element().degree < 2 or not is_nodal(leaf) for leaf in leaves(W)):
            return force / np.where(mask, weights, 1.0)
        # Nodal basis functions of degree 2 and above need not have a positive integral.
        product = ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V))
        mass = MatrixAssembler(region.integral(product) if region else product * ufl.dx, ranks)()
        return Factor(mass, mask, "funcvi_riesz_")(force)

    return Part(mask, values, density)


def _check_element(W: Any) -> None:
    for leaf in leaves(W):
        element = leaf.ufl_element()
        if not holds_values(leaf):
            raise FuncviError(
                f"The coefficients of {element} are not values, so a Box would not bound the "
                "function. Use a Lagrange or a Bernstein element."
            )
        if is_nodal(leaf) and element.degree >= 2 and not element.is_quadrature:
            warnings.warn(
                "At degree 2 and above, nodal bounds do not bound the function between the nodes. "
                "For bounds that hold everywhere, use the space funcvi.bernstein(mesh, degree).",
                stacklevel=1,
            )
