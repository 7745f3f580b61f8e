"""A primal-dual interior-point method, with the predictor and corrector of Mehrotra.

It follows the path on which s∘y = μ in every cone, as μ falls to 0. It needs no active set, no
symmetry and no feasible start. Where there is no solution, its direction turns into a certificate.
"""

import os
from dataclasses import replace

import numpy as np
from scipy import sparse

from funcvi.affine.blocks import Block, Pair, blocks_of, plane_block, solution_of
from funcvi.affine.certificates import Certificates
from funcvi.affine.energy_norm import EnergyNorm
from funcvi.affine.functions import Interval
from funcvi.affine.interior_point.rows import BallRows, Rows
from funcvi.affine.interior_point.system import NewtonSystem
from funcvi.affine.maps import PointMap, Values, lengths
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.workspace import Workspace
from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import EPSILON, NOISE, TINY
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.stagnation import Stagnation

E = lambda k, v: float(os.environ.get(k, v))
MOST_STEPS, IDLE_STEPS = 80, 5
TO_THE_WALL = E("WALL", 0.99)
SOFT = E("SOFT", 1e-4)  # the springs of the first solve, over the unknowns' stiffness
SAFETY = E("SAFETY", 1e-2)  # of the tolerance, as the error is measured at single unknowns
UNSOLVED = (
    "The interior-point method did not converge. The operator may not be monotone, which "
    "`diagnose` can tell, or the problem may be within rounding of having no solution."
)


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    with np.errstate(all="ignore"):  # an overflow ends the path
        path = CentralPath(problem)
        error = path.follow(tolerance)
    pairs = path.pairs()
    count = len(pairs) - bool(problem.terms.planes)
    blocks = path.blocks[:count]
    workspace.starts["pairs"] = None, [Pair(p.force, p.value + b.origin) for p, b in zip(pairs, blocks)]
    found = solution_of(problem, blocks, pairs[:count], path.step, path.sensitivity, error)
    planes = pairs[-1].force[0] if problem.terms.planes else np.zeros(0)
    planes = problem.terms.ranks.sums(np.pad(planes, (0, len(problem.terms.planes) - len(planes))))
    return found.lifted(problem, found.step, planes=tuple(planes), spheres=path.ball_multipliers())


class CentralPath:
    def __init__(self, problem: AffineVI) -> None:
        terms, self._problem, self._matrix = problem.terms, problem, problem.matrix
        self._norm, self._ranks = EnergyNorm(problem.matrix, terms.unknowns), terms.ranks
        self.blocks = blocks_of(problem) + plane_block(problem)
        self._stiffness = D = _stiffness(problem, self._norm, self.blocks)
        self._gives = [each.map.squares(1 / D) for each in self.blocks]
        self._places: list[tuple[int, Mask]] = []
        self._rows: list[Rows] = []
        for index, (block, give) in enumerate(zip(self.blocks, self._gives, strict=True)):
            for at, barrier in block.function.barriers(block.z, give > 0):
                if self._ranks.any(at):
                    self._places.append((index, at))
                    self._rows.append(Rows(block.map.at_points(at), barrier, D))
        self._balls = [BallRows(each, problem.x, D, self._norm.free) for each in terms.spheres]
        self._rows += self._balls
        self._barriers = [each.barrier for each in self._rows]
        self._degree = self._ranks.sum(sum(each.degree for each in self._barriers))
        self._system = NewtonSystem(problem, D, self._rows)
        self._certificates = Certificates(problem, self._norm, D)
        self.step = np.zeros(len(D))

    def _start(self) -> float:
        """μ must not be far below any s·y that the solution suggests. Too much only costs a step."""
        g, D, peak = self._problem.g * self._norm.free, self._stiffness, self._ranks.max
        for each in self._rows:
            each.barrier.start(1.0, each.give)
        self._forces = False
        energy = max(peak(g * g / D), peak(D * self._distances(0) ** 2))
        if energy and self._degree:
            springs = [each.give / SOFT + 0 * each.barrier.linearise() for each in self._rows]
            self._system.factorise(springs)
            reach = self._system.solve(-g, [0 * each for each in springs])[0]
            energy = max(energy, peak(D * reach**2))
        for each in self._rows:
            each.barrier.start(E("MU", 100) * energy or 1.0, each.give)
        return energy

    def follow(self, tolerance: Tolerance) -> float:
        """Returns the error that is left, over the step."""
        energy, errors = self._start(), Stagnation(0.5)
        first = self._peaks(np.sqrt(energy / self._stiffness))
        for number in range(MOST_STEPS):
            self._system.factorise([each.linearise() for each in self._barriers])
            load, changes = self._load(), [each.change(self.step) for each in self._rows]
            direction, length = self._aim(load, changes, 0.0)
            self._certificates.check(direction, self._rows)
            error = self._peaks(np.abs(direction) + self._distances(1))
            step, size = self._peaks(self.step), self._peaks(self.step) + self._peaks(self._problem.x)
            whole = self._matrix.energy_norm(self.step) if tolerance.atol else 0.0
            rtol = max(tolerance.loosest_rtol, min(tolerance.atol / max(whole, TINY), 1.0))
            allowed = np.maximum(SAFETY * rtol * step, EPSILON * np.maximum(size, EPSILON * first))
            excess = (error / allowed.clip(TINY)).max()
            if os.environ.get("V"): print(number, f"mu {self._gap(0)/max(self._degree,1):.1e} aff {length:.2f} dir {self._peaks(direction)} err {error} step {step} delta {self._system.delta:.0e} stiff {[int(r.stiff.sum()) for r in self._rows]} excess {excess:.1e}")
            is_at_rest = errors.note(float((error / first.clip(TINY)).max())) >= IDLE_STEPS and np.all(error <= np.maximum(allowed, EPSILON**0.5 * size))
            if excess <= 1 or is_at_rest:
                return float((error / step.clip(TINY))[error > EPSILON * size].max(initial=0.0))
            if self._degree:
                gap = self._gap(0.0)
                target = min(self._gap(min(length, 1.0)) / gap, 1.0) ** 3 * gap / self._degree
                direction, length = self._aim(load, changes, target)
            length = min(TO_THE_WALL * length, 1.0)
            self.step = self.step + length * direction
            for each in self._barriers:
                each.advance(length)
        raise InnerSolveFailed(UNSOLVED)

    def _load(self) -> Vector:
        """−(Md + g + ΣΛᵀλ), where that is more than rounding."""
        g, step = self._problem.g, self.step
        net = g + self._matrix @ step + sum(each.spread(each.barrier.force) for each in self._rows)
        gross = np.abs(g) + self._matrix.magnitude(step) + sum(each.gross(each.barrier.force) for each in self._rows)
        return -net * (np.abs(net) > E("THR", 1) * EPSILON * gross)

    def _aim(self, load: Vector, changes: list[Values], target: float) -> tuple[Vector, float]:
        """The direction towards s∘y = target, and how far the cones let it go."""
        offsets = [each.aim(z, target) for each, z in zip(self._barriers, changes, strict=True)]
        direction, rises = self._system.solve(load, offsets)
        if not target: self._system.balance(direction, rises)
        rates = [each.follow(rise) for each, rise in zip(self._barriers, rises, strict=True)]
        rate, peak = self._ranks.peaks(np.array(rates), direction)
        if not np.isfinite(rate + peak):
            raise InnerSolveFailed(UNSOLVED)
        return direction, 1 / max(rate, TINY)

    def _gap(self, length: float) -> float:
        return self._ranks.sum(sum(each.gap(length) for each in self._barriers))

    def _peaks(self, x: Vector) -> Vector:
        return self._ranks.peaks(*(x[mask] for mask in self._norm.masks))

    def pairs(self, share: float = 1.0) -> list[Pair]:
        """For each block, the value and the force that belong together and are nearest."""
        forces = [np.zeros(each.z.shape) for each in self.blocks]
        for (index, at), barrier in zip(self._places, self._barriers, strict=False):
            forces[index][:, at] += share * barrier.force
        pairs = []
        for block, force, give in zip(self.blocks, forces, self._gives, strict=True):
            rho = 1 / np.where(give > 0, give, 1.0)
            pair = block.split(force + rho * (block.z + block.map @ self.step), rho)
            pairs.append(Pair(pair.force * (give > 0), pair.value))
        return pairs

    def _distances(self, share: float) -> Vector:
        """How far each unknown would have to move for the terms to have those values."""
        forces = np.zeros(len(self.step))
        for block, pair, give in zip(self.blocks, self.pairs(share), self._gives, strict=True):
            miss = np.abs(block.z + block.map @ self.step - pair.value)
            miss = miss * (miss > NOISE * np.abs(block.z))
            forces += block.map.transpose.magnitude((miss / np.where(give > 0, give, np.inf)).ravel())
        distances = forces / self._stiffness
        for ball, sphere in zip(self._balls, self._problem.terms.spheres, strict=True):
            z = ball.barrier.z + ball.change(self.step)
            size, force = (np.sqrt(ball.pairing(v, v))[0] for v in (z, share * ball.barrier.force))
            miss = abs(min(sphere.radius - size, ball.give[0] * force))
            axis = z[:, 0] / max(size, TINY)
            distances += miss * (miss > NOISE * size) * np.abs(axis)
        return distances

    def ball_multipliers(self) -> tuple[float, ...]:
        found = []
        for ball, sphere in zip(self._balls, self._problem.terms.spheres, strict=True):
            z = ball.barrier.z + ball.change(self.step)
            size, force = (np.sqrt(ball.pairing(v, v))[0] for v in (z, ball.barrier.force))
            found.append(force / sphere.radius * (ball.give[0] * force > sphere.radius - size))
        return tuple(found)

    def sensitivity(self, load: Vector, rtol: float) -> Vector:
        """Close to the solution, each row is very stiff or very soft."""
        self._problem.terms.unknowns.work["linear_solves"] += 1
        return self._system.solve(load, [0 * each.linearise() for each in self._barriers])[0]


def _stiffness(problem: AffineVI, norm: EnergyNorm, blocks: list[Block]) -> Vector:
    """The matrix's own or, where that is negligible, a force over a length that the set gives."""
    terms, ranks, forces = problem.terms, norm.ranks, np.abs(problem.g)
    reaches = [each.radius / np.sqrt(ranks.sum(each.gram.diagonal.sum())) for each in terms.spheres]
    for points, function, z, _ in blocks:
        slopes = points.magnitude(np.ones(points.size))
        rooms = np.abs(function.clearance(z)) / np.where(slopes > 0, slopes, np.nan)
        reaches.append(ranks.max(rooms[np.isfinite(rooms)]))
        if not function.is_indicator:
            forces += points.transpose.magnitude(np.broadcast_to(function.lipschitz, z.shape).ravel())
    length = max(ranks.max(np.abs(problem.x)), min((r for r in reaches if r > 0), default=0.0)) or 1.0
    own = problem.matrix.stiffness if terms.unknowns.stiffness is None else norm.stiffness
    return norm.filled(np.where(own > EPSILON**0.5 * forces / length, own, forces / length))
