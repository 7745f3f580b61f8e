"""A problem with its data as they stand for one run. Its values are checked and counted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funcvi.errors import FuncviError, NotFinite
from funcvi.linalg.box_solver import BoxSolver
from funcvi.linalg.matrix import EPSILON, Matrix
from funcvi.linalg.terms.floating import Floating
from funcvi.linalg.terms.gauge import Gauge
from funcvi.linalg.terms.solver import TermSolver
from funcvi.operators import BoundOperator
from funcvi.runtime.parallel import Vector
from funcvi.sets.base import Projector
from funcvi.sets.box import BoxProjector
from funcvi.sets.joint import JointProjector
from funcvi.sets.level_projection import ProjectedLevel
from funcvi.spaces.base import Space

KEPT_VALUES = 3
JITTER = 2 * EPSILON


@dataclass
class Memory:
    """What one solve of a problem leaves for the next."""

    answer: Vector | None = None
    solver: BoxSolver | None = None
    term_solver: TermSolver | None = None
    gamma: tuple[Matrix, Matrix, float] | None = None


class BoundProblem:
    def __init__(
        self, space: Space, operator: BoundOperator, projector: Projector, memory: Memory
    ) -> None:
        self.space, self.operator, self.projector, self.memory = space, operator, projector, memory
        self.start: Vector | None = None  # the user's x0
        self.rtol = 0.0  # the user's, so that inner solves can be as loose as it allows
        self.is_box = isinstance(projector, BoxProjector)
        self.joint = projector if isinstance(projector, JointProjector) else None
        # Whether the inequality can be solved for any matrix in place of the operator.
        self.can_linearise = self.is_box or self.joint is not None
        self._jitters = 0
        self._recent: list[tuple[Vector, Vector]] = []

    def pulled(self, anchor: Vector, weight: float) -> "BoundProblem":
        """With weight·(x − anchor) added to the operator, and with a projection in any case."""
        operator, projector, steadied = self.operator, self.projector, self.steadied
        if operator.matrix is not None:
            functional = operator.functional
            operator = replace(operator, functional=lambda x: steadied(functional(x)))
        operator = operator.pulled(self.space.gram, anchor, weight)
        projector = projector if projector.has_projection else ProjectedLevel(projector)
        return BoundProblem(self.space, operator, projector, self.memory)

    @cached_property
    def steadied(self) -> Callable[[Vector], Vector]:
        """Takes from a value of the functional what rounding adds along a matrix's free motions.

        The rows of a Laplacian do not quite sum to 0, and that would outweigh a faint pull.
        """
        space, matrix = self.space, self.operator.matrix
        if matrix is None:
            return np.asarray
        floating = Floating(Gauge(matrix, space.unknowns), [], space.unknowns)
        if not len(floating.motions):
            return np.asarray
        net = floating.true_net(self.fresh_functional(space.pin(np.zeros(space.size))))
        return lambda force: floating.without_net(force) + net

    def _finite(self, value: Vector) -> Vector:
        if not self.space.ranks.all(np.isfinite(value)):
            raise NotFinite(
                "The operator gave NaN or infinity. Check its data, and that it is defined where "
                "the iterates go; a shorter step may keep them there."
            )
        return value

    def functional(self, x: Vector) -> Vector:
        """The operator's functional. `x` must never change afterwards, as the value is kept."""
        for point, value in self._recent:
            if point is x:
                return value
        self._recent = [*self._recent, (x, self.fresh_functional(x))][-KEPT_VALUES:]
        return self._recent[-1][1]

    def fresh_functional(self, x: Vector) -> Vector:
        self.space.work["operator_values"] += 1
        value = self.operator.functional(x)
        value[self.space.fixed] = 0.0
        return self._finite(value)

    def element(self, x: Vector) -> Vector:
        """The operator's value, as an element of the space."""
        if self.operator.element is None:
            return self.space.riesz(self.fresh_functional(x))
        self.space.work["operator_values"] += 1
        return self.space.direction(self._finite(self.operator.element(x)))

    def project(self, x: Vector, step: float = 0.0) -> Vector:
        """With a `step`, the proximal map of that multiple of φ."""
        self.space.work["projections"] += 1
        projector, x = self.projector, self.space.pin(x)
        is_prox = step and projector.is_nonsmooth
        return self.space.pin(projector.prox(x, step) if is_prox else projector.project(x))

    @property
    def can_sharpen(self) -> bool:
        return self.operator.precise is not None

    def sharpen(self) -> None:
        """Take the functional with less rounding from now on."""
        assert self.operator.precise is not None
        self.operator = replace(self.operator, functional=self.operator.precise, precise=None)
        self._recent = []

    def unbalanced(
        self, x: Vector, force: Vector, box: tuple[Vector, Vector] | None = None
    ) -> Vector:
        """The part of `force` that no bound or term takes up."""
        if self.joint:
            return self.with_reactions(force)
        lower, upper = box or self.bounds
        return np.where(((x <= lower) & (force > 0)) | ((x >= upper) & (force < 0)), 0.0, force)

    def with_reactions(self, force: Vector) -> Vector:
        """Plus the forces of joined sets and terms, as the last linearised problem had them."""
        if self.joint is None or self.joint.balance is None:
            return force
        return (force + self.joint.balance.total) * (self.space.kinds >= 0)

    def jitter(self, x: Vector) -> Vector:
        """A random change of the last bits of `x`, which shows what rounding does."""
        random = np.random.default_rng([self.space.ranks.rank, self._jitters])
        self._jitters += 1
        return JITTER * x * random.choice([-1.0, 1.0], len(x)) * (self.space.kinds >= 0)

    @property
    def best_guess(self) -> Vector | None:
        """The user's start, or else the answer of the last solve."""
        if self.start is not None or self.memory.answer is None:
            return self.start
        return self.space.pin(self.memory.answer)

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        if not isinstance(self.projector, BoxProjector | JointProjector):
            raise FuncviError("The set is not a Box, so it has no bounds.")
        return self.projector.bounds

    @cached_property
    def is_unconstrained(self) -> bool:
        if not self.is_box:
            return False
        return self.space.ranks.all(np.isinf(self.bounds).all(axis=0) | (self.space.kinds < 0))
