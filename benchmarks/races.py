"""funcvi and SNES on one application, turn by turn and to the same true error."""

import time
import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import peers
import ufl
from applications import LOOP_STEPS, Application
from dolfinx import fem
from dolfinx.fem import petsc
from measure import ACCURACY
from petsc4py import PETSc

import funcvi as fv

SETTINGS = {
    "LU": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "petsc"},
    "MUMPS": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "GMRES, ILU": {"ksp_type": "gmres", "pc_type": "ilu", "pc_factor_mat_solver_type": "petsc"},
}
MOST_STEPS, REPEATS = 100, 3

type Error = Callable[[np.ndarray], float]


class Snes:
    """For an affine problem: one assembly in a solve, and a start from the last answer."""

    def __init__(self, case: Application, settings: dict[str, Any]) -> None:
        self._F = fem.form(case.F)  # at u = 0, which nothing changes
        self._J, self._bcs = fem.form(ufl.derivative(case.F, case.u)), case.bcs
        self._fixed = [index for bc in case.bcs for index in bc.dof_indices()[0]]
        self._matrix, self._snes = petsc.create_matrix(self._J), PETSc.SNES().create()
        self._x, self._offset = self._matrix.createVecs()
        self._snes.setFunction(self._residual, self._x.duplicate())
        self._snes.setJacobian(lambda *_: None, self._matrix)
        search = {"snes_linesearch_type": "basic", "snes_vi_zero_tolerance": 1e-14}
        # SNES reads the options again at each new active set, so each peer needs its own.
        prefix = f"peer{id(settings)}_"
        peers.configure(self._snes, {"snes_type": "vinewtonrsls", **search, **settings}, prefix)
        self._snes.setTolerances(max_it=MOST_STEPS)

    def _residual(self, snes: Any, x: Any, out: Any) -> None:
        self._matrix.multAdd(x, self._offset, out)

    def solve(self, bounds: tuple[np.ndarray, np.ndarray], referee: peers.Referee) -> np.ndarray:
        """The applications' Dirichlet values are 0."""
        self._matrix.zeroEntries()
        petsc.assemble_matrix(self._matrix, self._J, bcs=self._bcs).assemble()
        self._offset.array[:] = fem.assemble_vector(self._F).array
        self._offset.array[self._fixed] = 0
        lower, upper = (each.clip(-PETSc.INFINITY, PETSc.INFINITY) for each in bounds)
        lower[self._fixed], upper[self._fixed] = -PETSc.INFINITY, PETSc.INFINITY
        self._bounds = peers.vector(lower), peers.vector(upper)
        self._snes.setVariableBounds(*self._bounds)
        self._snes.setConvergenceTest(
            lambda snes, step, norms: referee(snes, step, norms) or -(step >= MOST_STEPS)
        )
        self._snes.solve(None, self._x)
        return self._x.array.copy()


def contenders(case: Application) -> dict[str, Callable[[Any, Error], tuple[np.ndarray, float]]]:
    """Each is built on the clock of its first solve, and gives its answer and its seconds."""
    built: dict[str, Any] = {}

    def ours(bounds: Any, error: Error) -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        built["funcvi"] = built.get("funcvi") or case.problem()
        return fv.solve(built["funcvi"], rtol=ACCURACY).x, time.perf_counter() - began

    def theirs(name: str) -> Callable[[Any, Error], tuple[np.ndarray, float]]:
        def solve(bounds: Any, error: Error) -> tuple[np.ndarray, float]:
            referee, began = peers.Referee(error, ACCURACY), time.perf_counter()
            built[name] = built.get(name) or Snes(case, SETTINGS[name])
            x = built[name].solve(bounds, referee)
            return x, time.perf_counter() - began - referee.seconds

        return solve

    return {"funcvi": ours} | {name: theirs(name) for name in SETTINGS}


def one_race(case: Application, failed: set[str]) -> dict[str, float]:
    """Seconds a solve, leaving out the first of a loop. Who misses the error joins `failed`."""
    reference, solvers = case.problem(), contenders(case)
    exact, seconds = np.zeros(reference.space.size), {name: [] for name in solvers}
    for step in range(LOOP_STEPS if case.advance else 1):
        if case.advance:
            case.advance(step, exact)
        exact = fv.solve(reference, rtol=ACCURACY / 100).x
        bounds, norm = reference.oracle().bounds, reference.space.norm

        def error(x: np.ndarray, exact: np.ndarray = exact, norm: Any = norm) -> float:
            return norm(x - exact) / norm(exact)

        for name in [each for each in solvers if each not in failed]:
            try:
                x, taken = solvers[name](bounds, error)
            except PETSc.Error:  # PETSc's own LU and ILU need a whole diagonal
                x, taken = np.zeros_like(exact), 0.0
            seconds[name].append(taken)
            if not error(x) <= ACCURACY:
                failed.add(name)
    return {
        name: float(np.mean(each[1:] or each))
        for name, each in seconds.items()
        if name not in failed
    }


def v_cycles(case: Application) -> int:
    with warnings.catch_warnings(action="ignore"):
        return fv.solve(case.problem(), rtol=ACCURACY).counts["v_cycles"]


def race(case: Application, repeats: int = REPEATS) -> dict[str, float]:
    """The best time of each solver that reaches the error."""
    failed: set[str] = set()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "At degree 2")
        runs = [one_race(case, failed) for _ in range(repeats)]
    return {name: min(run[name] for run in runs) for name in runs[-1]}
