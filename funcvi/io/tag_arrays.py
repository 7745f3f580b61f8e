"""Which of the arrays on a file's cells are tags, and which are identifiers or results."""

import re
from enum import Enum, auto

import numpy as np

from funcvi.io.listing import warn

FROM_GMSH = ("gmsh:physical", "name_to_read")  # what meshio and the FEniCS tutorials call them
# Both are matched against the end of a name, in lower case and with a blank before each word.
TAG_NAME = re.compile(
    r"(tag|mark|marker|material|region|domain|physical|group|label|boundary|boundarie|facet"
    r"| (mat|ref|reference|block|part|zone|layer|phase|attribute|entity|object|surface|subset)"
    r"|name to read|mesh function|^ cell|^ f)s?( ?(ids?|index|numbers?|\d+))?$"
)
BOOKKEEPING_NAME = re.compile(
    r"((rank|partition|ghost|owner|geometrical| proc|process|processor| pid|level|dim tag"
    r"|ghost type|cell type)s?( ?(ids?|index|numbers?))?"
    r"|(global|original|pedigree|element|elem|cell) ?(id|index|indice|number|num)s?"
    r"|^ (ids?|gid|index))$"
)
# The ends of the integer types, with which FEniCS and meshio fill what is not marked.
FILLERS = (-(2.0**63), -(2.0**31), 2.0**31 - 1, 2.0**31, 2.0**32 - 1, 2.0**32, 2.0**63, 2.0**64)
FEW_CELLS = 3  # so few may well be a group each


class Context(Enum):
    TAGS = auto()  # the file or the user says that these are tags
    MESH = auto()
    RESULTS = auto()


def as_tags(values: np.ndarray) -> np.ndarray | None:
    """Whole numbers with -1 for what is not marked, or None if the values are no such numbers."""
    if values.dtype.kind not in "iufb":
        return None
    reals = values.astype(np.float64).ravel()
    reals[np.isnan(reals) | np.isin(reals, FILLERS)] = -1
    if (np.abs(reals) >= 2**31).any() or (reals != np.round(reals)).any():
        return None
    return reals.astype(np.int64)


def chosen(arrays: dict[str, np.ndarray], context: Context) -> dict[str, np.ndarray]:
    """The tag sets among arrays that have one value for each cell."""
    whole = {name: tags for name, each in arrays.items() if (tags := as_tags(each)) is not None}
    for name in sorted(arrays.keys() - whole.keys()):
        if arrays[name].dtype.kind in "iu" and _is_called(name, TAG_NAME):
            warn(f"The cell data '{name}' exceed the 32 bits of DOLFINx's tags, and are left out.")
    if context is Context.TAGS and len(whole) == 1 and "gmsh:geometrical" not in whole:
        return whole
    whole = {name: each for name, each in whole.items() if not _is_called(name, BOOKKEEPING_NAME)}
    named = {name: each for name, each in whole.items() if _is_called(name, TAG_NAME)}
    if context is Context.RESULTS:  # 'f' is also what DOLFINx calls a function
        return {name: each for name, each in named.items() if name != "f" and _varies(each)}
    if context is Context.TAGS:
        return _beside(named, whole)
    likely = {
        name: tags
        for name, tags in whole.items()
        if arrays[name].dtype.kind != "f" and len(np.unique(tags)) < max(len(tags), FEW_CELLS + 1)
    }
    varying = [name for name, tags in whole.items() if _varies(tags)]
    if varying and not (named or likely):
        warn(
            f"The cell data {varying} look like results or identifiers, and are not taken for "
            "groups. If they are tags, give the mesh file as `tags` too."
        )
    return _beside(named, likely)


def _beside(named: dict[str, np.ndarray], others: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The named tags, and others that mark only what these do not, as lines beside triangles."""
    if not named:
        return others
    is_marked = np.any([tags > 0 for tags in named.values()], axis=0)
    apart = {n: tags for n, tags in others.items() if tags[is_marked].max(initial=0) <= 0}
    return named | {name: tags for name, tags in apart.items() if _varies(tags)}


def _varies(tags: np.ndarray) -> bool:
    return bool((tags != tags[:1]).any())


def _is_called(name: str, pattern: re.Pattern[str]) -> bool:
    if re.fullmatch(r"f_\d+", name):  # old FEniCS calls a function so, and a mesh function 'f'
        return False
    words = re.findall(r"[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+|\d+", name)
    return bool(pattern.search("".join(f" {word.lower()}" for word in words)))
