"""The entries of a user's PETSc matrix, whatever its type and state."""

from typing import Any

from petsc4py import PETSc
from scipy import sparse

from funcvi.errors import FuncviError
from funcvi.linalg.halo import csr

WITHOUT_ENTRIES = ("python", "shell", "mffd")


def rows_of(name: str, matrix: Any) -> sparse.csr_array:
    """This rank's rows, with global columns."""
    kind = matrix.getType() if matrix else None
    if kind is None:
        raise FuncviError(f"{name} is a PETSc matrix that is not set up, or is destroyed.")
    remedy = "Give an assembled AIJ matrix, or wrap its product in Operator(f, dual=True)."
    if kind in WITHOUT_ENTRIES:
        raise FuncviError(f"{name} is a PETSc matrix of type '{kind}', without entries. {remedy}")
    try:
        # DOLFINx leaves this step to its caller. One rank alone may have entries waiting.
        matrix.assemble()
        # Other types hold one triangle only, or blocks, or refer to further matrices.
        whole = matrix if kind in ("seqaij", "mpiaij") else matrix.convert("aij", PETSc.Mat())
        indptr, indices, data = whole.getValuesCSR()
    except PETSc.Error as error:
        raise FuncviError(
            f"{name} is a PETSc matrix of type '{kind}', whose entries PETSc does not give "
            f"(its error {error.ierr}). {remedy}"
        ) from None
    return csr(data, indices, indptr, matrix.getSize()[1])
