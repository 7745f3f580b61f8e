"""Expressions of Functions that hold infinity."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients

from funcvi.errors import FuncviError
from funcvi.fem.forms.replacing import replaced
from funcvi.runtime.parallel import Ranks

STAND_IN, TRACE_OF_STAND_IN = 1e300, 1e280


def with_usable_infinities(name: str, expression: Any) -> Any:
    """Compiled code multiplies each coefficient by a basis function, and 0 · ∞ is NaN."""
    replacements = {}
    for each in extract_coefficients(expression):
        if not isinstance(each, fem.Function):
            raise FuncviError(f"{name} holds a ufl.Coefficient without values. Use fem.Function.")
        ranks = Ranks(each.function_space.mesh.comm)
        if ranks.any(np.isnan(each.x.array)):
            raise FuncviError(f"{name} uses a Function that holds NaN. Check its values.")
        if ranks.any(np.isinf(each.x.array)):
            finite = each.copy()
            np.nan_to_num(finite.x.array, copy=False, posinf=STAND_IN, neginf=-STAND_IN)
            replacements[each] = _restored(finite)
    return replaced(expression, replacements)


def _restored(value: Any) -> Any:
    """Infinite again wherever the stand-in has had a share in it."""
    if value.ufl_shape:
        rest = (slice(None),) * (len(value.ufl_shape) - 1)
        return ufl.as_tensor([_restored(value[i, *rest]) for i in range(value.ufl_shape[0])])
    return ufl.conditional(abs(value) > TRACE_OF_STAND_IN, np.inf * value, value)
