"""Checking and assembling UFL forms."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from scipy import sparse
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients, extract_type
from ufl.algorithms.check_arities import ArityMismatch

from funcvi.errors import FuncviError
from funcvi.fem.compat import require_float64
from funcvi.linalg.halo import Halo, csr
from funcvi.linalg.matrix import Matrix
from funcvi.parallel import Ranks, Vector, places_of

KINDS = (
    "a number-valued form, with no test function",
    "a residual, with one test function",
    "a bilinear form",
)


def same_space(V: Any, W: Any) -> bool:
    return V is W or (V.mesh is W.mesh and V.ufl_element() == W.ufl_element())


def owned_size(V: Any) -> int:
    return V.dofmap.index_map.size_local * V.dofmap.index_map_bs


def assign(function: Any, x: Vector) -> Any:
    function.x.array[: len(x)] = x
    function.x.scatter_forward()
    return function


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
        remedy = " Write it with the unknown Function in place of the TrialFunction." * (
            found > arity == 1
        )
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


def compile_form(form: Any) -> Any:
    try:
        return fem.form(form)
    except (ArityMismatch, ValueError) as error:
        # UFL 2024 fails with a ValueError while it words the mismatch.
        if not any("check_arities" in file for file, _, _ in places_of(error)):
            raise
        raise FuncviError(
            "Every term of a form must be linear in its test function. Look for one without it."
        ) from None


def assemble_vector(compiled: Any) -> Vector:
    vector = fem.assemble_vector(compiled)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size].copy()


class MatrixAssembler:
    """With `repeated`, the sparsity pattern is kept for the next assembly."""

    def __init__(self, form: Any, ranks: Ranks, repeated: bool = False) -> None:
        self._compiled, self._ranks, self._repeated = compile_form(form), ranks, repeated
        self._storage: Any = None

    def __call__(self) -> Matrix:
        if (storage := self._storage) is None:
            storage = fem.create_matrix(self._compiled)
        else:
            storage.data[:] = 0.0
        fem.assemble_matrix(storage, self._compiled)
        storage.scatter_reverse()
        self._storage = storage if self._repeated else None
        block, columns = storage.block_size[0], storage.index_map(1)
        indptr = storage.indptr[: columns.size_local + 1]
        indices, data = storage.indices[: indptr[-1]], storage.data[: indptr[-1] * block**2]
        ghosts = (block * columns.ghosts[:, None] + np.arange(block)).ravel()
        size = block * columns.size_local
        if block > 1:
            blocks = data.reshape(-1, block, block), indices, indptr
            rows = sparse.bsr_array(blocks, shape=(size, size + len(ghosts))).tocsr()
            rows = csr(rows.data, rows.indices, rows.indptr, rows.shape[1])
        else:
            rows = csr(data.copy(), indices.copy(), indptr, size + len(ghosts))
        rows.eliminate_zeros()  # they would only widen the coarse matrices
        return Matrix(rows, Halo(self._ranks, size, ghosts))


class Watch:
    """Notices a change in a form's constants, coefficients or mesh."""

    def __init__(self, form: Any, mesh: Any, ranks: Ranks, ignore: tuple[Any, ...] = ()) -> None:
        self._constants = list(form.constants())
        self._functions = [
            each for each in form.coefficients() if not any(each is f for f in ignore)
        ]
        self._mesh, self._ranks = mesh, ranks
        self._seen: list[np.ndarray] | None = None

    def changed(self) -> bool:
        """True at first, and whenever the data differ from those of the last call."""
        for function in self._functions:
            function.x.scatter_forward()
        data = [np.asarray(each.value) for each in self._constants]
        data += [each.x.array for each in self._functions] + [self._mesh.geometry.x]
        if self._seen and self._ranks.all(all(map(np.array_equal, data, self._seen))):
            return False
        with self._ranks.together():
            for source, values in zip(self._constants + self._functions, data, strict=False):
                if np.isnan(values).any():
                    name = f"Function '{source.name}'" if hasattr(source, "name") else "Constant"
                    raise FuncviError(f"A {name} in the form holds NaN. Check its values.")
        self._seen = [values.copy() for values in data]
        return True

    def forget(self) -> None:
        self._seen = None


class Assembled[T]:
    """A form's matrix or vector, assembled again only when its data have changed."""

    def __init__(self, watch: Watch, assemble: Any) -> None:
        self._watch, self._assemble = watch, assemble
        self._value: T

    def __call__(self) -> T:
        if self._watch.changed():
            try:
                self._value = self._assemble()
            except BaseException:
                self._watch.forget()
                raise
        return self._value


def watched_matrix(form: Any, mesh: Any, ranks: Ranks) -> Assembled[Matrix]:
    def assemble() -> Matrix:
        matrix = MatrixAssembler(form, ranks)()
        if not matrix.is_finite:
            raise FuncviError(
                "The form's matrix holds NaN or infinity. Check its data and the mesh."
            )
        return matrix

    return Assembled(Watch(form, mesh, ranks), assemble)


def same_form(a: Any, b: Any) -> bool:
    """True only if the two bilinear forms are the same expression of the same data."""
    a, b = expand_derivatives(a), expand_derivatives(b)

    def data(form: Any) -> list[int]:
        tags = [integral.subdomain_data() for integral in form.integrals()]
        return [id(each) for each in (*form.coefficients(), *form.constants(), *tags)]

    return a.signature() == b.signature() and data(a) == data(b)
