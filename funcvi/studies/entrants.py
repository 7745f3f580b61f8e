"""The methods and the starts of a study, each with its label."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from funcvi.errors import FuncviError, look_up
from funcvi.methods.registry import NAMES, build
from funcvi.methods.tuning import shared_out
from funcvi.spaces.base import Space
from funcvi.studies.outcome import Settings


def labelled_methods(methods: Any, settings: Settings) -> dict[str, Settings]:
    """From one method, several, or a dict by label. Each gets its share of the parameters."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    given = list(methods.values() if isinstance(methods, Mapping) else methods)
    if not given:
        raise FuncviError("There are no methods to compare. Name at least one.")
    runs = [replace(settings, method=each) for each in given]
    if settings.parameters:
        shares = shared_out([look_up("method", m, NAMES) for m in given], settings.parameters)
        runs = [replace(run, parameters=own) for run, own in zip(runs, shares, strict=True)]
    labels = map(str, methods) if isinstance(methods, Mapping) else _labels(given)
    return dict(zip(_distinct(list(labels)), runs, strict=True))


def _labels(methods: list[Any]) -> list[str]:
    """Their names, with the numbers and words in which those of one name differ."""
    names = [
        look_up("method", m, NAMES) if isinstance(m, str) else build(m).name if m else "default"
        for m in methods
    ]
    values = [build(each).parameter_values() if each else {} for each in methods]
    plain = [{k: v for k, v in own.items() if isinstance(v, Real | str | None)} for own in values]
    labels = []
    for name, own in zip(names, plain, strict=True):
        alike = [other for each, other in zip(names, plain, strict=True) if each == name]
        keys = [key for key in own if any(other.get(key) != own[key] for other in alike)]
        labels.append(", ".join([name, *(f"{key}={own[key]}" for key in keys)]))
    return labels


def _distinct(labels: list[str]) -> list[str]:
    totals = Counter(labels)
    return [
        label if totals[label] == 1 else f"{label} ({labels[: index + 1].count(label)})"
        for index, label in enumerate(labels)
    ]


def by_label(items: Any, what: str) -> dict[str, Any]:
    """From a dict by label; or from one item or a list of them, which are numbered."""
    if not isinstance(items, Mapping):
        is_several = isinstance(items, list | tuple) or getattr(items, "ndim", 0) == 2
        items = dict(enumerate(items if is_several else [items], start=1))
    if not items:
        raise FuncviError(f"There are no {what}. Give at least one, or leave them out.")
    return dict(zip(_distinct([str(label) for label in items]), items.values(), strict=True))


def two_starts(start: Any, space: Space, label: str) -> tuple[Any, Any]:
    """x0 and x1, checked. A tuple of two is that pair, unless it is one point of the space."""
    is_pair = isinstance(start, tuple) and len(start) == 2
    if is_pair and all(isinstance(each, Real) for each in start):
        V = getattr(space, "V", None)
        is_pair = (space.size,) != (2,) if V is None else tuple(np.ravel(V.value_shape)) != (2,)
    pair = start if is_pair else (start, None)
    for each in pair:
        if each is not None:
            space.start(each, f"The start {label}")
    return pair
