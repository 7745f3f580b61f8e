"""Collective decisions. The communicator comes from the mesh; nothing here imports MPI."""

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from funcvi.errors import FuncviError

type Vector = NDArray[np.float64]
type Mask = NDArray[np.bool_]
type Indices = NDArray[np.integer[Any]]

SECONDS_TO_AGREE = 10.0
SECONDS_TO_FLUSH = 0.2  # for mpiexec to pass a last message on
SECONDS_BETWEEN_POLLS = 0.001


class Ranks:
    """The processes that share a problem. With one process, every method is trivial."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.size: int = 1 if comm is None else comm.size
        self.rank: int = 0 if comm is None else comm.rank

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, on every rank."""
        return [value] if self.size == 1 else self.comm.allgather(value)

    def gather_on_first(self, value: Any) -> list[Any]:
        """Every rank's value on rank 0, and an empty list elsewhere."""
        return [value] if self.size == 1 else self.comm.gather(value) or []

    def _numbers(self, value: Any) -> Vector:
        # Reducing in rank order gives the same bits, and so the same branches, everywhere.
        numbers = np.empty(self.size)
        self.comm.Allgather(np.array([value], dtype=np.float64), numbers)
        return numbers

    def sum(self, value: Any) -> float:
        return float(value if self.size == 1 else self._numbers(value).sum())

    def sums(self, values: Vector) -> Vector:
        """Entry by entry, in one message."""
        return np.sum(self.gather(values), axis=0)

    def max(self, values: Any) -> float:
        largest = np.asarray(values, float).max(initial=-np.inf)
        return float(largest if self.size == 1 else self._numbers(largest).max())

    def any(self, flags: Any) -> bool:
        mine = bool(np.count_nonzero(flags))  # several times quicker than np.any
        return mine if self.size == 1 else self.sum(mine) > 0

    def all(self, flags: Any) -> bool:
        return not self.any(np.logical_not(flags))

    def dot(self, x: Vector, y: Vector) -> float:
        return self.sum(x @ y)

    def on_first[T](self, action: Callable[[], T]) -> T | None:
        """Run `action` on rank 0 alone; if it raises, every rank does."""
        with self.together():
            return action() if self.rank == 0 else None

    @contextmanager
    def together(self) -> Iterator[None]:
        """An error in the block, on any rank, is raised on all of them."""
        if self.size == 1:
            yield
            return
        channel = private_channel(self.comm, "errors")
        try:
            yield
        except Exception as error:
            if any(getattr(each, "_on_all_ranks", False) for each in (error, error.__cause__)):
                raise
            self._agree(channel, error)
        else:
            self._agree(channel, None)

    def _agree(self, channel: Any, error: Exception | None) -> None:
        mine, failed = np.array([error is not None], dtype=np.int32), np.empty(self.size, np.int32)
        request = channel.Iallgather(mine, failed)
        if error is None:
            request.Wait()
        else:
            self._wait_or_abort(request, error)
        if failed.any():
            first = int(failed.argmax())
            if error is not None:
                vars(error)["_places"] = places_of(error)  # a copy has no traceback
            copy = channel.bcast(_picklable(error) if self.rank == first else None, root=first)
            shared = error if error and self.rank == first else copy
            vars(shared)["_on_all_ranks"] = True
            raise shared

    def _wait_or_abort(self, request: Any, error: Exception) -> None:
        # The others may be waiting for this rank in another collective, and never come.
        # Lower ranks give up sooner, so that just one of them speaks.
        deadline = time.monotonic() + SECONDS_TO_AGREE * (1 + self.rank / self.size)
        while not request.Test():
            if time.monotonic() > deadline:
                file, line, _ = places_of(error)[-1]
                sys.stderr.write(
                    f"funcvi: rank {self.rank} failed at {file}, line {line}, "
                    f"and the others cannot go on. {type(error).__name__}: {error}\n"
                )
                sys.stderr.flush()
                time.sleep(SECONDS_TO_FLUSH)
                self.comm.Abort(2)
            time.sleep(SECONDS_BETWEEN_POLLS)


def places_of(error: BaseException) -> list[tuple[str, int | None, str | None]]:
    """The file, number and text of each line that the error came through, on whichever rank."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [(frame.filename, frame.lineno, frame.line) for frame in frames]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno, error.text))
    return places + getattr(error, "_places", [])


def _picklable(error: Exception | None) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        copy = FuncviError(f"{type(error).__name__}: {error}")
        vars(copy)["_places"] = getattr(error, "_places", [])
        return copy


@cache
def _channel_key(comm_type: Any, purpose: str) -> int:
    return comm_type.Create_keyval(delete_fn=lambda comm, key, channel: channel.Free())


def private_channel(comm: Any, purpose: str) -> Any:
    """A duplicate of `comm`, freed with it, whose messages match no others."""
    comm_type: Any = type(comm)
    key = _channel_key(comm_type, purpose)
    if comm.Get_attr(key) is None:
        comm.Set_attr(key, comm.Dup())
    return comm.Get_attr(key)
