"""The tables of a comparison and of a refinement."""

from funcvi.runtime.tables import Column, Table
from funcvi.studies.outcome import Record

# The work of a whole solve, checks included, by its head in a table.
INNER_WORK = {
    "Riesz": "riesz_solves",
    "PDE solves": "pde_solves",
    "cycles": "multigrid_cycles",
    "V-cycles": "v_cycles",
}
OWN_WORK = {"A": "operator_values", "P": "projections"}


def comparison_table(runs: list[Record], notes: list[str]) -> Table:
    starts = [Column("start", "start", [run["start"] for run in runs])] * (
        runs[0]["start"] is not None
    )
    anchors = [None if run["anchor"] == "none" else run["anchor"] for run in runs]
    columns = [
        Column("method", "method", [run["label"] for run in runs]),
        *starts,
        *_work(runs),
        Column("rtol", "" if runs[0]["stop"] else "rtol", _each(runs, "rtol"), ".0e", "", True),
        Column("anchor", "anchor", anchors, "", "none", True),
        Column("residual", "residual", _each(runs, "residual"), ".1e", "", True),
        *_estimates(runs),
        *(_value(runs, key) for key in _keys(runs)),
    ]
    return Table(_title(runs, "{problem}, {dofs:,} unknowns"), columns, notes)


def refinement_table(levels: list[Record], message: str) -> Table:
    columns = [Column("dofs", "unknowns", _each(levels, "dofs"), ","), *_work(levels)]
    if "lipschitz" in levels[0]:
        columns.append(Column("lipschitz", "Lipschitz", _each(levels, "lipschitz"), ".3g"))
    if "estimated_error" in levels[0]:  # that of an adapted mesh
        estimates = _each(levels, key := "estimated_error")
        columns += [Column(key, key, estimates, ".3e", "unknown"), _orders(levels, key)]
    else:
        columns += _estimates(levels)
    for key in _keys(levels):
        columns += [_value(levels, key), *[_orders(levels, key)] * key.endswith("error")]
    head = "{problem}, {method}" + ", rtol {rtol:g}" * (not levels[0].get("stop"))
    return Table(_title(levels, head), columns, [message])


def _title(records: list[Record], head: str) -> str:
    stop = records[0].get("stop")
    return head.format(**records[0]) + (f", until {stop}" if stop else "")


def _each(records: list[Record], key: str) -> list:
    return [record[key] for record in records]


def _keys(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record["values"]))


def _work(records: list[Record]) -> list[Column]:
    """The method's own first, and then what the checks add."""
    steps, whole = _each(records, "iterations"), _each(records, "counts")
    own: list[Record] = [record.get("own_counts") or record["counts"] for record in records]
    seconds = [record.get("own_seconds", record["seconds"]) for record in records]
    columns = [
        Column("status", "status", _each(records, "status")),
        Column("iterations", "iterations", steps, ","),
        *(Column(key, head, _each(own, key), ",") for head, key in OWN_WORK.items()),
        Column("seconds", "seconds", seconds, ".3f"),
    ]
    for head, key in OWN_WORK.items():
        checks = [a[key] - b[key] for a, b in zip(whole, own, strict=True)]
        columns.append(Column(f"check_{key}", f"check {head}", checks, ",", "", True))
    columns += [Column(k, head, _each(whole, k), ",", "", True) for head, k in INNER_WORK.items()]
    cycles = [each["v_cycles"] / max(n, 1) for each, n in zip(whole, steps, strict=True)]
    return [*columns, Column("all_v_cycles_per_step", "per step", cycles, ".1f", "", True)]


def _estimates(records: list[Record]) -> list[Column]:
    errors = _each(records, "error")
    return [
        Column("estimated_error", "est. rel. error", errors, ".1e", "unknown"),
        Column("estimate_is_known", "", [each is not None for each in errors]),
    ]


def _value(records: list[Record], key: str) -> Column:
    values = [record["values"].get(key) for record in records]
    return Column(key, key, values, ".3e" if key.endswith("error") else ".6g")


def _orders(levels: list[Record], key: str) -> Column:
    return Column(f"{key}_order", "order", [level["orders"].get(key) for level in levels], ".2f")
