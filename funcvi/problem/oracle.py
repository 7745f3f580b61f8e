"""All that a method sees of a problem."""

from funcvi.problem.bound import BoundProblem
from funcvi.problem.linearisation import Linearisation
from funcvi.problem.residual import residual
from funcvi.problem.scales import Scales
from funcvi.runtime.parallel import Vector


class Oracle:
    """The operator `A`, the projection `P` and the inner product, for one run.

    `P(x, step)` is the proximal map of step·φ on the set, which without a term φ is `P(x)`.
    """

    def __init__(self, problem: BoundProblem) -> None:
        self.space, self.projector = problem.space, problem.projector
        self.A, self.P = problem.element, problem.project
        self.inner, self.norm, self.point = self.space.inner, self.space.norm, self.space.point
        # For Newton's method and the stopping rule, which work with functionals.
        self.problem, self.scales = problem, Scales(problem)
        self.linearisation = Linearisation(problem)

    def evaluate(self, x: Vector) -> Vector:
        """`x` as a plain vector, which here it is already; see `InexactOracle`."""
        return x

    def normal(self, x: Vector, y: Vector) -> Vector:
        """x − y, where y = P(x) was the last projection. It is normal to the set at y."""
        return x - y

    def residual(self, x: Vector, force: Vector, gamma: float, tolerance: float) -> float:
        """For the stopping rule. `force` is the functional at `x`."""
        return residual(self.problem, x, force, gamma, tolerance)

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
        return self.problem.bounds
