"""A nonlinear state equation, which is solved as any other problem is."""

from collections import Counter
from typing import Any

import numpy as np
from dolfinx import fem

from funcvi.errors import InnerSolveFailed, NotFinite
from funcvi.fem import elements
from funcvi.fem.forms import assembly
from funcvi.fem.spaces.hilbert import H1, L2
from funcvi.fem.weak_form import WeakForm
from funcvi.methods.newton import Newton
from funcvi.problem.problem import Problem
from funcvi.runtime.parallel import Vector
from funcvi.runtime.path import include
from funcvi.runtime.rounding import EXACT
from funcvi.solving.driver import solve

PREFIX = "funcvi_state_"
LINEAR_WORK = "multigrid_cycles", "v_cycles", "hierarchies", "factorizations"


class NoState(InnerSolveFailed, NotFinite):
    """The control is outside the operator's domain, so a method may try a shorter step."""


class NonlinearState:
    """F(y; v) = 0, by `Newton`."""

    def __init__(self, F: Any, y: Any, bcs: list[Any]) -> None:
        V = y.function_space
        # The control may set Dirichlet values, so one condition of our own holds them all.
        self._lift = fem.Function(V)
        held = [np.unique(np.concatenate([bc.dof_indices()[0] for bc in bcs]))] if bcs else []
        own = [fem.dirichletbc(self._lift, [each, each], V) for each in held]
        space = (H1 if elements.is_continuous(V) else L2)(V, own)
        self._problem = Problem(space, WeakForm(F, y))

    def solve(self, start: Vector, lift: Vector, work: Counter[str]) -> Vector:
        """With the Dirichlet values of `lift`."""
        assembly.assign(self._lift, lift)
        result = solve(self._problem, Newton(PREFIX), x0=start, rtol=EXACT, check=False)
        work.update({name: result.counts[name] for name in LINEAR_WORK})
        include(result.path, "the state equation")
        if not result.converged:
            raise NoState(
                "Newton's method did not solve the state equation. Check that it has a solution "
                "for this control. If the control is the start, give an x0 that has a state."
            )
        return result.x
