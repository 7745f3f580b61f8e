"""Writing files whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from funcvi.errors import FuncviError


def prepare_folder(folder: Path) -> None:
    """Create `folder`, and make sure now, before any long work, that it can be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FuncviError(
            f"Cannot write to the output folder {folder}: {error.strerror}. Choose another."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to. It takes the place of `path` only if the block completes."""
    prepare_folder(path.parent)
    partial = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise FuncviError(
            f"Cannot write {path}: {error.strerror}. Any earlier file there is unchanged."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
