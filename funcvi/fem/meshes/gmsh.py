"""Gmsh's formats 2.2 and 4.1, text and binary.

meshio is not used here: it keeps one group of an entity that is in several, and fails on a file in
which only some entities have a group.
"""

import re
import warnings
from collections import defaultdict

import numpy as np

from funcvi.errors import FuncviError
from funcvi.fem.meshes.raw import SHAPES, Block, RawMesh, from_blocks

_TYPES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 23: 15},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 36: 16, 37: 25},
    "tetrahedron": {4: 4, 11: 10, 29: 20, 30: 35},
    "hexahedron": {5: 8, 17: 20, 12: 27, 92: 64},
    "prism": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
ELEMENTS = {code: (shape, n) for shape, codes in _TYPES.items() for code, n in codes.items()}


class Numbers:
    """The numbers of one section, read in order."""

    def __init__(self, body: bytes, is_binary: bool, size: int) -> None:
        self._is_binary, self._at = is_binary, 0
        self._types = {"int": "<i4", "size": f"<u{size}", "real": "<f8"}
        self._body = body
        self._text = np.zeros(0) if is_binary else np.array(body.split(), dtype=np.float64)

    def take(self, kind: str, count: int) -> np.ndarray:
        if self._is_binary:
            values = np.frombuffer(self._body, self._types[kind], count, self._at)
            self._at += values.nbytes
        else:
            values = self._text[self._at : self._at + count]
            self._at += count
            if len(values) != count:
                raise ValueError("a section ends early")
        return values if kind == "real" else values.astype(np.int64)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])


def read(data: bytes) -> RawMesh:
    header = _section(data, "MeshFormat").split()
    version, is_binary, size = header[0].decode(), header[1] == b"1", int(header[2])
    if version not in ("2", "2.0", "2.1", "2.2", "4.1") or b"$PartitionedEntities" in data:
        raise FuncviError(
            f"it has Gmsh format {version}{', partitioned' * (version == '4.1')}. "
            "Save it whole, as version 4.1 or 2.2"
        )
    read_version = _version_4 if version == "4.1" else _version_2
    tags, points, blocks = read_version(data, is_binary, size)
    order = np.argsort(tags)

    def indices(nodes: np.ndarray) -> np.ndarray:
        found = order[np.searchsorted(tags, nodes, sorter=order).clip(max=len(tags) - 1)]
        return np.where(tags[found] == nodes, found, -1)

    blocks = [block._replace(nodes=indices(block.nodes)) for block in blocks]
    return from_blocks(points, blocks, _names(data), "gmsh")


def _section(data: bytes, name: str) -> bytes:
    start = re.search(rb"\$%s[ \t]*\r?\n" % name.encode(), data)
    end = data.find(b"$End" + name.encode(), start.end() if start else 0)
    if start is None or end < 0:
        raise ValueError(f"its ${name} section is missing or has no end")
    return data[start.end() : end]


def _names(data: bytes) -> dict[tuple[int, int], str]:
    if b"$PhysicalNames" not in data:
        return {}
    body = _section(data, "PhysicalNames")
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
    return {(int(d), int(n)): name for d, n, name in re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', text)}


def _kind(code: int) -> tuple[str, int]:
    if code not in ELEMENTS:
        raise FuncviError(f"it has elements of Gmsh type {code}. Mesh it with order 1 or 2")
    return ELEMENTS[code]


def _version_2(
    data: bytes, is_binary: bool, size: int
) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    count, body = _section(data, "Nodes").lstrip().split(b"\n", 1)
    if is_binary:
        nodes = np.frombuffer(body, [("tag", "<i4"), ("x", "<f8", 3)], int(count))
        tags, points = nodes["tag"].astype(np.int64), nodes["x"]
    else:
        table = np.array(body.split(), dtype=np.float64).reshape(int(count), 4)
        tags, points = table[:, 0].astype(np.int64), table[:, 1:]
    count, body = _section(data, "Elements").lstrip().split(b"\n", 1)
    words = (
        np.frombuffer(body, "<i4", len(body) // 4).tolist()
        if is_binary
        else list(map(int, body.split()))
    )
    rows: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
    at = left_in_run = 0
    for _ in range(int(count)):
        if not is_binary:
            (code, tag_count), at = words[at + 1 : at + 3], at + 2
        elif not left_in_run:
            (code, left_in_run, tag_count), at = words[at : at + 3], at + 3
        first = at + 1 + tag_count
        group, at, left_in_run = (
            words[at + 1] if tag_count else 0,
            first + _kind(code)[1],
            left_in_run - 1,
        )
        rows[code, abs(group)].append(words[first:at])
    if at != len(words):
        raise ValueError("its elements do not match their count")
    blocks = [
        Block(_kind(code)[0], np.array(nodes), (group,) if group else ())
        for (code, group), nodes in rows.items()
    ]
    return tags, points, blocks


def _version_4(
    data: bytes, is_binary: bool, size: int
) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    groups: dict[tuple[int, int], tuple[int, ...]] = {}
    if b"$Entities" in data:
        numbers = Numbers(_section(data, "Entities"), is_binary, size)
        for dim, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                entity, _box = numbers.one("int"), numbers.take("real", 6 if dim else 3)
                groups[dim, entity] = tuple(
                    np.abs(numbers.take("int", numbers.one("size"))).tolist()
                )
                if dim:
                    numbers.take("int", numbers.one("size"))  # its boundary

    numbers, tags, points = Numbers(_section(data, "Nodes"), is_binary, size), [], []
    for _ in range(numbers.take("size", 4)[0]):
        (dim, _, is_parametric), count = numbers.take("int", 3), numbers.one("size")
        width = 3 + dim * is_parametric
        tags.append(numbers.take("size", count))
        points.append(numbers.take("real", count * width).reshape(count, width)[:, :3])

    unmeshed = set(groups)
    numbers, blocks = Numbers(_section(data, "Elements"), is_binary, size), []
    for _ in range(numbers.take("size", 4)[0]):
        (dim, entity, code), count = numbers.take("int", 3).tolist(), numbers.one("size")
        shape, width = _kind(code)
        nodes = numbers.take("size", count * (width + 1)).reshape(count, width + 1)[:, 1:]
        blocks.append(Block(shape, nodes, groups.get((dim, entity), ())))
        unmeshed.discard((dim, entity))
    meshed = max((SHAPES[block.shape][0] for block in blocks), default=0)
    if meshed < 2 <= max((dim for dim, _ in groups), default=0):
        raise FuncviError(
            "its geometry has surfaces, but only lines were saved. Gmsh saves just the physical "
            "groups if there are any, so put the surfaces or volumes into one"
        )
    if missing := sorted(entity for dim, entity in unmeshed if dim == meshed):
        warnings.warn(
            f"The mesh file has no cells for the geometry's entities {missing}. "
            "Gmsh leaves out what is in no physical group.",
            stacklevel=1,
        )
    return np.concatenate(tags), np.concatenate(points), blocks
