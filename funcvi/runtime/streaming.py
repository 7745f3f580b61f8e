"""Writing one file on rank 0 from the pieces of all ranks, of which it holds one at a time."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from funcvi.runtime.parallel import Ranks, private_channel

CHUNK_BYTES = 2**22


class Stream(NamedTuple):
    """An array whose rows lie on one rank after another."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: Callable[[], Iterator[np.ndarray]]


def streamed(
    ranks: Ranks, arrays: dict[str, np.ndarray], write: Callable[[dict[str, Stream]], None]
) -> None:
    """Call `write` on rank 0. The other ranks send their rows as it asks for them."""
    counts = ranks.gather_on_first({name: len(rows) for name, rows in arrays.items()})
    channel = private_channel(ranks.comm, "streams") if ranks.size > 1 else ranks.comm

    def stream(name: str) -> Stream:
        own = arrays[name]
        step = max(CHUNK_BYTES // (own.itemsize * max(int(np.prod(own.shape[1:])), 1)), 1)

        def chunks() -> Iterator[np.ndarray]:
            for rank, count in enumerate(counts):
                for start in range(0, count[name], step):
                    wanted = slice(start, start + step)
                    if rank:
                        channel.send((name, wanted), rank)
                    yield channel.recv(source=rank) if rank else own[wanted]

        return Stream((sum(count[name] for count in counts), *own.shape[1:]), own.dtype, chunks)

    with ranks.together():
        if ranks.rank:
            while request := channel.recv(source=0):
                channel.send(arrays[request[0]][request[1]], 0)
            return
        try:
            write({name: stream(name) for name in arrays})
        finally:
            for rank in range(1, ranks.size):
                channel.send(None, rank)
