"""Saved solutions: NumPy archives with a format version."""

import os
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from funcvi.errors import FuncviError
from funcvi.runtime.files import replacing

FORMAT_VERSION = 2
FILE_NAME = "solution.npz"


@dataclass(frozen=True)
class SavedSolution:
    """A stored iterate. It serves wherever a point does, on the same mesh and element."""

    values: np.ndarray  # the vector; for finite elements, one row of coefficients for each cell
    midpoints: np.ndarray  # of those cells, to recognise the mesh; otherwise empty
    element: str
    status: str
    basis: str = ""
    skews: np.ndarray | None = None  # to recognise the order of each cell's nodes; not in version 1

    def write(self, path: Path) -> None:
        with replacing(path) as partial, partial.open("wb") as file:
            parts = {key: value for key, value in vars(self).items() if value is not None}
            np.savez(file, format_version=1 if self.skews is None else FORMAT_VERSION, **parts)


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
            later = () if version == 1 else (str(data["basis"]), data["skews"])
            return SavedSolution(data["values"], data["midpoints"], element, status, *later)
    except OSError as error:
        raise FuncviError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        raise FuncviError(
            f"{path} is not a saved solution, or it is damaged. "
            "Use a file from `Result.save` or `funcvi solve --out`."
        ) from None
