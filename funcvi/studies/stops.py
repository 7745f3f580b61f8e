"""A paper's own stopping rule."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from funcvi.errors import FuncviError, look_up
from funcvi.methods.base import State
from funcvi.runtime.checks import check_range
from funcvi.solving.result import Result

# Each quantity's key in a row of a history, where `step` is the method's step size.
QUANTITIES = {"step": "move", "error": "error", "residual": "residual"}


@dataclass(frozen=True)
class Stop:
    """A `quantity` below a `bound`, or else a `function` of the last two states."""

    name: str
    quantity: str | None = None
    bound: float = 0.0
    function: Callable[[State, State], Any] | None = None

    @classmethod
    def of(cls, rule: Any) -> "Stop | None":
        if rule is None:
            return None
        if callable(rule):
            return cls(getattr(rule, "__name__", "a function").strip("<>"), function=rule)
        quantity, _, number = str(rule).partition(":")
        try:
            bound = float(number)
        except ValueError:
            raise FuncviError(
                f"stop is {rule!r}. Give step:1e-4, error:1e-3 or residual:1e-6, with any bound, "
                "or a function of the last two states."
            ) from None
        quantity = look_up("stopping rule", quantity, QUANTITIES)
        return cls(f"{quantity}:{bound:g}", quantity, check_range("stop's bound", bound, 0, inf))

    def is_met(self, row: dict[str, Any], before: State | None, state: State) -> bool:
        if self.function is None:
            value = row[QUANTITIES[self.quantity or ""]]
            return value is not None and value < self.bound
        answer = before is not None and self.function(before, state)
        if not isinstance(answer, bool | np.bool_):
            raise FuncviError(
                f"stop must return True or False, but it gave a {type(answer).__name__}. Compare "
                "its measure with a bound."
            )
        return bool(answer)

    def outcome(self, result: Result) -> str:
        """The message of a run that met the rule, or ran out of steps."""
        steps = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
        error = "unknown" if result.error is None else f"about {result.error:.1e}"
        is_solved = result.error is not None and result.error <= result.rtol
        remedy = "Refine the mesh" if is_solved and self.quantity == "error" else "Raise max_iter"
        what = (
            f"met the rule {self.name} after {steps}, which does not show that it has converged."
            if result.status == "stopped"
            else f"did not meet the rule {self.name} in {steps}. {remedy}, or raise the bound."
        )
        return f"{result.method} {what} The relative error is {error}."
