"""Saved solutions: NumPy archives with a format version."""

import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.runtime.files import replacing
from funcvi.runtime.launcher import launcher_rank
from funcvi.runtime.parallel import Ranks
from funcvi.runtime.streaming import CHUNK_BYTES, Stream, streamed

FORMAT_VERSION = 2
FILE_NAME = "solution.npz"
MAPPED_BYTES = 2**24  # under MPI a larger array stays on disk, and each rank reads its own rows
ZIP_HEADER_BYTES = 30  # which end with the lengths of a member's name and of its extras


@dataclass(frozen=True)
class SavedSolution:
    """A stored iterate. It serves wherever a point does, on the same mesh and element."""

    values: np.ndarray  # the vector; for finite elements, one row of coefficients for each cell
    midpoints: np.ndarray  # of those cells, to recognise the mesh; otherwise empty
    element: str
    status: str
    basis: str = ""
    skews: np.ndarray | None = None  # to recognise the order of each cell's nodes; not in version 1

    def write(self, path: Path, ranks: Ranks | None = None) -> None:
        """With `ranks`, the arrays hold this rank's rows, which rank 0 writes as they come."""
        parts = {key: value for key, value in vars(self).items() if value is not None}
        arrays = {key: parts.pop(key) for key in list(parts) if not isinstance(parts[key], str)}
        parts["format_version"] = 1 if self.skews is None else FORMAT_VERSION

        def write(streams: dict[str, Stream]) -> None:
            with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
                for key, value in parts.items():
                    with archive.open(f"{key}.npy", "w") as member:
                        np.save(member, value)
                for key, (shape, dtype, chunks) in streams.items():
                    with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                        header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                        np.lib.format.write_array_header_1_0(member, header)
                        member.writelines(chunk.tobytes() for chunk in chunks())

        streamed(ranks or Ranks(), arrays, write)


def load_solution(path: str | os.PathLike[str]) -> SavedSolution:
    """Read a saved solution, from its file or from the output folder that holds it."""
    path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    try:
        with path.open("rb") as file, np.load(file) as data:
            version = int(data["format_version"])
            if not 1 <= version <= FORMAT_VERSION:
                raise FuncviError(
                    f"{path} has format version {version}, but this funcvi reads up to version "
                    f"{FORMAT_VERSION}. Upgrade funcvi."
                )
            element, status = str(data["element"]), str(data["status"])
            later = () if version == 1 else (str(data["basis"]), _array(path, data, "skews"))
            values, midpoints = (_array(path, data, key) for key in ("values", "midpoints"))
            return SavedSolution(values, midpoints, element, status, *later)
    except OSError as error:
        raise FuncviError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise FuncviError(
            f"{path} is not a saved solution, or it is damaged. "
            "Use a file from `Result.save` or `funcvi solve --out`."
        ) from None


def _array(path: Path, data: Any, key: str) -> np.ndarray:
    entry, rank = data.zip.getinfo(f"{key}.npy"), launcher_rank()
    if rank is None or entry.file_size < MAPPED_BYTES or entry.compress_type != zipfile.ZIP_STORED:
        return data[key]
    with data.zip.open(entry) as member:
        np.lib.format.read_magic(member)
        shape, is_by_column, dtype = np.lib.format.read_array_header_1_0(member)
        skipped = member.tell()
        while rank == 0 and member.read(CHUNK_BYTES):  # to its end, where the checksum is tested
            pass
    start = entry.header_offset + ZIP_HEADER_BYTES
    start += int(np.fromfile(path, "<u2", 2, offset=start - 4).sum()) + skipped
    return np.memmap(path, dtype, "r", start, shape, "F" if is_by_column else "C")
