"""Summaries and tables for people, and JSON for programs."""

import json
from math import isfinite
from typing import Any

from funcvi.studies import Comparison, Refinement
from funcvi.studies.outcome import Record


def to_json(data: Any) -> str:
    """Strict JSON: NaN and infinity become null."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(each) for key, each in value.items()}
        if isinstance(value, list):
            return [plain(each) for each in value]
        return None if isinstance(value, float) and not isfinite(value) else value

    return json.dumps(plain(data), indent=2)


def table(rows: list[dict[str, str]], left: int = 0) -> str:
    """Columns by key; the first `left` of them are flush left."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [[key.strip() for key in keys], *([row.get(key, "") for key in keys] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    pad = [str.ljust if index < left else str.rjust for index in range(len(keys))]
    return "\n".join(
        "  ".join(f(cell, width) for f, cell, width in zip(pad, line, widths, strict=True)).rstrip()
        for line in lines
    )


def summary(record: Record) -> str:
    verdict = "converged" if record["converged"] else f"NOT CONVERGED ({record['status']})"
    steps = f"{record['iterations']:,} iteration{'s' * (record['iterations'] != 1)}"
    work = [
        f"{key.replace('_', ' ')} {count:,}" for key, count in record["counts"].items() if count
    ]
    rows = {
        "residual": "{residual:.2e} (tolerance {tolerance:.2e}, rtol {rtol:g})".format(**record),
        "estimated error": _error(record) + ", relative" * (record["error"] is not None),
        "work": ", ".join(work),
        **{key: f"{value:.6g}" for key, value in record["values"].items()},
    }
    width = max(map(len, rows))
    head = "{problem}, {dofs:,} unknowns: {method} {0} after {1}, {seconds:.2f} s"
    head = head.format(verdict, steps, **record)
    return "\n".join([head, *(f"  {key:{width}}  {value}" for key, value in rows.items())])


def _error(record: Record) -> str:
    return "unknown" if record["error"] is None else f"{record['error']:.1e}"


def _work(record: Record) -> dict[str, str]:
    counts = record["counts"]
    return {
        "iterations": f"{record['iterations']:,}"
        + ("" if record["converged"] else f" ({record['status']})"),
        "A": f"{counts['operator_values']:,}",
        "P": f"{counts['projections']:,}",
        "Riesz": f"{counts['riesz_solves']:,}",
        **({"PDE solves": f"{counts['pde_solves']:,}"} if counts["pde_solves"] else {}),
        "cycles": f"{counts['multigrid_cycles']:,}",
        "V-cycles": f"{counts['v_cycles']:,}",
        "per step": f"{counts['v_cycles'] / max(record['iterations'], 1):.1f}",
        "seconds": f"{record['seconds']:.2f}",
    }


def refinement_table(study: Refinement) -> str:
    rows = []
    for record in study.levels:
        row = {"unknowns": f"{record['dofs']:,}", **_work(record)}
        estimate = {key: record[key] for key in ["estimated_error"] if key in record}
        for index, (key, value) in enumerate((estimate | record["values"]).items()):
            style = ".3e" if key.endswith("error") else ".6g"
            row[key] = "unknown" if value is None else format(value, style)
            if key.endswith("error"):
                order = record["orders"].get(key)
                row["order" + " " * index] = "" if order is None else f"{order:.2f}"
        rows.append(row)
    head = "{problem}, {method}, rtol {rtol:g}".format(**study.levels[0])
    return "\n".join([head, table(rows), study.message])


def comparison_table(study: Comparison) -> str:
    rows = [
        {
            "method": run["method"],
            **_work(run),
            "rtol": f"{run['rtol']:.0e}",
            "anchor": run["anchor"],
            "residual": f"{run['residual']:.1e}",
            "estimated error": _error(run),
            **{key: f"{value:.4g}" for key, value in run["values"].items()},
        }
        for run in study.runs
    ]
    head = "{problem}, {dofs:,} unknowns".format(**study.runs[0])
    return "\n".join([head, table(rows, left=1), *study.notes])


def catalogue(listing: dict[str, list[dict[str, Any]]]) -> str:
    problems = [
        {"problem": p["name"], "what it is": p["summary"], "n": str(p["n"])}
        for p in listing["problems"]
    ]
    lines = [
        table(problems, left=2),
        "",
        "methods (A is an operator value, P a projection; --set changes a parameter)",
    ]
    for method in listing["methods"]:
        lines.append(
            f"{method['name']}: {method['cost']} a step; default rtol {method['default_rtol']:g}"
        )
        lines.append(f"    assumes: {method['assumes']}\n    converges {method['converges']}")
        if defaults := [f"{key}={value}" for key, value in method["parameters"].items()]:
            lines.append(f"    parameters: {', '.join(defaults)}")
    return "\n".join(lines)
