"""The operator's Jacobian at one point, with pointwise terms and joined sets."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from funcvi.errors import SINGULAR, Diverged, InnerSolveFailed
from funcvi.linalg.terms.conditions import Answer, Bounds
from funcvi.linalg.terms.floating import NotHeld
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets.joint import JointProjector


class JointTangent(Tangent):
    _answer: Answer | None = None

    @property
    def _joint(self) -> JointProjector:
        assert self._problem.joint is not None
        return self._problem.joint

    def step(
        self,
        x: Vector,
        force: Vector,
        guess: Vector | None,
        rtol: float,
        atol: float = 0.0,
        box: Bounds | None = None,
    ) -> tuple[Vector, Vector]:
        if self._problem.operator.matrix is None and self._is_flat:
            raise InnerSolveFailed(SINGULAR)
        try:
            return self._solve(x, force, guess, (rtol, atol), bool(self._pressures.any()))
        except NotHeld as failure:
            plan = self._joint.plan  # a plane or a ball may yet hold it
            if self.matrix is self._problem.operator.matrix and not (plan.planes or plan.spheres):
                raise Diverged(str(failure)) from None
            raise

    @property
    def _is_flat(self) -> bool:
        """As a p-Laplacian's is at 0. The terms alone would then say how far to go."""
        return self._space.ranks.all(self._empty_rows | (self._space.kinds < 0))

    def _solve(
        self,
        x: Vector,
        force: Vector,
        guess: Vector | None,
        tolerance: tuple[float, float],
        must_balance: bool,
    ) -> tuple[Vector, Vector]:
        """The move is lengthened by what may be missing of it, since it serves as an error."""
        joint, memory = self._joint, self._problem.memory
        memory.term_solver = solver = joint.solver(self.matrix, self.prefix, memory.term_solver)
        y, self._answer = joint.linearised_step(solver, x, force, guess, tolerance, must_balance)
        if not self._space.ranks.all(np.isfinite(self._answer.move)):
            raise InnerSolveFailed(SINGULAR)
        return y, (1 + self._answer.doubt) * self._answer.move

    def correction(
        self, force: Vector, rtol: float, atol: float, box: Bounds
    ) -> tuple[Vector, Vector]:
        """In a rigid plug the terms' forces are not unique, and so neither is a pressure.

        It is right if it balances the forces that the answer came with.
        """
        fields, x, known = self._space.fields, self.x, self._joint.balance
        y, move = self._solve(x, force, x, (rtol, atol), False)
        if known is not None and self._pressures.any():
            pairs = zip(self._joint.plan.terms, known.terms, strict=True)
            frozen = force + sum(term.map.spread(forces) for term, forces in pairs)
            for plane, push in zip(self._joint.plan.planes, known.planes, strict=True):
                frozen = frozen + push * plane.functional
            with suppress(InnerSolveFailed):
                other = super().step(x, frozen, x, rtol, box=box)[1]
                is_less = self._pressures & (fields.norms(other) < fields.norms(move))
                move = np.where(fields.spread(is_less), other, move)
                self._joint.balance = known
        return y, move

    @cached_property
    def _pressures(self) -> Mask:
        """The fields that have no stiffness of their own, where the terms' forces may drift."""
        plan, fields = self._joint.plan, self._space.fields
        if plan.axes is not None or plan.has_states or plan.spheres or fields.count == 1:
            return np.zeros(fields.count, bool)
        return fields.peaks(self.matrix.diagonal * (self._space.kinds >= 0)) == 0

    def respond(self, load: Vector, box: Bounds, rtol: float) -> Vector:
        if self._answer is None:
            raise InnerSolveFailed(SINGULAR)
        return self._answer.respond(load)
