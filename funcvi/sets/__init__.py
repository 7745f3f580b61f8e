"""Closed convex sets, with projections that are exact in the space's own inner product."""

from funcvi.sets.balls import Ball, PointwiseBall
from funcvi.sets.box import Box
from funcvi.sets.custom import LevelSet, Projection
from funcvi.sets.planes import HalfSpace, Hyperplane
from funcvi.sets.polyhedron import Polyhedron
from funcvi.sets.simplex import Simplex

__all__ = [
    "Ball",
    "Box",
    "HalfSpace",
    "Hyperplane",
    "LevelSet",
    "PointwiseBall",
    "Polyhedron",
    "Projection",
    "Simplex",
]
