"""Grouping and matching of integer arrays, at the cost of one sort."""

from collections.abc import Iterator

import numpy as np

LARGEST_KEY = 2**62


def row_keys(rows: np.ndarray) -> np.ndarray:
    """Numbers that order the rows by their sorted entries, which are at least -1."""
    base = int(rows.max(initial=0)) + 2
    keys, bound = np.zeros(len(rows), np.int64), 1
    for column in np.sort(rows).T:
        if bound * base > LARGEST_KEY:
            keys, bound = np.unique(keys, return_inverse=True)[1], len(rows)
        keys, bound = keys * base + column + 1, bound * base
    return keys


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each set of entries first occurs, in order, and which of these each row holds."""
    _, first, copy_of = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[copy_of]


def places_in(known: np.ndarray, wanted: np.ndarray, order: np.ndarray | None = None) -> np.ndarray:
    """The place of each wanted number among the known ones, or -1. `order` sorts the known."""
    if not len(known):
        return np.full(wanted.shape, -1)
    order = np.argsort(known) if order is None else order
    # Files mostly count without gaps, which spares the search.
    found = order[(wanted - known[order[0]]).clip(0, len(known) - 1)]
    missed = known[found] != wanted
    found[missed] = order[np.searchsorted(known, wanted[missed], sorter=order) % len(known)]
    return np.where(known[found] == wanted, found, -1)


def row_places(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The known row with the same entries as each wanted row, or -1."""
    keys = row_keys(np.concatenate([known, wanted]))
    return places_in(keys[: len(known)], keys[len(known) :])


def by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each value, from the lowest, with its places."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def split_like(joined: np.ndarray, parts: list[np.ndarray]) -> list[np.ndarray]:
    return np.split(joined, np.cumsum([len(part) for part in parts])[:-1])


def alike_records(words: np.ndarray, width: int, columns: slice) -> np.ndarray:
    """The leading records of this width that agree with the first one in the given columns."""
    if not 0 < width <= len(words):
        raise ValueError("its last element is cut short")
    records = words[: len(words) // width * width].reshape(-1, width)
    count = 1
    while count < len(records):  # doubling keeps a short run cheap
        differs = (records[count : 2 * count, columns] != records[0, columns]).any(axis=1)
        if differs.any():
            return records[: count + differs.argmax()]
        count *= 2
    return records
