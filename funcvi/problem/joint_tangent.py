"""The operator's Jacobian at one point, with pointwise terms and joined sets."""

import numpy as np

from funcvi.errors import InnerSolveFailed
from funcvi.linalg.serial_factors import SINGULAR
from funcvi.linalg.terms.conditions import Answer
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector


class JointTangent(Tangent):
    _answer: Answer | None = None

    def step(
        self,
        x: Vector,
        force: Vector,
        guess: Vector | None,
        rtol: float,
        atol: float = 0.0,
        box: tuple[Vector, Vector] | None = None,
    ) -> tuple[Vector, Vector]:
        """The move is lengthened by what may be missing of it, since it serves as an error."""
        joint, memory = self._problem.joint, self._problem.memory
        assert joint is not None
        memory.term_solver = solver = joint.solver(self.matrix, self.prefix, memory.term_solver)
        y, self._answer = joint.linearised_step(solver, x, force, guess, rtol, atol)
        if not self._space.ranks.all(np.isfinite(self._answer.move)):
            raise InnerSolveFailed(SINGULAR)
        return y, (1 + self._answer.doubt) * self._answer.move

    def respond(self, load: Vector, box: tuple[Vector, Vector], rtol: float) -> Vector:
        if self._answer is None:
            raise InnerSolveFailed(SINGULAR)
        return self._answer.respond(load)
