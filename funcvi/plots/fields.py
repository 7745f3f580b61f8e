"""Drawing a sampled field on a line, in the plane, on a surface or in a solid."""

import re
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.tri import Triangulation

from funcvi.examples.example import Field
from funcvi.plots.canvas import COLOURS, tidy

OUTLINE_LEVEL = 0.5
MOST_OBLONG = 2.5  # a longer domain is stretched to fill its panel
THINNEST_SIDE = 1e-3  # of a solid's box, relative to its longest

# Each cell's faces, as closed polygons of its vertices in Basix's order.
FACES = {
    "triangle": [[0, 1, 2]],
    "quadrilateral": [[0, 1, 3, 2]],
    "tetrahedron": [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]],
    "hexahedron": [
        [0, 1, 3, 2],
        [4, 5, 7, 6],
        [0, 1, 5, 4],
        [2, 3, 7, 6],
        [0, 2, 6, 4],
        [1, 3, 7, 5],
    ],
}
OUTLINE = "#E8112D"


def draw_field(figure: Any, place: tuple[int, int, int], field: Field, samples: Any) -> None:
    if samples.cell_type == "interval" and _is_net(samples):
        _draw_bars(figure, place, field, samples)
    elif samples.cell_type == "interval":
        _draw_line(figure.add_subplot(*place), field, samples)
    elif samples.points.shape[1] == 2:
        _draw_plane(figure, figure.add_subplot(*place), field, samples)
    else:
        _draw_solid(figure, figure.add_subplot(*place, projection="3d"), field, samples)


def at_corners(samples: Any, name: str) -> np.ndarray:
    """By cell, vertex and component."""
    if name in samples.point_data:
        return samples.point_data[name][samples.cells]
    return np.repeat(samples.cell_data[name][:, None], samples.cells.shape[1], axis=1)


def _scalar(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(
        values[..., 0] if values.shape[-1] == 1 else np.linalg.norm(values, axis=-1)
    )


def _title(field: Field, samples: Any) -> str:
    is_vector = (samples.point_data | samples.cell_data)["values"].shape[-1] > 1
    return field.title + " (length)" * (is_vector and not re.search(r"length|\|", field.title))


def _is_net(samples: Any) -> bool:
    """Whether the cells overlap along the longest axis or cross it, so that no graph would do."""
    x = samples.points[samples.cells, np.ptp(samples.points, axis=0).argmax()]
    lengths = np.linalg.norm(np.diff(samples.points[samples.cells], axis=1)[:, 0], axis=1)
    is_across = np.ptp(x, axis=1) < THINNEST_SIDE * lengths
    return bool(is_across.any() or np.ptp(x, axis=1).sum() > (1 + THINNEST_SIDE) * np.ptp(x))


def _draw_bars(figure: Any, place: tuple[int, int, int], field: Field, samples: Any) -> None:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection

    is_solid = samples.points.shape[1] == 3
    axes = figure.add_subplot(*place, projection="3d" if is_solid else None)
    bars = (Line3DCollection if is_solid else LineCollection)(samples.points[samples.cells])
    bars.set(array=_scalar(at_corners(samples, "values")).mean(axis=1), linewidth=2)
    (axes.add_collection3d if is_solid else axes.add_collection)(bars)
    (axes.scatter if is_solid else axes.plot)(*samples.points.T, alpha=0)  # which sets the limits
    axes.set(title=_title(field, samples))
    _short_ticks(axes, 4)
    figure.colorbar(bars, ax=axes, shrink=0.7, pad=0.12)


def _draw_line(axes: Any, field: Field, samples: Any) -> None:
    axis = int(np.ptp(samples.points, axis=0).argmax())  # a curve may lie along any
    x = samples.points[samples.cells, axis]
    order = np.lexsort((x.ravel(), np.repeat(x.mean(axis=1), 2)))
    x, values = x.ravel()[order], at_corners(samples, "values")
    for index, column in enumerate(values.reshape(len(x), -1)[order].T):
        axes.plot(x, column, color=COLOURS[index % len(COLOURS)])
    if field.outline is not None:
        inside = at_corners(samples, "outline").ravel()[order] > OUTLINE_LEVEL
        along = axes.get_xaxis_transform()
        axes.fill_between(
            x, 0, 1, inside, color=OUTLINE, alpha=0.12, transform=along, label="active"
        )
        axes.legend(frameon=False)
    tidy(axes, field.title, "xyz"[axis])


def _draw_plane(figure: Any, axes: Any, field: Field, samples: Any) -> None:
    halves = [[0, 1, 2]] if samples.cell_type == "triangle" else [[0, 1, 3], [0, 3, 2]]
    grid = Triangulation(*samples.points.T, samples.cells[:, halves].reshape(-1, 3))
    if "values" in samples.point_data:
        values = _scalar(samples.point_data["values"])
        shown = axes.tripcolor(grid, values, shading="gouraud")
        if _is_thin(samples.cells, values[samples.cells] != 0):
            # A force on a line or at points, which may be far thinner than a pixel.
            places, colour = samples.points[values != 0].T, values[values != 0]
            axes.scatter(*places, 16, colour, norm=shown.norm, clip_on=False, zorder=3)
    else:
        shown = axes.tripcolor(
            grid, facecolors=np.repeat(_scalar(samples.cell_data["values"]), len(halves))
        )
    key = None if field.outline is None else outline(axes, grid, samples, field.outline_label)
    if key is not None and not figure.legends:
        figure.legend(handles=[key], loc="outside lower left", frameon=False)
    frame_plane(axes, samples.points, _title(field, samples))
    figure.colorbar(shown, ax=axes, shrink=0.85)


def _is_thin(cells: np.ndarray, flags: np.ndarray) -> bool:
    """Whether most of the flagged vertices lie in no cell whose corners are all flagged."""
    return 2 * len(np.unique(cells[flags.all(axis=1)])) < len(np.unique(cells[flags]))


def outline(axes: Any, grid: Any, samples: Any, label: str) -> Line2D | None:
    """Draws the edge of the set where the field 'outline' exceeds 1/2, and returns its key.

    A set on a line or at points has no edge in the plane, and so its nodes are drawn.
    """
    cells, corners = samples.cells, at_corners(samples, "outline")[..., 0]
    if _is_thin(cells, flags := corners > OUTLINE_LEVEL):
        style = {"color": OUTLINE, "markersize": 4, "clip_on": False, "zorder": 4}
        nodes = samples.points[np.unique(cells[flags])]
        return axes.plot(*nodes.T, ".", label="active nodes", **style)[0]
    # Averaging at the vertices gives cell data a contour too.
    level = np.bincount(cells.ravel(), corners.ravel()) / np.maximum(np.bincount(cells.ravel()), 1)
    if not level.min() < OUTLINE_LEVEL < level.max():
        return None
    axes.tricontour(grid, level, [OUTLINE_LEVEL], colors=OUTLINE, linewidths=1.4)
    return Line2D([], [], color=OUTLINE, label=label)


def frame_plane(axes: Any, points: np.ndarray, title: str) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    is_squarish = 1 / MOST_OBLONG < (high - low)[0] / (high - low)[1] < MOST_OBLONG
    axes.set(
        title=title,
        aspect="equal" if is_squarish else "auto",
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
    )
    _short_ticks(axes, 5)


def _short_ticks(axes: Any, count: int) -> None:
    axes.locator_params(nbins=count)
    axes.ticklabel_format(scilimits=(-2, 4))  # or the labels of a small domain would collide


def _draw_solid(figure: Any, axes: Any, field: Field, samples: Any) -> None:
    values = _scalar(at_corners(samples, "values"))
    scale = ScalarMappable(colors.Normalize(values.min(), values.max()), colormaps["viridis"])
    draw_faces(axes, samples, values, scale.to_rgba, _title(field, samples))
    figure.colorbar(scale, ax=axes, shrink=0.7, pad=0.12)


def draw_faces(
    axes: Any, samples: Any, values: np.ndarray, paint: Any, title: str, edges: str | None = None
) -> None:
    """The outer faces, each painted by the mean of the `values` at its corners."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    corners, faces = samples.points[samples.cells], FACES[samples.cell_type]
    low, high = samples.points.min(axis=0), samples.points.max(axis=0)
    if len(faces) > 1:  # cut a solid open, or nothing of its inside would show
        behind = corners[:, :, 1].mean(axis=1) >= (low[1] + high[1]) / 2
        behind |= not behind.any()
        corners, values, title = corners[behind], values[behind], f"{title}, cut in half"
    polygons = corners[:, faces].reshape(-1, len(faces[0]), 3)
    shades = values[:, faces].mean(axis=2).ravel()
    middles = np.round((polygons.mean(axis=1) - low) / (high - low).max() * 1e7 + 0.123)
    _, first, uses = np.unique(middles, axis=0, return_index=True, return_counts=True)
    outer = first[uses == 1]
    fill = paint(shades[outer])
    axes.add_collection3d(
        Poly3DCollection(polygons[outer], facecolors=fill, edgecolors=edges or fill, linewidths=0.2)
    )
    extent = np.maximum(high - low, THINNEST_SIDE * (high - low).max())
    axes.set(
        title=title,
        xlim=(low[0], low[0] + extent[0]),
        ylim=(low[1], low[1] + extent[1]),
        zlim=(low[2], low[2] + extent[2]),
    )
    axes.set_box_aspect(extent, zoom=0.9)
    _short_ticks(axes, 3)
