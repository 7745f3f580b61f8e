"""As much of a sampled field as a picture can show, collected on rank 0."""

from typing import Any

import numpy as np

from funcvi.fem.output.sampling import Samples, mesh_of, sample
from funcvi.mesh.arrays import distinct_rows
from funcvi.mesh.raw import SHAPES
from funcvi.runtime.parallel import Ranks

MOST_CELLS = 150_000
BOXES_A_SIDE = {1: 4000, 2: 250, 3: 28}  # by the dimension of the cells


def for_picture(fields: dict[str, Any], may_split: bool = True) -> Samples | None:
    """None on the other ranks. On a large mesh, the vertices in each box of a grid become one."""
    ranks, samples = Ranks(mesh_of(fields).comm), sample(fields, may_split)
    if ranks.sum(len(samples.cells)) <= MOST_CELLS:
        pieces = ranks.gather_on_first(samples)
        return _joined(pieces) if pieces else None
    ends = [(sign * samples.points).max(axis=0, initial=-np.inf) for sign in (-1, 1)]
    depth, high = ranks.maxima(ends)
    grid = -depth, np.where(high + depth > 0, high + depth, 1.0)
    pieces = ranks.gather_on_first(_clustered(samples, *grid))
    return _clustered(_joined(pieces), *grid) if pieces else None


def _clustered(samples: Samples, low: np.ndarray, extent: np.ndarray) -> Samples:
    """A box keeps its vertex of the greatest value, so that a thin layer or a peak still shows."""
    dim = SHAPES[samples.cell_type][0]
    boxes = np.rint((samples.points - low) / extent * BOXES_A_SIDE[dim]).astype(np.int64)
    keys = boxes @ (BOXES_A_SIDE[dim] + 1) ** np.arange(len(low))
    values = next(iter(samples.point_data.values()), samples.points[:, :0])
    order = np.argsort(-np.abs(values).sum(axis=1), kind="stable")
    known, first = np.unique(keys[order], return_index=True)
    cells, points = np.searchsorted(known, keys)[samples.cells], order[first]
    kept = np.flatnonzero(np.count_nonzero(np.diff(np.sort(cells)), axis=1) >= dim)
    kept = kept[distinct_rows(cells[kept])[0]]
    return Samples(
        samples.cell_type,
        samples.points[points],
        cells[kept],
        {key: each[points] for key, each in samples.point_data.items()},
        {key: each[kept] for key, each in samples.cell_data.items()},
    )


def _joined(pieces: list[Samples]) -> Samples:
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    first = pieces[0]
    return Samples(
        first.cell_type,
        np.concatenate([piece.points for piece in pieces]),
        np.concatenate([piece.cells + start for piece, start in zip(pieces, starts, strict=False)]),
        {
            key: np.concatenate([each.point_data[key] for each in pieces])
            for key in first.point_data
        },
        {key: np.concatenate([each.cell_data[key] for each in pieces]) for key in first.cell_data},
    )
