"""What the compiled kernels share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from scipy import sparse

# Index pointer, column indices and values.
type Rows = tuple[Any, Any, Any]


def kernel[F: Callable[..., Any]](function: F) -> F:
    # Not full fastmath: bounds are often infinite, and a NaN must survive.
    options = {"fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(**options)(function)


def unpack(rows: sparse.csr_array) -> Rows:
    """Unsigned indices spare Numba its test for negative ones."""
    return rows.indptr.view(np.uint32), rows.indices.view(np.uint32), rows.data
