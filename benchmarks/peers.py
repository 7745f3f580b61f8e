"""PETSc at its best, on one core.

It gets DOLFINx's quickest assembler, matrices without explicit zeros, and a linear problem's matrix
only once. Its mesh hierarchy is free, and it stops the moment that its true error is small enough.
"""

import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from cases import Case
from dolfinx import fem
from petsc4py import PETSc

GAMG = {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 1,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class System:
    """A case's residual and Jacobian, with identity rows for the Dirichlet values."""

    def __init__(self, case: Case) -> None:
        self.case, self.fixed = case, case.bc.dof_indices()[0]
        self.start = np.zeros(len(case.u.x.array))
        case.bc.set(self.start)
        self._J = fem.form(ufl.derivative(case.F, case.u))
        self._storage = fem.create_matrix(self._J)
        self._F = fem.form(case.F)
        self.matrix: Any = None
        if case.is_linear:
            self.jacobian(self.start)
            self._offset = self._assembled_residual(self.start) - self._rows @ self.start

    def _assembled_residual(self, x: np.ndarray) -> np.ndarray:
        self.case.u.x.array[:] = x
        residual = fem.assemble_vector(self._F).array
        residual[self.fixed] = x[self.fixed] - self.start[self.fixed]
        return residual

    def residual(self, x: np.ndarray) -> np.ndarray:
        return self._rows @ x + self._offset if self.case.is_linear else self._assembled_residual(x)

    def jacobian(self, x: np.ndarray) -> None:
        if self.matrix is not None and self.case.is_linear:
            return
        self.case.u.x.array[:] = x
        self._storage.data[:] = 0
        fem.assemble_matrix(self._storage, self._J, bcs=[self.case.bc])
        rows = self._rows = self._storage.to_scipy()
        if self.case.is_linear:
            rows = self._rows = rows.copy()
            rows.eliminate_zeros()
        parts = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        if self.matrix is None:
            self.matrix = PETSc.Mat().createAIJ(rows.shape, csr=parts)
            self.matrix.setOption(PETSc.Mat.Option.SPD, self.case.is_symmetric)
        else:
            self.matrix.setValuesCSR(*parts)
            self.matrix.assemble()


def vector(values: np.ndarray) -> Any:
    return PETSc.Vec().createWithArray(values)


def configure(solver: Any, settings: dict[str, Any], prefix: str = "peer_") -> None:
    options = PETSc.Options(prefix)
    for key, value in settings.items():
        options[key] = value
    solver.setOptionsPrefix(prefix)
    solver.setFromOptions()


def krylov(case: Case) -> dict[str, Any]:
    return {**GAMG, "ksp_type": "cg" if case.is_symmetric else "gmres", "ksp_rtol": 1e-4}


def direct(case: Case) -> dict[str, Any]:
    factor = "cholesky" if case.is_symmetric else "lu"
    return {"ksp_type": "preonly", "pc_type": factor, "pc_factor_mat_ordering_type": "nd"}


class Referee:
    """Stops a solver at the wanted error, and keeps the time that this takes off the clock."""

    def __init__(self, error: Callable[[np.ndarray], float], accuracy: float) -> None:
        self._error, self._accuracy, self.seconds = error, accuracy, 0.0

    def __call__(self, snes: Any, iteration: int, norms: Any) -> int:
        began = time.perf_counter()
        is_done = self._error(snes.getSolution().array_r) <= self._accuracy
        self.seconds += time.perf_counter() - began
        reasons = PETSc.SNES.ConvergedReason
        return reasons.CONVERGED_FNORM_ABS if is_done else reasons.ITERATING


def snes_solve(
    case: Case, settings: dict[str, Any], guess: np.ndarray | None, referee: Referee | None
) -> tuple[np.ndarray, int]:
    system = System(case)
    lower = case.lower(case.u.function_space.tabulate_dof_coordinates().T)
    lower[system.fixed] = -PETSc.INFINITY
    x = np.maximum(system.start if guess is None else guess, lower)
    x[system.fixed] = system.start[system.fixed]
    system.jacobian(x)

    def residual(snes: Any, x: Any, out: Any) -> None:
        out.array[:] = system.residual(x.array_r)

    snes = PETSc.SNES().create()
    snes.setFunction(residual, vector(np.zeros(len(x))))
    snes.setJacobian(lambda snes, x, J, P: snes.its and system.jacobian(x.array_r), system.matrix)
    # A coarse level only supplies a start, and one step serves best.
    is_rough = referee is None and guess is not None
    search = "basic" if case.is_linear or guess is not None else "bt"
    limits = {"snes_max_it": 1 if is_rough else 1000, "snes_linesearch_type": search}
    configure(snes, {"snes_type": "vinewtonrsls", **limits, **settings})
    bounds = vector(lower), vector(np.full(len(x), PETSc.INFINITY))
    snes.setVariableBounds(*bounds)
    if referee is not None:
        snes.setConvergenceTest(referee)
    snes.solve(None, vector(x))
    steps = snes.its
    snes.destroy()
    return x, steps


def prolongation(coarse: Case, fine: Case) -> Callable[[np.ndarray], np.ndarray]:
    """Built off the clock, and applied on it."""
    from dolfinx import geometry
    from scipy import sparse

    mesh, V = coarse.u.function_space.mesh, coarse.u.function_space
    dim, points = mesh.topology.dim, fine.u.function_space.tabulate_dof_coordinates()
    near = geometry.compute_collisions_points(geometry.bb_tree(mesh, dim, padding=1e-10), points)
    owner = np.repeat(np.arange(len(points)), np.diff(near.offsets))
    corners = V.tabulate_dof_coordinates()[V.dofmap.list[near.array], :dim]
    edges = (corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1)
    local = np.linalg.solve(edges, (points[owner, :dim] - corners[:, 0])[..., None])[..., 0]
    weights = np.c_[1 - local.sum(axis=1), local]
    best = np.lexsort((-weights.min(axis=1), owner))[near.offsets[:-1]]
    indptr = np.arange(len(points) + 1) * (dim + 1)
    parts = weights[best].ravel(), V.dofmap.list[near.array[best]].ravel(), indptr
    return sparse.csr_array(parts, shape=(len(points), len(coarse.u.x.array))).dot


def linear_solve(case: Case, accuracy: float) -> int:
    """One solve without the obstacle, to the same relative accuracy in the energy norm."""
    system = System(case)
    system.jacobian(system.start)
    ksp = PETSc.KSP().create()
    ksp.setOperators(system.matrix)
    norm = "natural" if case.is_symmetric else "preconditioned"
    configure(ksp, {**krylov(case), "ksp_rtol": accuracy, "ksp_norm_type": norm})
    x, b = system.matrix.createVecs()
    b.array[:] = -system.residual(system.start)
    ksp.solve(b, x)
    if ksp.getConvergedReason() < 0:
        raise RuntimeError("The linear solve failed.")
    steps = ksp.its
    ksp.destroy()
    return steps
