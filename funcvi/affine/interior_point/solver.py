"""A primal-dual interior-point method, with the predictor and corrector of Mehrotra.

It follows the path on which s∘y = μ in every cone, as μ falls to 0. It needs no active set, no
symmetry and no feasible start. Where there is no solution, its direction turns into a certificate.
"""

from dataclasses import replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from funcvi.affine.blocks import Block, Pair, blocks_of, plane_block, solution_of
from funcvi.affine.certificates import UNRESISTED, Certificates
from funcvi.affine.energy_norm import EnergyNorm, relative_energy
from funcvi.affine.interior_point.rows import BallRows, Rows
from funcvi.affine.interior_point.scales import stiffness_of
from funcvi.affine.interior_point.system import SOFTEST, NewtonSystem
from funcvi.affine.maps import Values
from funcvi.affine.problem import AffineVI, Solution, Tolerance
from funcvi.affine.workspace import Workspace
from funcvi.errors import InnerSolveFailed
from funcvi.linalg.matrix import Matrix
from funcvi.linalg.rounding import EPSILON, EXACT, HALF_DIGITS, MARGIN, NOISE, TINY
from funcvi.runtime.parallel import Mask, Vector
from funcvi.runtime.stagnation import Stagnation

MOST_STEPS, IDLE_STEPS = 150, 5
TO_THE_WALL = 0.99  # the share of the way to the cones' boundary that a step may go
ROUGH = 1e-3  # an error, over the step, that will do if rounding allows no less
PULL = 1e-6  # of the stiffness; rounding then moves the selected solution by ε/PULL
FIRM_LEVEL = 1e6  # the penalty with which the augmented Lagrangian may go on from here
SAFETY = 0.1  # of the tolerance, as the error is measured at single unknowns
NOT_MONOTONE = "The operator is not monotone here, so the interior-point method does not apply."
UNSOLVED = (
    "The interior-point method did not converge. The operator may not be monotone, which "
    "`diagnose` can tell, or the problem may be within rounding of having no solution."
)


def solve(
    workspace: Workspace, problem: AffineVI, tolerance: Tolerance, guess: Vector | None
) -> Solution:
    with np.errstate(all="ignore"):  # an overflow ends the path
        path = CentralPath(problem, workspace.starts.pop("path", []))
        error, is_unique = path.follow(tolerance), True
        if path.may_wander():
            error, is_unique = path.follow(Tolerance(0.0)), not path.wanders()
        if not is_unique:
            path, error = _near_the_point(problem, path, tolerance)
    terms, pairs, on_planes = problem.terms, path.pairs(), np.zeros(len(problem.terms.planes))
    if terms.planes:
        on_planes[: None if terms.ranks.rank == 0 else 0] = pairs.pop().force[0]
    workspace.starts["path"] = path.forces
    blocks = path.blocks[: len(pairs)]
    workspace.starts["pairs"] = FIRM_LEVEL, list(map(Block.uncentred, blocks, pairs))
    found = solution_of(problem, blocks, pairs, path.step, path.sensitivity, error, is_unique)
    planes = tuple(terms.ranks.sums(on_planes))
    return found.lifted(problem, found.step, planes=planes, spheres=path.ball_multipliers())


def _near_the_point(
    problem: AffineVI, amid: "CentralPath", tolerance: Tolerance
) -> tuple["CentralPath", float]:
    """Among many solutions the path ends in their midst, which may be far from the problem's point.

    A Tikhonov term selects one nearby. It also holds back soft motions, which the first path mends.
    """
    ranks, pull = problem.terms.ranks, PULL * amid.stiffness
    pulled, centre = problem.matrix.plus(Matrix.from_diagonal(pull, ranks)), 0 * pull
    for _ in range(2):
        near = CentralPath(
            replace(problem, matrix=pulled, g=problem.g - pull * centre),
            amid.forces,
            amid.stiffness,
        )
        error, bias = near.follow(tolerance), amid.resisted(amid.step - near.step)
        bias *= np.abs(bias) > MARGIN * amid.doubt + EXACT * ranks.max(np.abs(amid.step))
        near.step = centre = near.step + bias
        missed, whole = ranks.peaks(bias, centre)
        if missed <= tolerance.loosest_rtol * whole:
            break
    return near, error + missed / max(whole, TINY)


class CentralPath:
    def __init__(
        self, problem: AffineVI, forces: list[Values], stiffness: Vector | None = None
    ) -> None:
        terms, self._problem, self._matrix = problem.terms, problem, problem.matrix
        self._norm, self._ranks = EnergyNorm(problem.matrix, terms.unknowns), terms.ranks
        self.blocks = blocks_of(problem) + plane_block(problem)
        D = stiffness_of(problem, self._norm, self.blocks) if stiffness is None else stiffness
        self.stiffness = D
        # A pressure is a multiplier: it follows from the rest, and need not be unique.
        masks, has_energy = self._norm.masks, self._norm.has_energy
        self._fields = [each for each in masks if self._ranks.any(each & has_energy)] or masks
        self._gives = [each.map.squares(1 / D) for each in self.blocks]
        self._places: list[tuple[int, Mask]] = []
        self._rows: list[Rows] = []
        for index, (block, give) in enumerate(zip(self.blocks, self._gives, strict=True)):
            for at, barrier in block.function.barriers(block.z, give > 0):
                if self._ranks.any(at):
                    self._places.append((index, at))
                    self._rows.append(Rows(block.map.at_points(at), barrier, D))
        self._rows += [BallRows(each, problem.x, D, self._norm.free) for each in terms.spheres]
        self._barriers = [each.barrier for each in self._rows]
        self._degree = self._ranks.sum(
            sum(r.share * len(r.give) * r.barrier.has_slack for r in self._rows)
        )
        self._system = NewtonSystem(problem, D, self._rows)
        self._certificates = Certificates(problem, self._norm, D, self._rows)
        self.step, self._load, self._steps = np.zeros(len(D)), np.zeros(len(D)), 0
        self._first = self._peaks(np.sqrt(self._start(forces) / D))

    def _start(self, last: list[Values]) -> float:
        """From no forces or from the `last` ones, whichever leaves less energy. That is μ."""
        cold = [np.zeros(each.z.shape) for each in self._barriers]
        fits = self._ranks.all([each.shape for each in last] == [each.shape for each in cold])
        starts = [(self._energy(forces), forces) for forces in [cold] + [last] * fits]
        mu, forces = min(starts, key=itemgetter(0))
        mu = max(mu, EPSILON**2 * starts[0][0])
        for rows, force in zip(self._rows, forces, strict=True):
            rows.barrier.start(mu or 1.0, rows.give, force)
        return starts[0][0]

    def _energy(self, forces: list[Values]) -> float:
        """Of the load that these forces leave, and of their misfit, by the stiffness alone."""
        load, energy = self._problem.g, 0.0
        for rows, force in zip(self._rows, forces, strict=True):
            load = load + rows.spread(force)
            energy += rows.share * rows.barrier.energy(rows.give, force).sum()
        return self._ranks.sum(energy + load**2 * self._norm.free @ (1 / self.stiffness))

    def follow(self, tolerance: Tolerance) -> float:
        """Returns the error that is left, over the step."""
        records, best, last = (Stagnation(), Stagnation()), None, np.inf * self._first
        while self._steps < MOST_STEPS:
            self._steps += 1
            self._system.factorise([each.linearise() for each in self._barriers])
            is_balanced = self._update_load()
            changes = [each.change(self.step) for each in self._rows]
            direction, length = self._aim(changes, 0.0)
            self._refuse(direction)
            undecided, step = self._peaks(self._distances(changes)), self._peaks(self.step)
            unsolved = undecided + self._peaks(self._load / self.stiffness)
            error, self.doubt = unsolved + self._peaks(direction), float(unsolved.max())
            size = np.maximum(step + self._peaks(self._problem.x), EPSILON * self._first)
            share = float((error / step.clip(TINY))[error > EPSILON * size].max(initial=0.0))
            # Among many solutions, the direction need not shrink.
            is_solved = is_balanced and np.all(undecided <= EPSILON * size)
            is_solved = is_solved and np.any(error > last / 2) and self._is_idle(direction)
            last = error
            if share <= SAFETY * self._rtol(tolerance):
                self.step = self.step + direction  # which meets the linear equations exactly
                return share
            if is_solved or not self._first.any():
                return share
            if best or np.all(error <= np.maximum(ROUGH * step, HALF_DIGITS * size)):
                worst = (float((each / size.clip(TINY)).max()) for each in (error, unsolved))
                if not (idle := min(map(Stagnation.note, records, worst))):
                    best = share, self.doubt, self.step, [vars(b).copy() for b in self._barriers]
                elif idle >= IDLE_STEPS:
                    break
            self._advance(changes, direction, length)
        if best is None:
            raise InnerSolveFailed(UNSOLVED)
        # Rounding lets it come no closer, and has begun to spoil the forces.
        share, self.doubt, self.step, states = best
        for barrier, state in zip(self._barriers, states, strict=True):
            vars(barrier).update(state)
        return share

    def _is_idle(self, direction: Vector) -> bool:
        """Whether the load does no work along it. A faint one may drive a body far."""
        gross = np.abs(self._problem.g) + self._matrix.magnitude(self._problem.x)
        work, noise = self._ranks.dots((self._load, direction), (gross, np.abs(direction)))
        return abs(work) <= NOISE * noise

    def _advance(self, changes: list[Values], direction: Vector, length: float) -> None:
        """The predictor's `length` sets the target of the corrector."""
        if self._degree:
            gap = self._gap(0.0)
            target = min(self._gap(min(length, 1.0)) / gap, 1.0) ** 3 * gap / self._degree
            direction, length = self._aim(changes, target)
        length, rises = min(TO_THE_WALL * length, 1.0), zip(self._rows, self._rises, strict=True)
        forces = sum(rows.spread(rows.barrier.joined(rise)) for rows, rise in rises)
        self._load = self._load - length * (self._matrix @ direction + forces)
        self.step = self.step + length * direction
        for each in self._barriers:
            each.advance(length)

    def _rtol(self, tolerance: Tolerance) -> float:
        whole = self._matrix.energy_norm(self.step)
        return max(tolerance.loosest_rtol, tolerance.atol / whole if whole > tolerance.atol else 0)

    def _update_load(self) -> bool:
        """Whether the load −(Md + g + ΣΛᵀλ) is all rounding.

        It is updated by the steps, and computed afresh only where that differs by more than
        rounding. New rounding errors in every step would keep μ from falling below them.
        """
        g, step, rows = self._problem.g, self.step, self._rows
        fresh = -g - self._matrix @ step - sum(each.spread(each.barrier.force) for each in rows)
        gross = (
            np.abs(g) + self._matrix.magnitude(step) + sum(r.gross(r.barrier.force) for r in rows)
        )
        self._load = np.where(np.abs(fresh - self._load) > NOISE * gross, fresh, self._load)
        noise = NOISE * self._peaks(gross / self.stiffness)
        return bool(np.all(self._peaks(self._load / self.stiffness) <= noise))

    def _refuse(self, direction: Vector) -> None:
        """Raises if there is a certificate. Inverse iteration cleans a direction without energy."""
        self._certificates.refuse_empty(direction, self._rises, self._system)
        curvature = relative_energy(self._matrix, direction, self.stiffness)
        if curvature < -HALF_DIGITS and self._norm.is_energy:
            raise InnerSolveFailed(NOT_MONOTONE)
        if abs(curvature) <= EXACT:
            self._certificates.refuse_motion(*self._system.solve(self._system.shift * direction))

    def _aim(self, changes: list[Values], target: float) -> tuple[Vector, float]:
        """The direction towards s∘y = target, and how far the cones let it go."""
        offsets = [each.aim(z, target) for each, z in zip(self._barriers, changes, strict=True)]
        direction, self._rises = self._system.solve(self._load, offsets)
        rises = self._rises
        rates = [each.follow(rise) for each, rise in zip(self._barriers, rises, strict=True)]
        rate, peak = self._ranks.peaks(np.array(rates), direction)
        if not np.isfinite(rate + peak):
            raise InnerSolveFailed(UNSOLVED)
        if not target:
            self._system.balance(direction, rises)
        return direction, 1 / max(rate, TINY)

    def _gap(self, length: float) -> float:
        return self._ranks.sum(sum(r.share * r.barrier.gaps(length).sum() for r in self._rows))

    def _peaks(self, x: Vector) -> Vector:
        return self._ranks.peaks(*(x[mask] for mask in self._fields))

    def _distances(self, changes: list[Values]) -> Vector:
        """How far each unknown would have to move for every point to be held or free."""
        forces = np.zeros(len(self.step))
        for rows, barrier, change in zip(self._rows, self._barriers, changes, strict=True):
            miss = np.abs(np.minimum(barrier.room(change), rows.give * barrier.reserve()))
            miss = miss * (miss > NOISE * barrier.length(barrier.z))
            forces += rows.gross(
                miss / rows.give * (1 + 0 * change if barrier.axis is None else barrier.axis)
            )
        return forces / self.stiffness

    def _held(self, rows: Rows) -> Mask:
        return rows.give * rows.barrier.reserve() >= rows.barrier.room(rows.change(self.step))

    def _factorise_face(self, least: float, rho: float) -> None:
        self._system.factorise(
            [each.barrier.on_face(self._held(each)) for each in self._rows], rho, least
        )

    @property
    def forces(self) -> list[Values]:
        return [each.force for each in self._barriers]

    def may_wander(self) -> bool:
        """Whether a part of the step meets no resistance, if the points are held as it seems."""
        self._factorise_face(SOFTEST, UNRESISTED)
        return self.resisted(self.step) is not self.step

    def wanders(self) -> bool:
        """The same at the path's very end, where the barriers are rigid or limp of themselves."""
        self._system.factorise([each.linearise() for each in self._barriers], UNRESISTED, SOFTEST)
        return self.resisted(self.step) is not self.step

    def resisted(self, step: Vector) -> Vector:
        """Without its part in the last system's null space, which inverse iteration finds."""
        system, peaks = self._system, self._ranks.peaks
        for _ in range(IDLE_STEPS):
            rough = system.solve(system.shift * step)[0]
            free = system.solve(system.shift * rough)[0]
            change, size = peaks(free - rough, free)
            energy = relative_energy(self._matrix, free, self.stiffness)
            if not (change < size / MARGIN and abs(energy) <= EPSILON):
                break
            step = step - free
        return step

    def pairs(self) -> list[Pair]:
        """For each block, the nearest value and force that belong together."""
        forces, pairs = [np.zeros(each.z.shape) for each in self.blocks], []
        for (index, at), barrier in zip(self._places, self._barriers, strict=False):
            forces[index][:, at] += barrier.force
        for block, force, give in zip(self.blocks, forces, self._gives, strict=True):
            rho = 1 / np.where(give > 0, give, 1.0)
            pair = block.split(force + rho * (block.z + block.map @ self.step), rho)
            pairs.append(Pair(pair.force * (give > 0), pair.value))
        return pairs

    def ball_multipliers(self) -> tuple[float, ...]:
        balls = zip(self._rows[len(self._places) :], self._problem.terms.spheres, strict=True)
        return tuple((r.barrier.reserve() * self._held(r))[0] / ball.radius for r, ball in balls)

    @cached_property
    def _face(self) -> NewtonSystem:
        self._factorise_face(HALF_DIGITS, NOISE)
        return self._system

    def sensitivity(self, load: Vector, rtol: float) -> Vector:
        return self._face.solve(load)[0]
