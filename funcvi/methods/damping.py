"""The multiple of the Gram matrix that Newton's method adds where its Jacobian is no guide."""

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.methods.line_search import Line, Trial
from funcvi.problem.bound import BoundProblem
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector
from funcvi.spaces.fields import ratios

# For a singular Jacobian, in units of its own slope: the first shift tried, and the last.
FIRST_SHIFT, LAST_SHIFT = 1e-4, 1e4
LEAP = 100  # up while solves fail, and at most this far down after a step
SHORT_STEP = 0.1  # a line search that keeps less than this asks for a shift
SHARE_OF_EXCESS = 0.5  # of the curvature that the last model lacked, which the next one gets
NEGLIGIBLE = 1e-3  # a shift with less than this share of a step's curvature is dropped


class Damping:
    """One shift for each field, learnt from the line searches, so that units play no part."""

    def __init__(self, problem: BoundProblem) -> None:
        self.shifts = np.zeros(problem.space.fields.count)

    def solve(
        self, tangent: Tangent, force: Vector, guess: Vector | None, rtol: float, atol: float
    ) -> tuple[Tangent, Vector]:
        """The model with the shift that it needed, and its solution."""
        while True:
            model = tangent.shifted(self.shifts) if self.shifts.any() else tangent
            try:
                return model, model.step(tangent.x, force, guess, rtol, atol)[0]
            except InnerSolveFailed:
                slopes = tangent.slopes(force)
                if tangent.is_users or np.all(self.shifts >= LAST_SHIFT * slopes):
                    raise
                self.shifts = np.where(self.shifts > 0, LEAP * self.shifts, FIRST_SHIFT * slopes)

    def learn(self, tangent: Tangent, line: Line, trial: Trial) -> None:
        if not (self.shifts.any() or trial.length < SHORT_STEP):
            return
        norms = tangent.shift_norms(line.direction)
        wanted = SHARE_OF_EXCESS * (self.shifts + ratios(trial.excess, norms))
        fall = 1.0 if trial.length < SHORT_STEP else LEAP * max(trial.length, 1.0)
        self.shifts = np.maximum(np.where(line.matters, wanted, 0.0), self.shifts / fall)
        if np.all(self.shifts * norms <= NEGLIGIBLE * line.curvature):
            self.shifts = 0 * self.shifts
