"""The parameters of a named method, for callers that have only names and values."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from funcvi.errors import FuncviError, look_up
from funcvi.methods.base import FromGenerator, Method
from funcvi.methods.registry import build


def parameters_of(name: str) -> dict[str, Any]:
    """With their defaults."""
    method = build(name)
    if isinstance(method, FromGenerator) or not is_dataclass(method):
        return {}
    return {each.name: getattr(method, each.name) for each in fields(method) if each.init}


def tuned(name: str, values: dict[str, Any]) -> Method:
    """With at least one value."""
    method: Any = build(name)
    [values] = shared_out([name], values)
    for each in fields(method):
        value, is_switch = values.get(each.name), each.type in (bool, bool | None)
        if value is not None and is_switch != isinstance(value, bool):
            wanted = "true or false" if is_switch else "a value other than true or false"
            raise FuncviError(f"{each.name} of {name} takes {wanted}.")
    return replace(method, **values)


def shared_out(names: list[str], values: dict[str, Any]) -> list[dict[str, Any]]:
    """For each method, its own values. A key goes to all that have it; NAME.KEY goes to one."""
    known = {name: parameters_of(name) for name in names}
    shares: dict[str, dict[str, Any]] = {name: {} for name in names}
    for given in sorted(values, key=lambda each: "." in each):
        owner, _, key = given.rpartition(".")
        takers = [look_up("method in this run", owner, names)] if owner else list(known)
        choices = dict.fromkeys(each for name in takers for each in known[name])
        key = look_up(f"parameter of {' or '.join(takers)}", key, choices)
        for name in takers:
            if key in known[name]:
                shares[name][key] = values[given]
    return [shares[name] for name in names]
