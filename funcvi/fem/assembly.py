"""Compiling UFL forms, and assembling them into owned rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem, la
from scipy import sparse
from ufl.algorithms import compute_form_data
from ufl.algorithms.check_arities import ArityMismatch

from funcvi.errors import FuncviError
from funcvi.linalg.halo import Halo, csr
from funcvi.linalg.matrix import Matrix
from funcvi.runtime.parallel import Ranks, Vector, places_of


def assign(function: Any, x: Vector) -> Any:
    function.x.array[: len(x)] = x
    function.x.scatter_forward()
    return function


def checked_options(**options: Any) -> dict[str, Any]:
    """Copies of those that are given."""
    for name, value in options.items():
        if not isinstance(value, Mapping | None):
            raise FuncviError(f"{name} must be a dict, but it is a {type(value).__name__}.")
    return {name: dict(value) for name, value in options.items() if value}


def compile_form(form: Any, **options: Any) -> Any:
    """`options` are those of `fem.form`."""
    try:
        # UFL's own checks first: a failure in the compiler leaves a stale lock in its cache.
        compute_form_data(form, do_append_everywhere_integrals=False)
        return fem.form(form, **options)
    except (ArityMismatch, ValueError, TypeError, RuntimeError, TimeoutError) as error:
        # By its place, as UFL 2024 fails with a ValueError while it words the mismatch.
        if any("check_arities" in file for file, _, _ in places_of(error)):
            raise FuncviError(
                "Every term of a form must be linear in its test function. Look for one without it."
            ) from None
        raise FuncviError(f"DOLFINx cannot compile a form: {error}") from error


def assemble_vector(compiled: Any) -> Vector:
    vector = fem.assemble_vector(compiled)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size].copy()


class MatrixAssembler:
    """With `repeated`, the sparsity pattern is kept for the next assembly."""

    def __init__(self, form: Any, ranks: Ranks, repeated: bool = False, **options: Any) -> None:
        self._compiled, self._ranks, self._repeated = compile_form(form, **options), ranks, repeated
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
