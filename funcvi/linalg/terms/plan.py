"""What can be settled about a set of terms before any matrix is known."""

from dataclasses import replace

import numpy as np

from funcvi.linalg.matrix import Matrix
from funcvi.linalg.routes import transposed
from funcvi.linalg.terms import frames
from funcvi.linalg.terms.axes import Axes, have_one_kink
from funcvi.linalg.terms.conditions import Bounds, Plane, Sphere, Term, Unknowns
from funcvi.linalg.terms.laws import Interval
from funcvi.linalg.terms.maps import PointMap
from funcvi.runtime.parallel import Ranks

SLANT = 1e-10  # a smaller entry of a turned row is the rounding of a normal


class Plan:
    """`maps` act on the free unknowns, after the `turn` if there is one.

    With `axes`, all the terms are bounds and kinks. Otherwise the bounds become a last term.
    """

    def __init__(
        self,
        bounds: Bounds,
        terms: list[Term],
        planes: list[Plane],
        spheres: list[Sphere],
        unknowns: Unknowns,
        ranks: Ranks,
    ) -> None:
        self.bounds, self.terms, self.planes, self.spheres = bounds, list(terms), planes, spheres
        self.unknowns, free = unknowns, unknowns.kinds >= 0
        self.has_states = any(term.state for term in terms)
        self.maps = [_on_free_unknowns(term, unknowns) for term in terms]
        has_bound = np.isfinite(bounds).any(axis=0)
        identity = Matrix.from_diagonal(np.ones(len(free)), ranks)
        self.turn: tuple[Matrix, Matrix] | None = None  # from the turned unknowns, and to them
        self.axes: list[Axes] | None = None
        if not self.has_states:
            self._turn(has_bound, identity)
            self._find_axes(np.where(free, 0.0, bounds[0]), ranks)
        if self.axes is None and ranks.any(has_bound & free):
            bounded = np.flatnonzero(has_bound & free)
            self.maps.append(PointMap.picking(bounded, identity))
            law = Interval(bounds[0][bounded], bounds[1][bounded])
            self.terms.append(Term(self.maps[-1], np.zeros((1, 1)), law))

    def _turn(self, has_bound: np.ndarray, identity: Matrix) -> None:
        layout = self.unknowns.layout
        axes = frames.node_frames(self.maps, has_bound, layout.dim) if layout.dim else None
        if axes is not None:
            turn, probe = frames.as_matrix(axes, identity.halo), self.unknowns.probe
            self.turn = turn, (back := transposed(turn))
            self.maps = [each.after(turn, SLANT) for each in self.maps]
            self.unknowns = self.unknowns._replace(
                layout=replace(layout, frames=axes), probe=lambda: back @ probe()
            )

    def _find_axes(self, rest: np.ndarray, ranks: Ranks) -> None:
        values, found = [term.at(rest) for term in self.terms], []
        for points, each in zip(self.maps, values, strict=True):
            if (axes := Axes.of(points, each)) is None:
                return
            found.append(axes)
        if ranks.all(have_one_kink(found, [term.law for term in self.terms], values, len(rest))):
            self.axes = found


def _on_free_unknowns(term: Term, unknowns: Unknowns) -> PointMap:
    free = (term.state.kinds if term.state else unknowns.kinds) >= 0
    return term.map.after(Matrix.from_diagonal(free.astype(float), term.map.ranks))
