"""A user's Python file that defines `problem(mesh)` or `problem(n)`."""

import codecs
import runpy
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from funcvi.errors import FuncviError, NotConverged
from funcvi.runtime.form_cache import watched_compiler
from funcvi.runtime.parallel import places_of

BYTE_ORDER_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE


def read_problem_file(path: Path) -> dict[str, Any]:
    """The names that the file defines."""
    if not path.is_file():
        raise FuncviError(f"There is no problem file {path}. Check the path.")
    _check_source(path)
    with suppress(ImportError, RuntimeError):
        import mpi4py.MPI  # noqa: F401  With the wheel, the file's `import dolfinx` needs it first.
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # as for a script, its neighbours can be imported
    with blaming(path), watched_compiler():
        names = runpy.run_path(str(path), run_name="funcvi_problem")
    if not callable(names.get("problem")):
        raise FuncviError(
            f"{path} must define a function problem(mesh) or problem(n) that returns a Problem."
        )
    return names


def _check_source(path: Path) -> None:
    """Refuse in one line what Python cannot read. Its own words for a wrong encoding mislead."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise FuncviError(f"Cannot read the problem file {path}: {error.strerror}.") from None
    remedy = "Save it as plain text in UTF-8."
    if b"\0" in source:
        width = 32 if b"\0\0\0" in source[:8] else 16
        is_wide = source.startswith(BYTE_ORDER_MARKS) or b"\0" in source[:2]
        cause = f"is in UTF-{width}" if is_wide else "holds null bytes"
        raise FuncviError(f"{path} {cause}, which Python does not read. {remedy}")
    try:
        with warnings.catch_warnings(action="ignore"):  # they come again when it runs
            compile(source, str(path), "exec")
    except (SyntaxError, ValueError) as error:
        raise FuncviError(_syntax_message(path, source, error, remedy)) from None


def _syntax_message(path: Path, source: bytes, error: Exception, remedy: str) -> str:
    try:
        decode_source(source)
    except (SyntaxError, UnicodeError):
        return f"{path} is not in UTF-8, and does not declare its true encoding. {remedy}"
    line = f", line {number}" if (number := getattr(error, "lineno", None)) else ""
    return f"{path}{line}: {type(error).__name__}: {getattr(error, 'msg', error)}"


@contextmanager
def blaming(path: Path | None) -> Iterator[None]:
    """An error that passed through the file becomes a `FuncviError` that shows its line."""
    try:
        yield
    except NotConverged:
        raise
    except Exception as error:
        mine = [place for place in places_of(error) if place[0] == str(path)]
        if not mine:
            raise
        _, number, line = mine[-1]
        cause = error if isinstance(error, FuncviError) else f"{type(error).__name__}: {error}"
        raise FuncviError(f"{path}, line {number}: {(line or '').strip()}\n{cause}") from error
