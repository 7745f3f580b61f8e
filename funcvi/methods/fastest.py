"""The method that runs when none is named."""

from funcvi.methods.anderson import Anderson
from funcvi.methods.base import Method
from funcvi.methods.newton import Newton
from funcvi.methods.newton_krylov import NewtonKrylov
from funcvi.methods.projection.viscosity_tseng import RelaxedViscosityTseng
from funcvi.problem.oracle import Oracle


def fastest(H: Oracle) -> Method:
    # Without a cost GMRES has no preconditioner, and each of its steps is an inner solve.
    gains = H.problem.operator.has_cost or not H.projector.has_formula
    second = NewtonKrylov() if NewtonKrylov.suits(H) and gains else Anderson()
    return next(m for m in (Newton(), second, RelaxedViscosityTseng()) if m.objection(H) is None)
