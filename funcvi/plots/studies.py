"""Pictures of the studies."""

from collections.abc import Mapping
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from funcvi.plots.adaptivity import adaptation
from funcvi.plots.canvas import COLOURS, Target, line_style, new_figure, save, tidy
from funcvi.runtime.rounding import TINY
from funcvi.studies import Comparison, Refinement
from funcvi.studies.weak_strong import Choice, Trace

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
    figure = new_figure(2, height=4.0 + 0.08 * len(study.runs))
    panels = dict(
        zip(("iteration", "operator_values"), figure.subplots(1, 2, sharey=True), strict=True)
    )
    for index, (run, history) in enumerate(zip(study.runs, study.histories, strict=True)):
        rows = [row for row in history if row["residual"] is not None]
        floor = ROUNDING * max([row["residual"] for row in rows], default=0.0) or TINY
        for key, axes in panels.items():
            x, y = [row[key] for row in rows], [max(row["residual"], floor) for row in rows]
            axes.semilogy(x, y, marker=".", markersize=4, label=run["method"], **line_style(index))
    for axes, name in zip(panels.values(), ("iteration", "operator value"), strict=True):
        axes.set_xscale("symlog", linthresh=1, linscale=0.3)
        axes.set_xlim(left=0)
        tidy(axes, f"Natural residual by {name}", f"{name}s")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.suptitle(f"{study.runs[0]['problem']}, {study.runs[0]['dofs']:,} unknowns")
    save(figure, path)


def weak_against_strong(traces: list[Trace], path: Target) -> None:
    """A column for each method: norms and pairings on every mesh, and iterates on the finest."""
    names = list(dict.fromkeys(trace.method for trace in traces))
    figure = new_figure(len(names), 2, height=3.5)
    grid = figure.subplots(2, len(names), sharey="row", squeeze=False)
    for name, (above, below) in zip(names, grid.T, strict=True):
        mine = sorted((trace for trace in traces if trace.method == name), key=lambda t: -t.cells)
        for index, trace in reversed(list(enumerate(mine))):
            cells, style = (
                f"{trace.cells:,} cells",
                {"linestyle": ["-", "--", ":", "-."][index % 4], "alpha": 1 - 0.3 * min(index, 2)},
            )
            above.loglog(
                trace.steps, trace.norms, color=COLOURS[1], label=f"norm, {cells}", **style
            )
            above.loglog(
                trace.steps,
                trace.pairings,
                color=COLOURS[0],
                linewidth=1.2,
                label=f"pairing, {cells}",
                **style,
            )
        above.set_ylim(1e-6, 3)
        last = mine[0].steps[-1], mine[0].norms[-1]
        above.annotate(f"{last[1]:.2g}", last, (4, 0), textcoords="offset points", va="center")
        above.set_xlim(right=8 * last[0])
        tidy(above, f"{name}\n{mine[0].remark}", "iteration n")
        for index, (step, (t, x)) in reversed(list(enumerate(mine[0].snapshots.items()))):
            below.plot(
                t,
                x,
                color=COLOURS[2 + index % 6],
                linewidth=1.8 / (1 + index / 2),
                label=f"n = {step:,}",
            )
        if any(mine[0].touching):
            below.axhline(mine[0].floor, color="tan", linewidth=5, zorder=0)
            below.set_xlim(right=1.13)
            below.text(1, mine[0].floor, " floor", ha="left", va="center", color="saddlebrown")
        tidy(below, "", "t")
    grid[0, 0].set_ylabel("‖xₙ‖, and the largest |⟨xₙ, cos jπt⟩|, j < 4")
    grid[1, 0].set_ylabel("first component of xₙ(t)")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    grid[0, 0].legend(
        handles[::2] + handles[1::2],
        labels[::2] + labels[1::2],
        ncols=2,
        loc="lower left",
        frameon=False,
        fontsize=9,
    )
    grid[1, -1].legend(frameon=False, ncols=2, loc="lower right")
    figure.suptitle(
        f"{traces[0].problem}: the left sequence tends to 0 only weakly, "
        "the anchored one on the right in norm"
    )
    save(figure, path)


def choice_of_solution(choice: Choice, path: Target) -> None:
    """A panel for each method, with its limits from every start."""
    names = list(dict.fromkeys(limit.method for limit in choice.limits))
    figure = new_figure(2, -(-len(names) // 2), height=3.2)
    for name, axes in zip(
        names, figure.subplots(-(-len(names) // 2), 2, sharey=True).flat, strict=False
    ):
        axes.plot(*choice.anchor, ":", color="grey", label="anchor")
        axes.plot(
            *choice.predicted, color="black", linewidth=6, alpha=0.18, label="nearest solution"
        )
        for index, limit in enumerate(each for each in choice.limits if each.method == name):
            axes.plot(
                *limit.graph,
                ["-", "--", "-."][index % 3],
                color=COLOURS[index],
                label=f"from {limit.start}",
            )
        tidy(axes, name, "t")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.suptitle(
        "positive-part: only the anchored methods, below, end at one predicted solution"
    )
    save(figure, path)
