"""The list of groups that funcvi adds to its own XDMF files, where tags alone would lose some."""

import json

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.formats.xdmf_items import Node
from funcvi.io.listing import Label

GROUPS, GROUPS_VERSION, LABELS = "funcvi groups", 1, "labels"


def listed_groups(grid: Node, arrays: dict[str, np.ndarray]) -> dict[Label, np.ndarray] | None:
    """The rows of each group, if the grid has such a list."""
    for each in grid.children("Information"):
        if each.get("Name") == GROUPS:
            listed = json.loads(each.text)
            if listed["format_version"] > GROUPS_VERSION:
                raise FuncviError("a later version of funcvi has written it. Upgrade funcvi")
            return {
                Label(number, name, tag_set): np.flatnonzero(np.isin(arrays[LABELS], labels))
                for _, number, name, tag_set, labels in listed["groups"]
            }
    return None
