"""The picture of an adaptive study."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.tri import Triangulation

from funcvi.plots.canvas import COLOURS, Target, literal, new_figure, save, tidy
from funcvi.plots.fields import (
    OUTLINE,
    OUTLINE_LEVEL,
    at_corners,
    draw_faces,
    frame_plane,
    outline,
)
from funcvi.plots.solutions import active_set
from funcvi.studies.outcome import Record

INK, ACTIVE = "#1F2A36", "#F9B9C0"
NORMS = "h1_error", "l2_error"  # the figures that are drawn as the true error


def adaptation(study: Any, path: Target = None) -> Any:
    from funcvi.fem.output.sampling import indicator
    from funcvi.plots.thinning import for_picture

    result, uniform = study.result, study.uniform_levels()
    active = active_set(result)
    if active is None:
        active = indicator(result.space.function(0.0))
    samples = for_picture({"outline": active}, may_split=False)

    def draw() -> Any:
        figure, last = new_figure(3, height=4.6), study.levels[-1]
        _draw_mesh(figure, samples, f"The last mesh, with {last['cells']:,} cells")
        _draw_errors(figure.add_subplot(1, 3, 2), {"adaptive": study.levels, "uniform": uniform})
        _draw_counts(figure.add_subplot(1, 3, 3), study)
        title = literal(f"{last['problem']}, {last['method']}")
        if last["converged"]:
            figure.suptitle(title)
        else:
            figure.suptitle(f"{title}: NOT CONVERGED ({last['status']})", color="red")
        return save(figure, path, dpi=150)

    return result.space.ranks.on_first(draw)


def _draw_mesh(figure: Any, samples: Any, title: str) -> None:
    flags = at_corners(samples, "outline")[..., 0]
    if samples.cell_type == "interval":
        axes, ends = figure.add_subplot(1, 3, 1), samples.points[samples.cells]
        x = ends[..., np.ptp(samples.points, axis=0).argmax()].mean(axis=1)
        widths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        is_active = flags.mean(axis=1) > OUTLINE_LEVEL
        axes.scatter(x, widths, 6, np.where(is_active, OUTLINE, INK))
        axes.set_yscale("log")
        tidy(axes, title, "position; red where a constraint is active", "width of a cell")
    elif samples.points.shape[1] == 2:
        axes, grid = figure.add_subplot(1, 3, 1), Triangulation(*samples.points.T, samples.cells)
        axes.triplot(grid, color=INK, linewidth=min(12 / len(samples.cells) ** 0.5, 0.5))
        if key := outline(axes, grid, samples, "free boundary"):
            axes.set_xlabel(f"red: the {key.get_label()}", color=OUTLINE)
        middle = (samples.points.min(axis=0) + samples.points.max(axis=0)) / 2
        # With a margin, or the frame would hide contact on the boundary.
        frame_plane(axes, middle + 1.05 * (samples.points - middle), title)
        if axes.get_aspect() == "auto":
            axes.set_title(f"{title}\n(stretched to fit)")
    else:
        axes, paints = (
            figure.add_subplot(1, 3, 1, projection="3d"),
            np.array([to_rgba("white"), to_rgba(ACTIVE)]),
        )
        draw_faces(axes, samples, flags, lambda share: paints[1 * (share > 0.6)], title, INK)
        axes.text2D(0.5, -0.05, "red: active", color=OUTLINE, ha="center", transform=axes.transAxes)


def _draw_errors(axes: Any, runs: dict[str, list[Record]]) -> None:
    for colour, (name, levels) in zip(COLOURS, runs.items(), strict=False):
        known = [r for r in levels if r["estimated_error"]]
        dofs, style = [r["dofs"] for r in known], {"color": colour, "markersize": 4}
        axes.plot(dofs, [r["estimated_error"] for r in known], "o-", label=name, **style)
        for key in [key for key in NORMS if known and key in known[0]["values"]][:1]:
            errors = [r["values"][key] for r in known]
            axes.plot(dofs, errors, "x:", label=f"{name}, {key}", **style)
        if known:
            axes.set(xscale="log", yscale="log")
    tidy(axes, "Estimated error", "unknowns")
    axes.legend(frameon=False)


def _draw_counts(axes: Any, study: Any) -> None:
    for colour, key, label in (
        (COLOURS[2], "iterations", "iterations"),
        (COLOURS[3], "all_v_cycles_per_step", "V-cycles per iteration"),
    ):
        if used := [(record["dofs"], record[key]) for record in study.levels if record[key]]:
            axes.semilogx(*zip(*used, strict=True), "o-", color=colour, markersize=4, label=label)
    axes.set_ylim(0, 1.4 * axes.get_ylim()[1])
    tidy(axes, f"Counts: {study.verdict}", "unknowns (the smallest are solved directly)")
    if axes.lines:
        axes.legend(frameon=False)
