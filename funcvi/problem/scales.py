"""Estimates of an operator's size, from which default steps take their units."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from funcvi.errors import NotFinite
from funcvi.linalg.matrix import Matrix
from funcvi.problem.bound import BoundProblem
from funcvi.problem.secants import Secants
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import EXACT, NOISE
from funcvi.spaces.base import ROUGH
from funcvi.spaces.fields import ratios

LOCAL = 1e-5  # the length of a secant that counts as a tangent, relative to the point
POWER_RTOL = 0.1  # the error of a slope is about half its square


class Scales:
    def __init__(self, problem: BoundProblem, start: Vector | None) -> None:
        self.problem, self._space, self._start = problem, problem.space, start

    @cached_property
    def gamma(self) -> float:
        """One over the operator's slope on a smooth direction, near the origin.

        On a rough direction, a differential operator in L² would make every residual look small.
        """
        return self._matrix_gamma or 1 / self._secants(self._base, self._inside).slope

    @cached_property
    def _matrix_gamma(self) -> float | None:
        matrix = self.problem.operator.matrix
        return None if matrix is None else self._gamma_of(matrix)

    def gamma_at(self, x: Vector, size: float) -> float:
        """The same at `x`, in a run whose points have about this size."""
        if self._matrix_gamma or not size:
            return self.gamma
        secants = Secants(self._space, self.problem.functional, x)
        # For a constant operator, let one step be as long as the point.
        slope = secants.local_slope(LOCAL * size) or secants.push / size
        return 1 / slope if 0 < slope < np.inf else self.gamma

    def field_gammas(self, x: Vector, sizes: Vector, fallback: float) -> Vector:
        """For each field, its size over the change in it when every field changes by its size."""
        space, fields, functional = self._space, self._space.fields, self.problem.functional
        probe = space.probe()
        change = probe * fields.spread(LOCAL * ratios(sizes, fields.norms(probe)))
        for ahead in (x + change, x - change):
            with suppress(NotFinite):
                parts = fields.parts(functional(ahead) - functional(x))
                rises = [space.norm(space.riesz(part, rtol=ROUGH)) for part in parts]
                gammas = ratios(LOCAL * sizes, np.array(rises))
                return np.where((gammas > 0) & np.isfinite(gammas), gammas, fallback)
        return np.full(fields.count, fallback)

    @cached_property
    def lipschitz(self) -> float:
        """An estimate of the Lipschitz constant near the start, from below."""
        return self._lipschitz(EXACT)

    @cached_property
    def rough_lipschitz(self) -> float:
        return self._lipschitz(POWER_RTOL)

    def lipschitz_with_noise(self) -> float:
        """Sought from a rough direction, which shows a slight differential term much sooner."""
        space = self._space
        if self.problem.operator.matrix is space.gram:
            return 1.0
        noise = np.random.default_rng(space.ranks.rank).normal(size=space.size) * (space.kinds >= 0)
        secants = self._secants_at_start()
        mixed = secants.direction + noise / (space.norm(noise) or 1.0)
        secants.direction, secants.slope = mixed / (space.norm(mixed) or 1.0), 0.0
        return secants.steepest_slope(POWER_RTOL)

    def _lipschitz(self, riesz_rtol: float) -> float:
        if self.problem.operator.matrix is self._space.gram:
            return 1.0
        return max(self._secants_at_start().steepest_slope(riesz_rtol), 1 / self.gamma)

    def _secants_at_start(self) -> Secants:
        first = self._rough_origin if self._start is None else self._inside
        return self._secants(first, self._inside)

    def _gamma_of(self, matrix: Matrix) -> float | None:
        """None if the matrix has no slope on the probe."""
        space, memory = self._space, self.problem.memory
        if matrix is space.gram:
            return 1.0
        if memory.gamma and memory.gamma[0] is matrix and memory.gamma[1] is space.gram:
            return memory.gamma[2]
        probe = space.probe()
        image = matrix @ probe
        slope = np.sqrt(abs(space.ranks.dot(image, space.riesz(image, rtol=ROUGH))))
        noise = NOISE * space.ranks.max(matrix.magnitude(probe))
        if space.ranks.max(np.abs(image)) <= noise or not slope:
            return None
        memory.gamma = matrix, space.gram, space.norm(probe) / slope
        return memory.gamma[2]

    def _secants(self, base: Callable[[], Vector], fallback: Callable[[], Vector]) -> Secants:
        """About the first of the two points at which the operator is defined."""
        try:
            return Secants(self._space, self.problem.functional, base()).settle()
        except NotFinite:
            return Secants(self._space, self.problem.functional, fallback()).settle()

    def _rough_origin(self) -> Vector:
        return self._space.least_norm_point(exact=False)

    def _base(self) -> Vector:
        """The origin, unless the bounds exclude it and the user has given a start."""
        origin = self._rough_origin()
        is_outside = self._space.ranks.any(self.problem.clip(origin) != origin)
        return self._start if is_outside and self._start is not None else origin

    def _inside(self) -> Vector:
        if self._start is not None:
            return self._start
        if self.problem.projector.has_projection:
            return self.problem.project(self._rough_origin())
        return self._rough_origin()


def printed_unit(size: float, spread: float) -> float:
    """1 for a `size` within a factor `spread` of 1, else `size`.

    Two of the papers' formulas add quantities of different units. This keeps them as printed on
    problems of ordinary scale, and lets them work on all others.
    """
    return 1.0 if size == 0 or 1 / spread <= size <= spread else size
