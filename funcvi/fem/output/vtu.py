"""Sampled fields as VTK's XML files, written a stretch at a time."""

import warnings
from base64 import b64encode
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem.output.sampling import Samples
from funcvi.runtime.files import replacing
from funcvi.runtime.parallel import Ranks
from funcvi.runtime.streaming import Stream, streamed

# VTK's number for each cell, and its vertices in VTK's order.
CELLS = {
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}
# The vertices at the ends of the first vertex's edges, and the order that mirrors the cell.
MIRRORS = {
    "triangle": ([1, 2], [0, 2, 1]),
    "quadrilateral": ([1, 2], [0, 2, 1, 3]),
    "tetrahedron": ([1, 2, 3], [0, 2, 1, 3]),
    "hexahedron": ([1, 2, 4], [0, 2, 1, 3, 4, 6, 5, 7]),
}
TYPES = {"f": "Float64", "i": "Int64", "u": "UInt8"}
HEAD = (
    '<?xml version="1.0"?>\n'
    '<VTKFile type="{0}" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n<{0}>\n'
)


def write_whole(samples: Samples, ranks: Ranks, path: Path) -> None:
    """One file, which rank 0 writes as the others send their parts."""

    def write(streams: dict[str, Stream]) -> None:
        points, cells = (streams[key].shape[0] for key in ("Points/Points", "Cells/types"))
        with replacing(path) as partial, partial.open("wb") as file:
            file.write(HEAD.format("UnstructuredGrid").encode())
            file.write(f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">\n'.encode())
            for section, names in _sections(streams).items():
                file.write(f"<{section}>\n".encode())
                for name in names:
                    stream = streams[f"{section}/{name}"]
                    file.write(f'<DataArray {_described(name, stream)} format="binary">'.encode())
                    _encode(stream, file)
                    file.write(b"</DataArray>\n")
                file.write(f"</{section}>\n".encode())
            file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")

    streamed(ranks, _arrays(samples, ranks), write)


def write_pieces(samples: Samples, ranks: Ranks, path: Path) -> None:
    """A file from each rank that has cells, in a folder beside `path`, which lists them."""
    folder = _folder(path)
    ranks.on_first(lambda: remove_pieces(path))
    with ranks.together():
        if len(samples.cells):
            write_whole(samples, Ranks(), folder / f"{ranks.rank}.vtu")
    writers = np.flatnonzero(np.diff(ranks.offsets(len(samples.cells))))

    def write_list(streams: dict[str, Stream]) -> None:
        lines = []
        for section, names in _sections(streams).items():
            arrays = [f"<PDataArray {_described(n, streams[f'{section}/{n}'])}/>" for n in names]
            lines += [f"<P{section}>", *arrays, f"</P{section}>"] * (section != "Cells")
        lines += [f"<Piece Source={quoteattr(f'{folder.name}/{rank}.vtu')}/>" for rank in writers]
        text = "\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>", ""])
        with replacing(path) as partial:
            partial.write_text(HEAD.format("PUnstructuredGrid") + text, encoding="utf-8")
        if not {f"{rank}.vtu" for rank in writers} <= {each.name for each in folder.glob("*.vtu")}:
            warnings.warn(
                f"Rank 0 cannot see all the files in {folder}, so {path.name} may not open. Copy "
                "them there from the other machines, or write to a folder that all ranks share.",
                stacklevel=1,
            )

    ranks.on_first(lambda: streamed(Ranks(), _arrays(samples, Ranks()), write_list))


def remove_pieces(path: Path) -> None:
    """Those of an earlier run, which would pass for part of this one."""
    folder = _folder(path)
    try:
        for old in [path, *(each for each in folder.glob("*.vtu") if each.stem.isdecimal())]:
            old.unlink(missing_ok=True)
    except OSError as error:
        raise FuncviError(
            f"Cannot replace {error.filename}: {error.strerror}. Remove it, or choose another "
            "output folder."
        ) from None
    with suppress(OSError):  # it stays if it holds anything else
        folder.rmdir()


def _folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}-pieces")


def _arrays(samples: Samples, ranks: Ranks) -> dict[str, np.ndarray]:
    def shaped(values: np.ndarray) -> np.ndarray:
        width = values.shape[1]  # ParaView's vectors have three components
        return values[:, 0] if width == 1 else np.pad(values, ((0, 0), (0, max(3 - width, 0))))

    (code, order), count = CELLS[samples.cell_type], len(samples.cells)
    point, cell = (ranks.offsets(each)[ranks.rank] for each in (len(samples.points), count))
    return {
        "Points/Points": np.pad(samples.points, ((0, 0), (0, 3 - samples.points.shape[1]))),
        "Cells/connectivity": (_right_handed(samples)[:, order].astype(np.int64) + point).ravel(),
        "Cells/offsets": len(order) * (cell + 1 + np.arange(count)),
        "Cells/types": np.full(count, code, np.uint8),
        **{f"PointData/{key}": shaped(values) for key, values in samples.point_data.items()},
        **{f"CellData/{key}": shaped(values) for key, values in samples.cell_data.items()},
    }


def _right_handed(samples: Samples) -> np.ndarray:
    """DOLFINx takes cells of either orientation, but VTK's integrals sum signed volumes."""
    (ends, mirror), cells = MIRRORS.get(samples.cell_type, ([], [])), samples.cells
    if len(ends) != samples.points.shape[1]:
        return cells  # on a curve or a surface the mesh's own orientation stands
    edges = samples.points[cells[:, ends]] - samples.points[cells[:, :1]]
    return np.where(np.linalg.det(edges)[:, None] < 0, cells[:, mirror], cells)


def _sections(streams: dict[str, Stream]) -> dict[str, list[str]]:
    sections: dict[str, list[str]] = {}
    for section, _, name in (key.partition("/") for key in streams):
        sections.setdefault(section, []).append(name)
    return sections


def _described(name: str, stream: Stream) -> str:
    width = "".join(f' NumberOfComponents="{each}"' for each in stream.shape[1:])
    return f'type="{TYPES[stream.dtype.kind]}" Name={quoteattr(name)}{width}'


def _encode(stream: Stream, file: BinaryIO) -> None:
    """Base64 takes three bytes at a time, so what is left over waits for the next chunk."""
    left = (prod(stream.shape) * stream.dtype.itemsize).to_bytes(8, "little")
    for chunk in stream.chunks():
        data = left + chunk.astype(stream.dtype.newbyteorder("<")).tobytes()
        whole = len(data) // 3 * 3
        file.write(b64encode(data[:whole]))
        left = data[whole:]
    file.write(b64encode(left))
