"""From the user's data to pointwise terms."""

from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.linalg.matrix import EXACT
from funcvi.linalg.terms.conditions import Term
from funcvi.linalg.terms.laws import Disc, Interval, Law
from funcvi.linalg.terms.maps import PointMap
from funcvi.runtime.parallel import Mask, Vector
from funcvi.sets.demands import Piece
from funcvi.spaces.base import Space
from funcvi.spaces.points import Points

DIRICHLET_ROUNDING = 100 * EXACT  # of the terms that are summed at a point


def refuse_at(points: Points, is_wrong: Mask, message: str) -> None:
    """`message` has a `{}` for the first such place."""
    with points.map.ranks.together():
        if is_wrong.any():
            place = points.describe(int(is_wrong.argmax()) % points.map.count)
            raise FuncviError(message.format(place))


def magnitudes(points: Points, value: Any, name: str, is_limit: bool) -> Vector:
    """One number a point, none of them negative. Only a limit may be infinite."""
    least, mean = points.numbers(value, name)
    refuse_at(points, np.isnan(least), f"{name} is NaN at {{}}. Check its data.")
    refuse_at(points, least < 0, f"{name} is negative at {{}}. It must be at least 0 everywhere.")
    if is_limit:
        return least
    refuse_at(points, np.isinf(mean), f"{name} is infinite at {{}}. Give a finite one.")
    return mean


def interval_piece(space: Space, name: str, points: Points, low: Vector, high: Vector) -> Piece:
    """Each component is bounded on its own, and so counts as a point."""
    whole = points.map
    flat = whole if whole.width == 1 else PointMap(whole.rows, 1, whole.size, whole.ranks)
    term = Term(flat, points.offset.reshape(1, -1), Interval(low, high), points.state)
    return _checked(space, Piece(name, points, term))


def length_piece(space: Space, name: str, points: Points, law: Law) -> Piece:
    return _checked(space, Piece(name, points, Term(points.map, points.offset, law, points.state)))


def _checked(space: Space, piece: Piece) -> Piece:
    """Where a constraint sees Dirichlet values alone, they must obey it."""
    term, ranks = piece.term, space.ranks
    is_free = (term.state.kinds if term.state else space.kinds) >= 0
    is_fixed = term.map.magnitude(is_free.astype(float)) == 0
    if isinstance(term.law, Interval | Disc) and ranks.any(is_fixed):
        x = space.pin(np.zeros(space.size))
        seen = term.state.state(x) if term.state else x
        excess = np.where(is_fixed, -term.law.clearance(term.map @ seen + term.offset), 0.0)
        terms = term.map.magnitude(np.full(len(seen), max(ranks.max(np.abs(seen)), _reach(piece))))
        is_wrong = excess > DIRICHLET_ROUNDING * (terms + np.abs(term.offset).sum(axis=0))
        worst = ranks.max(excess[is_wrong])
        refuse_at(
            piece.points,
            is_wrong & (excess == worst),
            f"The Dirichlet values break the constraint '{piece.name}' by {worst:.3g} at {{}}, so "
            "the set is empty. Change one of the two. If they agree on a curved wall, it is the "
            "mesh's normal that errs: make the bound infinite there.",
        )
    return piece


def _reach(piece: Piece) -> float:
    """The size of unknown that the bounds suggest. Bounds that should be 0 err by its rounding."""
    term = piece.term
    if not isinstance(term.law, Interval):
        return 0.0
    sizes, slopes = (
        np.abs([term.law.lower, term.law.upper]),
        term.map.magnitude(np.ones(term.map.size)),
    )
    sizes = np.unique((sizes / np.where(slopes > 0, slopes, np.inf))[np.isfinite(sizes)])
    return max(term.map.ranks.max(sizes[: (len(sizes) + 1) // 2]), 0.0)
