"""The augmented Lagrangian as a row of the table: what it prepares, and how it starts."""

from functools import partial

import numpy as np

from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.functions import Interval
from funcvi.affine.lagrangian.penalties import Scale
from funcvi.affine.lagrangian.rounds import Rounds, Start, Task
from funcvi.affine.lagrangian.systems import Systems
from funcvi.affine.maps import PointMap
from funcvi.affine.problem import AffineVI, Multipliers, Solution, Tolerance
from funcvi.affine.terms import Unknowns
from funcvi.affine.workspace import Workspace, predecessor
from funcvi.runtime.parallel import Vector

KEPT_STARTS = 3  # a method may project points of several kinds in turn


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    return Lagrangian.prepared(workspace, problem).solve(problem, tolerance)


class Lagrangian:
    """For one matrix and one pattern of terms. The bounds are a last term.

    `like` is the one before it, whose levels and multipliers may serve.
    """

    def __init__(self, problem: AffineVI, prefix: str, like: "Lagrangian | None") -> None:
        terms = problem.terms
        self._bounded = np.flatnonzero(terms.bounded & (terms.unknowns.kinds >= 0))
        self._has_bounds = terms.ranks.any(len(self._bounded))
        maps = (
            terms.pattern.maps
            + [PointMap.picking(self._bounded, problem.matrix)] * self._has_bounds
        )
        norm, maps, unknowns = self._system(problem, maps)
        earlier = predecessor(like._systems.reusable if like else None, unknowns)
        self._scales = [Scale(each, norm, unknowns) for each in maps]
        self._systems: Systems = Systems(norm, maps, unknowns, prefix, earlier)
        self._padding = np.zeros(len(unknowns.kinds) - len(problem.x))
        self._shapes = [(each.width, each.count) for each in maps]
        is_alike = like is not None and terms.ranks.all(like._shapes == self._shapes)
        self._last: Start | None = like._last if like and is_alike else None
        self._starts: list[tuple[Vector, Start]] = []

    @classmethod
    def prepared(cls, workspace: Workspace, problem: AffineVI) -> "Lagrangian":
        sources = problem.matrix, problem.terms.pattern
        return workspace.kept(cls.__name__, sources, partial(cls, problem, workspace.prefix))

    def _system(
        self, problem: AffineVI, maps: list[PointMap]
    ) -> tuple[EnergyNorm, list[PointMap], Unknowns]:
        """A subclass may append unknowns of its own."""
        return EnergyNorm(problem.matrix, problem.terms.unknowns), maps, problem.terms.unknowns

    def _nearest_start(self, load: Vector) -> Start | None:
        """That of the most similar recent problem."""
        if len(self._starts) < 2:
            return self._last
        gaps = self._systems.norm.ranks.dots(*((load - known,) * 2 for known, _ in self._starts))
        return self._starts[int(np.argmin(gaps))][1]

    def solve(self, problem: AffineVI, tolerance: Tolerance) -> Solution:
        terms, systems, size = problem.terms, self._systems, len(problem.x)
        general, at = [terms.pointwise[index] for index in terms.general], self._bounded
        values, functions = [t.at(problem.x) for t in general], [t.function for t in general]
        if self._has_bounds:
            values.append(problem.x[None, at])
            functions.append(Interval(terms.bounds[0][at], terms.bounds[1][at]))
        task = Task(self._padded(problem.x), self._padded(-problem.g), values, functions, tolerance)
        whole_load = (systems.norm.matrix @ task.x + task.load) * systems.norm.free
        start, starts = self._nearest_start(whole_load), self._starts
        self._last, self._starts = None, []  # so that the next solve does not repeat a failure
        if start is not None:
            systems.too_stiff = min(systems.too_stiff, start.too_stiff)
        systems.null_space.refuse_net_load(task.load, task.x)
        rounds = Rounds(systems, self._scales, task, start)
        error = rounds.run()
        self._last = Start(rounds.level, [each.outcome for each in rounds.terms], systems.too_stiff)
        self._starts = [(whole_load, self._last), *starts][:KEPT_STARTS]
        step, forces = rounds.step[:size], [each.pair.force for each in rounds.terms]

        def multipliers() -> Multipliers:
            on_bounds, found = np.zeros(size), dict(zip(terms.general, forces, strict=False))
            on_bounds[at] = forces[-1][0] if self._has_bounds else 0.0
            return Multipliers.of(terms, -problem.g - problem.matrix @ step, on_bounds, found)

        def sensitivity(load: Vector, rtol: float) -> Vector:
            return rounds.sensitivity(self._padded(load), rtol)[:size]

        return Solution(problem, step, sensitivity, multipliers, error)

    def _padded(self, x: Vector) -> Vector:
        return np.concatenate([x, self._padding])
