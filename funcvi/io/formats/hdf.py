"""HDF5 files, on which XDMF, MED and newer Exodus files are built."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem.compat import import_h5py

SIGNATURE = b"\x89HDF\r\n\x1a\n"
BEST_COMPRESSION = 2000  # gzip reaches about 1,000


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    h5py = import_h5py()
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open" in str(error):
            raise FuncviError(f"{path.name} is open for writing. Close it first") from None
        if isinstance(error, PermissionError):
            raise FuncviError(f"{path.name} may not be read. Check its permissions") from None
        raise ValueError(f"{path.name} does not open as HDF5 ({error})") from None
    with file:
        try:
            yield file
        except RuntimeError as error:  # h5py's word for a failed checksum
            raise ValueError(str(error)) from None


def values(dataset: Any) -> np.ndarray:
    """HDF5 would make up whatever part of a data set was never written."""
    if not hasattr(dataset, "dtype"):
        raise ValueError(f"{dataset.name} is no array")
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    if not all(map(import_h5py().h5z.filter_avail, filters)):
        raise FuncviError("its data are compressed with an HDF5 plugin. Save them with gzip")
    held = dataset.id.get_storage_size() * (BEST_COMPRESSION if filters else 1)
    if dataset.nbytes > held and not dataset.is_virtual:
        raise ValueError(f"it announces {dataset.size} numbers for {dataset.name}, but holds fewer")
    return np.asarray(dataset[()])
