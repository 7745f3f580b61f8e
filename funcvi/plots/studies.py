"""Pictures of a refinement and of a comparison."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from funcvi.plots.adaptivity import adaptation
from funcvi.plots.canvas import COLOURS, Target, line_style, new_figure, save, tidy
from funcvi.runtime.rounding import TINY
from funcvi.studies import Comparison, Refinement

ROUNDING = 1e-16  # a residual of zero is drawn at this share of the largest
FAINT = 0.5


def refinement(studies: Refinement | Mapping[str, Refinement], path: Target) -> None:
    """Counts, inner work and errors against the unknowns, for one study or several by label.

    An adaptive study shows its mesh, and its error beside uniform refinement. Call it on all ranks.
    """
    if hasattr(studies, "uniform_levels"):
        return adaptation(studies, path)
    if isinstance(studies, Refinement):
        studies = {studies.levels[0]["method"]: studies}
    first = next(iter(studies.values())).levels[-1]
    errors = [key for key in first["values"] if key in first["orders"]] if len(studies) == 1 else []
    has_cycles = any(r["counts"]["v_cycles"] for study in studies.values() for r in study.levels)
    figure = new_figure(1 + has_cycles + bool(errors), height=4.0 + 0.12 * len(studies))
    counts, *others = figure.subplots(1, 1 + has_cycles + bool(errors), squeeze=False)[0]
    for index, (label, study) in enumerate(studies.items()):
        style = {**line_style(index), "marker": "o", "markersize": 4}
        dofs, steps = ([r[key] for r in study.levels] for key in ("dofs", "iterations"))
        counts.loglog(dofs, steps, label=f"{label}: {study.verdict}", **style)
        for record in study.levels:
            if not record["converged"]:
                counts.annotate(
                    "not converged",
                    (record["dofs"], record["iterations"]),
                    (0, 6),
                    textcoords="offset points",
                    ha="right",
                    size=8,
                )
        if has_cycles:
            _inner_work(others[0], study, style)
        for number, key in enumerate(errors):
            label = f"{key}, order {first['orders'][key]:.2f}"
            values = [r["values"][key] for r in study.levels]
            others[-1].loglog(dofs, values, "o-", color=COLOURS[number], label=label)
    low, high = counts.get_ylim()
    counts.set_ylim(low / 2, high * 2)
    counts.yaxis.set(
        major_locator=LogLocator(subs=(1, 3)),
        major_formatter=ScalarFormatter(),
        minor_formatter=NullFormatter(),
    )
    tidy(counts, "Iterations", "unknowns")
    if has_cycles:
        others[0].set_xlim(counts.get_xlim())
        others[0].set_ylim(0, 1.5 * others[0].get_ylim()[1])
        tidy(
            others[0],
            "V-cycles per iteration",
            "unknowns (the smallest are solved directly)",
        )
        keys = [
            Line2D(
                [], [], color="grey", marker="o", markersize=4, markerfacecolor=fill, alpha=alpha
            )
            for fill, alpha in ((None, 1.0), ("white", FAINT))
        ]
        others[0].legend(keys, ["all work", "in solves with bounds"], frameon=False)
    if errors:
        tidy(others[-1], "Error", "unknowns")
        others[-1].legend(frameon=False)
    figure.legend(
        *counts.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=1 + has_cycles,
        frameon=False,
    )
    figure.suptitle(first["problem"])
    save(figure, path)


def _inner_work(axes: Any, study: Refinement, style: dict[str, Any]) -> None:
    faint = {**style, "markerfacecolor": "white", "alpha": FAINT}
    for key, look in ("v_cycles_per_step", faint), ("all_v_cycles_per_step", style):
        used = [record for record in study.levels if record[key]]
        axes.semilogx([r["dofs"] for r in used], [r[key] for r in used], **look)


def comparison(study: Comparison, path: Target) -> None:
    """The natural residual, where it was checked, by iteration and by operator value."""
    figure = new_figure(2, height=4.0 + 0.1 * len(study.runs) + 0.3 * len(study.notes))
    panels = dict(
        zip(("iteration", "operator_values"), figure.subplots(1, 2, sharey=True), strict=True)
    )
    for index, (run, history) in enumerate(zip(study.runs, study.histories, strict=True)):
        rows = [row for row in history if row["residual"] is not None]
        floor = ROUNDING * max([row["residual"] for row in rows], default=0.0) or TINY
        label = run["method"] + f", anchor: {run['anchor']}" * (run["anchor"] != "none")
        label += " (error unknown)" * (run["error"] is None)
        for key, axes in panels.items():
            x, y = [row[key] for row in rows], [max(row["residual"], floor) for row in rows]
            axes.semilogy(x, y, marker=".", markersize=4, label=label, **line_style(index))
    for axes, name in zip(panels.values(), ("iteration", "operator value"), strict=True):
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(left=0)
        tidy(axes, f"Natural residual by {name}", f"{name}s")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    head = f"{study.runs[0]['problem']}, {study.runs[0]['dofs']:,} unknowns"
    figure.suptitle("\n".join([head, *(fill(note, 120) for note in study.notes)]), size="medium")
    save(figure, path)
