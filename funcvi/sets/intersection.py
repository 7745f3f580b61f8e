"""Several sets at once, and a set with nonsmooth terms."""

from functools import reduce
from typing import Any

from funcvi.sets.alternating import AlternatingProjector
from funcvi.sets.base import ConvexSet, Projector
from funcvi.sets.custom import LevelProjector
from funcvi.sets.demands import Demands
from funcvi.sets.joint import JointProjector
from funcvi.sets.level_projection import ProjectedLevel
from funcvi.spaces.base import Space


class Intersection(ConvexSet):
    def __init__(self, *sets: ConvexSet) -> None:
        self.sets: list[ConvexSet] = [
            member
            for each in sets
            for member in (each.sets if isinstance(each, Intersection) else [each])
        ]

    def named_data(self) -> list[tuple[str, Any]]:
        return [pair for each in self.sets for pair in each.named_data()]

    def bind(self, space: Space, home: Space) -> Projector:
        return joined(space, bound_members(self, space, home), Demands())


def bound_members(constraint: ConvexSet, space: Space, home: Space) -> list[Projector]:
    return [each.bind(space, home) for each in Intersection(constraint).sets]


def joined(space: Space, members: list[Projector], charges: Demands) -> Projector:
    """Sets that only project are alternated with the rest, which are solved together."""
    described = [(each, each.demands()) for each in members]
    known = [(each, demands) for each, demands in described if demands is not None]
    parts = [
        ProjectedLevel(each) if isinstance(each, LevelProjector) else each
        for each, demands in described
        if demands is None
    ]
    if len(known) == 1 and not charges.pieces and parts:
        parts.append(known[0][0])
    elif known or charges.pieces:
        whole = sum((demands for _, demands in known), Demands()) + charges
        shortcut = known[0][0].project if len(known) == 1 else None
        parts.append(JointProjector(space, whole, shortcut))
    return reduce(lambda rest, other: AlternatingProjector(other, rest), reversed(parts))
