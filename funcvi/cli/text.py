"""Summaries for people, and JSON for programs."""

import json
from math import isfinite
from typing import Any

from funcvi.runtime.tables import Column, Table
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


def catalogue(listing: dict[str, list[dict[str, Any]]]) -> str:
    columns = [
        Column(key, head, [problem[key] for problem in listing["problems"]], style)
        for key, head, style in (
            ("name", "problem", ""),
            ("summary", "what it is", ""),
            ("n", "n", "d"),
        )
    ]
    lines = [
        Table("", columns).text(),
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
