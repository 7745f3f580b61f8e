"""From the forces of joined sets and terms to what a result shows of them."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.linalg.terms.conditions import Answer
from funcvi.linalg.terms.laws import lengths
from funcvi.linalg.terms.maps import Values
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets import box_reactions
from funcvi.sets.base import Reaction
from funcvi.sets.demands import Demands, Piece
from funcvi.spaces.base import Space

TOUCHING = 1e-7  # of a term's largest value, since a default solve is not more exact


@dataclass(frozen=True)
class Balance:
    """The forces at the solution `y` of a linear inequality. `total` balances the operator."""

    y: Vector
    total: Vector
    terms: list[Values]
    planes: Vector
    spheres: Vector

    @classmethod
    def of(cls, y: Vector, answer: Answer, g: Vector, matrix: Matrix) -> "Balance":
        planes, spheres = np.array(answer.plane_forces), np.array(answer.sphere_forces)
        return cls(y, -g - matrix @ answer.move, answer.forces, planes, spheres)

    def over(self, step: float) -> "Balance":
        terms = [each / step for each in self.terms]
        return Balance(self.y, self.total / step, terms, self.planes / step, self.spheres / step)


class Report(NamedTuple):
    active: Mask
    multiplier: Vector
    reactions: dict[str, Reaction]


def report(space: Space, demands: Demands, x: Vector, balance: Balance) -> Report:
    found = Report(np.zeros(len(x), bool), np.zeros(len(x)), {})
    left, is_free = balance.total.copy(), space.kinds >= 0

    def add(name: str | None, reaction: Reaction) -> None:
        if name is not None:
            keys = (name if n == 1 else f"{name}_{n}" for n in count(1))
            found.reactions[next(k for k in keys if k not in found.reactions)] = reaction

    def spread(density: Vector, where: Mask) -> None:
        found.multiplier[is_free] += density[is_free]
        found.active[where & is_free] = True

    for (name, plane), force in zip(demands.planes, balance.planes, strict=True):
        left -= force * plane.functional
        add(name, Reaction(-float(force), bool(force or plane.is_equality)))
    for sphere, pull in zip(demands.spheres, balance.spheres, strict=True):
        left -= pull * (sphere.gram @ (x - sphere.centre))
        add("ball", Reaction(-float(pull * sphere.radius), bool(pull)))
    on_states = []
    for piece, forces in zip(demands.pieces, balance.terms, strict=False):
        flags, term = _touching(piece, x, forces), piece.term
        shape = piece.points.offset.shape
        shown = flags.reshape(shape[0] // term.map.width, shape[1]).any(axis=0)
        if piece.name is not None:
            add(piece.name, Reaction(*piece.points.present(-forces.reshape(shape), shown)))
        if term.state is not None:
            on_states.append(
                (piece, term.state.adjoint[1].magnitude(term.map.reach(flags).astype(float)) > 0)
            )
            continue
        left -= (force := term.map.spread(forces))
        if not piece.is_equality:
            spread(
                *piece.points.density(-force, term.map.reach(flags), term.map.reach(_all(flags)))
            )
    if on_states:
        on_bounds = _on_bounds(space, demands, balance)
        density = on_states[0][0].points.density(on_bounds - left, is_free, is_free)[0]
        spread(density, np.any([where for _, where in on_states], axis=0))
        left = on_bounds
    if demands.sides:
        active, density = box_reactions.reactions(space, demands.sides, x, -left)
        spread(density, active)
        add(
            "bounds",
            Reaction(*(space.function(v) if space.has_mesh else v for v in (density, active))),
        )
    return found


def _all(flags: Mask) -> Mask:
    return np.ones(len(flags), bool)


def _touching(piece: Piece, x: Vector, forces: Values) -> Mask:
    term = piece.term
    z = term.at(x)
    is_close = term.law.clearance(z) <= TOUCHING * max(term.map.ranks.max(lengths(z)), 0.0)
    return is_close | term.law.is_held_by(forces)


def _on_bounds(space: Space, demands: Demands, balance: Balance) -> Vector:
    """Beside a state, the bounds are a last term of their own."""
    force = np.zeros(space.size)
    if len(balance.terms) > len(demands.pieces):
        has_bound = np.any([s.part.mask & np.isfinite(s.values) for s in demands.sides], axis=0)
        force[has_bound & (space.kinds >= 0)] = balance.terms[-1][0]
    return force
