"""All that a method sees of a problem."""

from dataclasses import dataclass, field

from funcvi.errors import FuncviError
from funcvi.problem.bound import BoundProblem
from funcvi.problem.scales import Scales
from funcvi.runtime.parallel import Vector
from funcvi.spaces.base import Space


@dataclass(frozen=True)
class Cut:
    """The half-space {z: level + ⟨normal, z − at⟩ ≤ 0}, which contains the set {h ≤ 0}.

    `level` is h(at), and `normal` is a subgradient of h there.
    """

    at: Vector
    level: float
    normal: Vector
    _space: Space = field(repr=False)

    def project(self, z: Vector) -> Vector:
        inner, normal = self._space.inner, self.normal
        excess = self.level + inner(normal, z - self.at)
        return z - excess / inner(normal, normal) * normal if excess > 0 else z


class Oracle:
    """The operator `A`, the projection `P` and the inner product, for one run.

    `P(x, step)` is the proximal map of step·φ on the set, which without a term φ is `P(x)`.
    `rtol` is the run's, so that inner solves can be as loose as it allows. `start` is the user's.
    """

    def __init__(
        self, problem: BoundProblem, rtol: float = 0.0, start: Vector | None = None
    ) -> None:
        self.space, self.projector, self.rtol, self.start = (
            problem.space,
            problem.projector,
            rtol,
            start,
        )
        self.A, self.P = problem.element, problem.project
        self.inner, self.norm, self.point = self.space.inner, self.space.norm, self.space.point
        # For Newton's method and the stopping rule, which work with functionals.
        self.problem, self.scales = problem, Scales(problem, start)

    def cut(self, x: Vector) -> Cut:
        """The half-space that stands in for the set near `x`."""
        if not self.projector.has_level:
            raise FuncviError("H.cut needs a LevelSet, a Ball or a HalfSpace. Use H.P on this set.")
        return Cut(x, *self.projector.cut(x), self.space)

    def evaluate(self, x: Vector) -> Vector:
        """`x` as a plain vector, which here it is already; see `InexactOracle`."""
        return x

    def normal(self, x: Vector, y: Vector) -> Vector:
        """x − y, where y = P(x) was the last projection. It is normal to the set at y."""
        return x - y

    @property
    def origin(self) -> Vector:
        """The point of least norm."""
        return self.space.origin

    @property
    def lipschitz(self) -> float:
        """An estimate of the Lipschitz constant near the start, from below."""
        return self.scales.lipschitz

    @property
    def gamma(self) -> float:
        """One over the operator's slope along a smooth direction."""
        return self.scales.gamma

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        if self.problem.terms is None:
            raise FuncviError("The set is a user's own, so its bounds are unknown.")
        return self.problem.terms.bounds

    @property
    def best_guess(self) -> Vector | None:
        """The user's start, or else the answer of the last solve."""
        answer, is_affine = self.problem.memory.answer, self.problem.operator.matrix is not None
        if self.start is not None or answer is None:
            return self.start
        # New Dirichlet values alone would leave a thin layer, which a linearisation must not see.
        return self.space.pin(answer) if is_affine else self.space.point(answer, "The last answer")
