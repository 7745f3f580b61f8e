"""Maps that vanish exactly at solutions, such as P(x − γA(x)) − x.

Differences that straddle a kink mean nothing, so each map also offers its smooth piece at a point.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from funcvi.linalg.matrix import EPSILON, EXACT
from funcvi.linalg.terms.conditions import Answer
from funcvi.problem.bound import BoundProblem
from funcvi.problem.tangent import Tangent
from funcvi.runtime.parallel import Vector
from funcvi.sets.joint import JointProjector

type Map = Callable[[Vector], Vector]
type Bounds = tuple[Vector, Vector]

PRECONDITIONER_RTOL = JOINT_RTOL = 1e-8
CLEARANCE = 10  # secant lengths, between the point that is projected and the set


class Move(Protocol):
    def __call__(self, x: Vector) -> Vector: ...

    def piece_at(self, x: Vector, length: float) -> Map:
        """A map with the same value at `x`, and no kink within this length of it."""
        ...


class BoxMove:
    """The step of a linear model with bounds: the Gram matrix's, or else the `tangent`'s."""

    def __init__(
        self, problem: BoundProblem, force: Map, box: Bounds, tangent: Tangent | None = None
    ) -> None:
        self._space, self._force, self._box, self._tangent = problem.space, force, box, tangent

    def __call__(self, x: Vector) -> Vector:
        return self._step(self._box, x)[1]

    def piece_at(self, x: Vector, length: float) -> Map:
        y, (lower, upper) = self._step(self._box, x)[0], self._box
        held = (y <= lower) | (y >= upper)
        frozen = np.where(held, y, -np.inf), np.where(held, y, np.inf)
        return lambda z: self._step(frozen, z)[1]

    def _step(self, box: Bounds, x: Vector) -> tuple[Vector, Vector]:
        space, force = self._space, self._force(x)
        if self._tangent is not None:
            return self._tangent.step(x, force, x, PRECONDITIONER_RTOL, box=box)
        space.work["projections"] += 1
        rounding = EPSILON * space.fields.norms(x).min() / 2
        return space.solver.step(x, force, box, x, EXACT, rounding)


class JointMove:
    """For joined sets and terms. `force` is `gamma` times the operator's functional."""

    def __init__(self, joint: JointProjector, force: Map, gamma: float) -> None:
        self._joint, self._space, self._force, self._gamma = joint, joint.space, force, gamma

    def __call__(self, x: Vector) -> Vector:
        return self._answer(x, self._force(x)).move

    def piece_at(self, x: Vector, length: float) -> Map:
        answer = self._answer(x, force := self._force(x))

        def piece(z: Vector) -> Vector:
            load = self._space.gram @ (z - x) + force - self._force(z)
            return answer.move + answer.respond(load) - (z - x)

        return piece

    def _answer(self, x: Vector, force: Vector) -> Answer:
        self._space.work["projections"] += 1
        rounding = EPSILON * self._space.fields.norms(x).min()
        return self._joint.gram_step(x, force, self._gamma, JOINT_RTOL, rounding)[1]


class ProjectedMove:
    """For any set with a projection."""

    def __init__(self, problem: BoundProblem, force: Map, gamma: float) -> None:
        self._problem, self._space, self._force, self._gamma = problem, problem.space, force, gamma

    def __call__(self, x: Vector, outward: Vector | float = 0.0) -> Vector:
        move = self._free(x)
        target = x + move
        projected = self._problem.project(target + outward, self._gamma)
        return np.where(projected == target, move, projected - x)  # the first has less rounding

    def piece_at(self, x: Vector, length: float) -> Map:
        if self._problem.projector.is_nonsmooth:
            return self
        target = x + self._free(x)
        normal = target - self._problem.project(target)
        if not (distance := self._space.norm(normal)):
            return self._free
        # Going further out along the normal changes no projection.
        return partial(self, outward=max(CLEARANCE * length / distance - 1, 0.0) * normal)

    def _free(self, x: Vector) -> Vector:
        return -self._space.riesz(self._force(x))


class CutMove:
    """For a level set, where the cutting half-space at the point stands in for the set."""

    def __init__(self, problem: BoundProblem, force: Map) -> None:
        self._projector, self._space, self._force = problem.projector, problem.space, force

    def __call__(self, x: Vector) -> Vector:
        move, excess, normal = self._parts(x)
        return move - excess * normal if excess > 0 else move

    def piece_at(self, x: Vector, length: float) -> Map:
        is_cutting = self._parts(x)[1] > 0

        def piece(z: Vector) -> Vector:
            move, excess, normal = self._parts(z)
            return move - excess * normal if is_cutting else move

        return piece

    def _parts(self, x: Vector) -> tuple[Vector, float, Vector]:
        """The free move, and how many times the normal it ends beyond the cut."""
        space, (level, normal) = self._space, self._projector.cut(x)
        move, square = -space.riesz(self._force(x)), space.inner(normal, normal)
        return move, (level + space.inner(normal, move)) / square if square else 0.0, normal
