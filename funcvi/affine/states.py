"""Matrices that go through a state, such as a PDE's. They are full, but sparse beside it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from funcvi.linalg.matrix import Matrix
from funcvi.linalg.routes import transposed
from funcvi.runtime.parallel import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class StateMap:
    """A change dx of the unknown changes the state by dy, with by_state dy + by_control dx = 0."""

    source: object  # maps from one source have the same state
    by_state: Matrix
    by_control: Matrix
    kinds: Indices  # of the state's unknowns; −1 where they cannot change
    state: Callable[[Vector], Vector]
    change: Callable[[Vector], Vector]  # dy, which a difference of states could lose in rounding

    @cached_property
    def adjoint(self) -> tuple[Matrix, Matrix]:
        return transposed(self.by_state), transposed(self.by_control)


@dataclass(frozen=True)
class HessianBlocks:
    """The parts of a Jacobian that involve a state: mostly an objective's second derivatives."""

    map: StateMap
    by_states: Matrix | None = None
    mixed: Matrix | None = None  # a row for each of the state's unknowns
    rows: Mask | None = None  # a player's own unknowns, if not all
    direct: Matrix | None = None  # the operator's own derivative by the state

    def scaled(self, factor: float) -> "HessianBlocks":
        parts = self.by_states, self.mixed, self.direct
        pure, mixed, direct = (each and each.scaled(factor) for each in parts)
        return replace(self, by_states=pure, mixed=mixed, direct=direct)


class ReducedMatrix(Matrix):
    """`rows` hold only the sparse part. `product` is that with the whole matrix."""

    def __init__(
        self, local: Matrix, hessians: list[HessianBlocks], product: Callable[[Vector], Vector]
    ) -> None:
        super().__init__(local.rows, local.halo)
        self.local, self.hessians, self._product = local, hessians, product
        self.is_symmetric = local.is_symmetric and all(
            each.rows is None and each.direct is None for each in hessians
        )

    def __matmul__(self, x: Vector) -> Vector:
        return self._product(x)

    def scaled(self, factor: float) -> "ReducedMatrix":
        hessians = [each.scaled(factor) for each in self.hessians]
        return ReducedMatrix(self.local.scaled(factor), hessians, lambda x: factor * (self @ x))

    def plus(self, other: Matrix, factor: float = 1.0) -> "ReducedMatrix":
        other = other.scaled(factor)
        hessians = self.hessians + (other.hessians if isinstance(other, ReducedMatrix) else [])
        return ReducedMatrix(self.local.plus(other), hessians, lambda x: self @ x + other @ x)
