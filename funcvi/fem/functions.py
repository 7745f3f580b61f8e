"""New functions that share MPI communicators, of which a process has only about 2,000.

Each new `Function` or space takes some, but a copy takes none. An original lives as long as any
of its copies does.
"""

from typing import Any
from weakref import WeakValueDictionary

from dolfinx import fem

from funcvi.fem.forms.assembly import assign
from funcvi.runtime.parallel import Ranks, Vector

_ORIGINALS: WeakValueDictionary[Any, Any] = WeakValueDictionary()


def new_function(V: Any, x: Vector) -> Any:
    """With these owned coefficients."""
    original = _shared(V.mesh, id(V), lambda: fem.Function(V))
    function = original.copy()
    function._original = original
    return assign(function, x)


def space_on(mesh: Any, element: Any) -> Any:
    return _shared(mesh, (id(mesh), element), lambda: fem.functionspace(mesh, element))


def _shared(mesh: Any, key: Any, make: Any) -> Any:
    """Making one is collective, and the ranks may have dropped theirs at different times."""
    known = _ORIGINALS.get(key)
    if Ranks(mesh.comm).any(known is None):
        known = _ORIGINALS[key] = make()
    return known
