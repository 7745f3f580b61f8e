"""A user's Python file that defines `problem(mesh)`."""

import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from funcvi.errors import FuncviError, NotConverged
from funcvi.runtime.parallel import places_of


def read_problem_file(path: Path) -> dict[str, Any]:
    """The names that the file defines."""
    if not path.is_file():
        raise FuncviError(f"There is no problem file {path}. Check the path.")
    with suppress(ImportError, RuntimeError):
        import mpi4py.MPI  # noqa: F401  With the wheel, the file's `import dolfinx` needs it first.
    folder = str(path.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # as for a script, its neighbours can be imported
    with blaming(path):
        names = runpy.run_path(str(path), run_name="funcvi_problem")
    if not callable(names.get("problem")):
        raise FuncviError(f"{path} must define a function problem(mesh) that returns a Problem.")
    return names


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
