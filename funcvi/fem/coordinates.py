"""A user's function of the coordinates: of x[0], x[1] and x[2], or on an interval of t alone."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np


def of_coordinates(f: Callable[[np.ndarray], Any], mesh: Any, width: int = 1) -> Any:
    """`f` as a function of three rows of coordinates. It has `width` values at each point."""

    def either_way(x: np.ndarray) -> Any:
        def fits(values: Any) -> bool:
            return np.size(values) == width * x.shape[1] and np.shape(values)[-1:] == x.shape[1:]

        with suppress(Exception), np.errstate(all="ignore"):
            if fits(values := f(x.copy())) or np.shape(values) == ():
                return values
        values = f(x[0].copy())
        return values if fits(values) else f(x)  # which shows what is wrong with it

    return either_way if mesh.geometry.dim == 1 else f
