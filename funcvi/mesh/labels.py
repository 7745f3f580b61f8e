"""Groups as one label on each entity, which travels with the cells and passes to their children."""

from typing import NamedTuple

import numpy as np

from funcvi.mesh.arrays import distinct_rows, row_places, split_like
from funcvi.mesh.entities import local_entities
from funcvi.mesh.raw import Group, RawMesh
from funcvi.runtime.parallel import Indices

UNMARKED = -1

# By dimension: a row for each cell, with the label of each of its entities of that dimension.
type Marks = dict[int, np.ndarray]


class Named(NamedTuple):
    """A group, whose members are the entities with one of these `labels`."""

    dim: int
    number: int
    name: str
    tag_set: str
    labels: tuple[int, ...]


def labelled(raw: RawMesh) -> tuple[list[Named], Marks]:
    """A label is the group's number, unless groups of its dimension overlap or share numbers."""
    named, marks = [], {}
    for dim in sorted({group.dim for group in raw.groups}, reverse=True):
        groups = [group for group in raw.groups if group.dim == dim]
        members, listed_as = _listed(raw, dim, groups)
        # The last entry stands for what no group lists.
        labels = np.full(2 + max(each.max(initial=-1) for each in [listed_as, *members]), UNMARKED)
        for group, each in zip(groups, members, strict=True):
            labels[each] = group.number
        values: list[tuple[int, ...]] = [(group.number,) for group in groups]
        overlap = any((labels[m] != g.number).any() for g, m in zip(groups, members, strict=True))
        if overlap or len(set(values)) < len(values) or min(values)[0] < 0:
            labels, values = _combinations(members, len(labels))
        marks[dim] = labels.astype(np.int32)[listed_as]
        named += [
            Named(dim, int(group.number), group.name, group.tag_set, value)
            for group, value in zip(groups, values, strict=True)
        ]
    return named, marks


def _listed(raw: RawMesh, dim: int, groups: list[Group]) -> tuple[list[Indices], Indices]:
    """Each group's members and each cell's entities, in one numbering."""
    members = [group.members for group in groups]
    if dim == raw.dim:
        return members, np.arange(len(raw.cells))[:, None]
    rows, local = np.concatenate(members), local_entities(raw.shape, dim)
    first, numbers = distinct_rows(rows)
    is_listed = np.zeros(len(raw.points), bool)
    is_listed[rows] = True
    cells, sides = np.nonzero(is_listed[raw.corners][:, local].all(axis=2))
    listed_as = np.full((len(raw.cells), len(local)), -1, np.int32)
    listed_as[cells, sides] = row_places(rows[first], raw.corners[cells[:, None], local[sides]])
    return split_like(numbers, members), listed_as


def _combinations(members: list[Indices], count: int) -> tuple[Indices, list[tuple[int, ...]]]:
    """A form takes one set of tags, so each combination of groups gets a value of its own."""
    labels, unused = np.full(count, UNMARKED), 1
    for each in members:
        before, which = np.unique(labels[each], return_inverse=True)
        labels[each], unused = unused + which, unused + len(before)
    return labels, [tuple(np.unique(labels[each]).tolist()) or (unused,) for each in members]


def numbers_of(groups: list[Named], labels: Indices) -> Indices:
    """For each label, the number of the first of these groups that has it."""
    numbers = {label: group.number for group in reversed(groups) for label in group.labels}
    known = np.array(sorted(numbers))
    return np.array([numbers[each] for each in known], np.int32)[np.searchsorted(known, labels)]


def inherited(shape: str, marks: Marks, weights: np.ndarray) -> Marks:
    """A child's marks, from those of its parent in the same row.

    `weights` has, for each vertex of the child, the shares of the parent's vertices in it.
    """
    bits = 1 << np.arange(weights.shape[-1])
    supports, found = (weights > 1e-3) @ bits, {}
    for dim, rows in marks.items():
        local = local_entities(shape, dim)
        # An entity lies in that of its parent which has just the vertices that it draws on.
        places = np.full(2 * bits[-1], len(local))
        places[bits[local].sum(axis=1)] = np.arange(len(local))
        inside = places[np.bitwise_or.reduce(supports[..., local], axis=-1)]
        padded = np.pad(rows, ((0, 0), (0, 1)), constant_values=UNMARKED)
        found[dim] = np.take_along_axis(padded, np.atleast_2d(inside), axis=1)
    return found
