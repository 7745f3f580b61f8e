"""The binding to PETSc's linear solvers."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import EXACT
from funcvi.runtime.parallel import Ranks, Vector

WORKSPACE_CONTROL = 14  # the number of MUMPS's ICNTL for its spare workspace, in per cent
WORKSPACE_GROWTH, MOST_WORKSPACE = 5, 20_000  # a zero block delays pivots, which needs more


class KrylovSolver:
    """A KSP for a matrix given by its owned rows: MUMPS, unless options under `prefix` differ."""

    def __init__(self, rows: sparse.csr_array, ranks: Ranks, prefix: str) -> None:
        comm = ranks.comm if ranks.size > 1 else PETSc.COMM_SELF
        # Under MPI, PETSc only queues dropped objects; this frees those of earlier solvers.
        PETSc.garbage_cleanup(comm)
        parts = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        matrix = PETSc.Mat().createAIJ((rows.shape, rows.shape), csr=parts, comm=comm)
        self._ranks, self._prefix = ranks, prefix
        self._x, self._b = matrix.createVecs()
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOperators(matrix)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setTolerances(rtol=EXACT, atol=0.0)
        if not PETSc.Options(prefix).hasName("pc_type"):
            self._ksp.setType("preonly")
            self._ksp.getPC().setType("lu")
            self._ksp.getPC().setFactorSolverType("mumps")
        try:
            self._ksp.setFromOptions()
        except PETSc.Error as error:
            raise InnerSolveFailed(f"PETSc refuses the options under -{prefix}: {error}") from None

    def __call__(self, b: Vector) -> Vector:
        if not self._ranks.any(b):
            return np.zeros_like(b)
        self._b.array[:] = b
        try:
            self._ksp.solve(self._b, self._x)
            while self._has_widened_workspace():
                self._ksp.solve(self._b, self._x)
            reason = self._ksp.getConvergedReason()
        except PETSc.Error as error:
            raise InnerSolveFailed(f"PETSc's solver -{self._prefix} failed: {error}") from None
        if reason < 0:
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
            raise InnerSolveFailed(
                f"PETSc's linear solver ended with {names.get(reason, reason)}. The matrix may be "
                f"singular; if you set options under -{self._prefix}, check them."
            )
        return self._x.array.copy()

    def _has_widened_workspace(self) -> bool:
        """Prepare a new factorisation, if MUMPS has run out of room in the last."""
        pc = self._ksp.getPC()
        is_cramped = pc.getFailedReason() == PETSc.PC.FailedReason.FACTOR_OUTMEMORY
        if not self._ranks.any(is_cramped) or pc.getFactorSolverType() != "mumps":
            return False
        spare = pc.getFactorMatrix().getMumpsIcntl(WORKSPACE_CONTROL)
        if not 0 < spare < MOST_WORKSPACE:
            return False
        matrix = self._ksp.getOperators()[0]
        self._ksp.reset()
        self._ksp.setOperators(matrix)
        pc.setFactorSetUpSolverType()
        pc.getFactorMatrix().setMumpsIcntl(WORKSPACE_CONTROL, WORKSPACE_GROWTH * spare)
        return True
