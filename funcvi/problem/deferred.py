"""Elements of the space whose Riesz solve has been put off."""

from dataclasses import dataclass

from funcvi.runtime.parallel import Vector


@dataclass(frozen=True, eq=False)
class Deferred:
    """`vector` plus the Riesz representative of `functional`. It adds and scales as a vector does.

    So w − τ·A(w) reaches the projection unsolved, and A(w) − A(y) as a difference of functionals.
    """

    vector: Vector
    functional: Vector

    __array_ufunc__ = None  # so that an array on the left of an operation comes here

    def __add__(self, other: "Deferred | Vector") -> "Deferred":
        if isinstance(other, Deferred):
            return Deferred(self.vector + other.vector, self.functional + other.functional)
        return Deferred(self.vector + other, self.functional)

    def __sub__(self, other: "Deferred | Vector") -> "Deferred":
        if isinstance(other, Deferred):
            return Deferred(self.vector - other.vector, self.functional - other.functional)
        return Deferred(self.vector - other, self.functional)

    def __rsub__(self, other: Vector) -> "Deferred":
        return Deferred(other - self.vector, -self.functional)

    def __mul__(self, factor: float) -> "Deferred":
        return Deferred(factor * self.vector, factor * self.functional)

    __radd__ = __add__
    __rmul__ = __mul__
