"""Whether forces of constraints cancel, which proves that the constraints contradict."""

from collections.abc import Callable

import numpy as np

from funcvi.runtime.parallel import Ranks, Vector

# Forces below one of these shares of the largest are left out, as no part of the proof.
NEGLIGIBLE = 10.0 ** -np.arange(2, 16, 2)
CANCELLED = 1e-3
TOO_THIN = (
    "The set is empty, or its points are so far away that rounding cannot tell. "
    "Relax a constraint, or scale the unknowns to similar sizes."
)


def cancel_on_each_unknown(
    sizes: Vector, sums: Callable[[np.ndarray], tuple[Vector, Vector]], ranks: Ranks
) -> bool:
    """`sums` gives the net and the gross force on each unknown, of the chosen forces.

    A small norm of the net proves too little. With x₁ ≥ 1, x₂ ≥ 2x₁ and so on, the forces halve
    along the chain, and only the last and smallest is left over.
    """
    largest = ranks.max(sizes)
    for share in NEGLIGIBLE:
        net, gross = sums(sizes > share * largest)
        if ranks.all(np.abs(net) <= CANCELLED * gross):
            return True
    return False
