"""A user's generator function as a method."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from funcvi.errors import FuncviError
from funcvi.methods.base import Method, State
from funcvi.problem.oracle import Oracle
from funcvi.runtime.parallel import Vector

REQUIRED = inspect.Parameter.empty


@dataclass(frozen=True)
class FromGenerator(Method):
    """It takes (H, x0, x1) and yields states or plain vectors. The rest are its parameters."""

    generator: Callable[..., Iterator[Any]]

    @property
    def name(self) -> str:
        function = self.generator
        while isinstance(function, partial):
            function = function.func
        return function.__name__.replace("_", "-")

    def parameter_values(self) -> dict[str, Any]:
        try:
            signature = inspect.signature(self.generator)
            taken = signature.bind_partial("H", "x0", "x1").arguments
        except (TypeError, ValueError) as error:
            raise FuncviError(
                f"{self.name} must take H, x0 and x1, and then its parameters by keyword: {error}."
            ) from None
        return {
            name: each.default
            for name, each in signature.parameters.items()
            if name not in taken and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        }

    def with_parameters(self, values: dict[str, Any]) -> Method:
        return FromGenerator(partial(self.generator, **values))

    def objection(self, H: Oracle) -> str | None:
        if missing := [key for key, value in self.parameter_values().items() if value is REQUIRED]:
            return (
                f"{missing[0]} has no value. Give it a default, or use functools.partial or --set"
            )
        return None

    def steps(self, H: Oracle, x0: Vector, x1: Vector) -> Iterator[State]:
        return self.generator(H, x0, x1)
