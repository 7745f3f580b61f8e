"""The numbers, names and precedence of groups."""

from collections import Counter
from itertools import count

from funcvi.io.assembly import Members
from funcvi.io.tag_arrays import FROM_GMSH
from funcvi.mesh.raw import Group


def as_groups(members: Members) -> list[Group]:
    return [group for dim in range(4) for group in _of_dimension(members, dim)]


def _of_dimension(members: Members, dim: int) -> list[Group]:
    labels = [label for each, label in members if each == dim]
    uses = Counter(label.number for label in labels if label.number is not None)
    tag_sets = list(dict.fromkeys(label.tag_set for label in labels if label.number is not None))
    # Tag sets that share a number are told apart by their names.
    clash = max(uses.values(), default=0) > 1
    apart = [each for each in tag_sets if clash and each not in ("", *FROM_GMSH)]
    spare = count(max([0, *uses]) + 1)
    groups = []
    for label in labels:
        number = next(spare) if label.number is None else label.number
        name = label.name or (f"{label.tag_set}-{number}" if label.tag_set in apart else "")
        groups.append(Group(dim, number, name, members[dim, label], label.tag_set))
    rank = {tag_set: place for place, tag_set in enumerate(apart, start=1)}
    # FEniCS writes 0 on whatever is not marked, so it yields to every other number.
    return sorted(groups, key=lambda g: (g.number == 0, rank.get(g.tag_set, 0), g.number))
