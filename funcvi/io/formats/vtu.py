"""VTK's XML files of unstructured grids and polygonal data, whole or in pieces.

meshio 5.3.5 keeps only the last piece of a file, and refuses the files that DOLFINx writes.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from funcvi.errors import FuncviError
from funcvi.io.formats.text import beside, binary, contents, exactly, numbers, xml_tree
from funcvi.io.formats.vtk_cells import Cells, from_offsets, piece, tag_sets_of
from funcvi.io.listing import Listing, joined
from funcvi.io.tag_arrays import Context

DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
POLYGONAL = {"Verts": 2, "Lines": 4, "Polys": 7, "Strips": 6}  # in the order of their cell data
POINT_NUMBERS = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalPointIds")


class Piece(NamedTuple):
    points: np.ndarray
    kinds: list[Cells]
    cell_data: dict[str, np.ndarray]
    cell_count: int
    point_numbers: np.ndarray | None = None


def read(data: bytes, path: Path, context: Context) -> Listing:
    pieces = [each for each in _pieces(data, path) if each.cell_count]
    if not pieces:
        return Listing(np.zeros((0, 3)), [])
    tag_sets, listings, start = tag_sets_of([each.cell_data for each in pieces], context), [], 0
    for points, kinds, _, count, _ in pieces:
        mine = {name: tags[start : start + count] for name, tags in tag_sets.items()}
        listings.append(piece(points, kinds, mine))
        start += count
    numbers = [each.point_numbers for each in pieces if each.point_numbers is not None]
    return joined(listings, np.concatenate(numbers) if len(numbers) == len(pieces) else None)


def _pieces(data: bytes, path: Path) -> list[Piece]:
    file = _File(data)
    kind = file.root.get("type", "")
    if kind in ("PUnstructuredGrid", "PPolyData"):
        paths = [beside(path, each.attrib["Source"]) for each in file.root.iter("Piece")]
        return [found for each in paths for found in _pieces(contents(each), each)]
    if kind in ("Collection", "vtkMultiBlockDataSet"):
        raise FuncviError("it is a list of other VTK files. Give one of those")
    if kind not in ("UnstructuredGrid", "PolyData"):
        raise FuncviError(
            f"it holds a VTK {kind}. Save it as .vtu, after ParaView's Append Datasets filter"
        )
    return [file.piece(each) for each in file.root.iter("Piece")]


class _File:
    def __init__(self, data: bytes) -> None:
        # Appended data need not be text, so the XML parser must not see them.
        self._appended, self._is_raw = memoryview(b""), False
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            end = data.rfind(b"</AppendedData")
            if end < 0:
                raise ValueError("its appended data have no end")
            self._appended, self._is_raw = memoryview(data)[start.end() : end], b"raw" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        self.root = xml_tree(data)
        self._is_big_endian = self.root.get("byte_order") == "BigEndian"
        self._size = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")

    def piece(self, element: Element) -> Piece:
        parts = {"Cells": 0} if "NumberOfCells" in element.attrib else POLYGONAL
        counts = {name: int(element.get(f"NumberOf{name}", 0)) for name in parts}
        total, point_count = sum(counts.values()), int(element.attrib["NumberOfPoints"])
        if not total:
            return Piece(np.zeros((0, 3)), [], {}, 0)
        array = next(element.iterfind("Points/DataArray"), None)
        if array is None:
            raise ValueError("a piece has no points")
        width = int(array.get("NumberOfComponents", 3))
        points = exactly(self._array(array), width * point_count, "points").reshape(-1, width)
        kinds: list[Cells] = []
        start = 0
        for name, count in counts.items():
            if count:
                arrays = {each.get("Name"): each for each in element.iterfind(f"{name}/DataArray")}
                kinds += self._cells(arrays, parts[name], count, start, points)
            start += count
        cell_data = {
            each.get("Name", ""): exactly(self._array(each), total, "cell data")
            for each in element.iterfind("CellData/DataArray")
            if each.get("NumberOfComponents", "").strip() in ("", "1")
            and re.match("U?Int|Float", each.attrib["type"])
        }
        # Where each cell has points of its own, their numbers say nothing of its neighbours.
        is_connected = sum(each.nodes.size for each in kinds) > point_count
        point_numbers = (
            exactly(self._array(each), point_count, "point numbers")
            for each in element.iterfind("PointData/DataArray")
            if is_connected and each.get("Name") in POINT_NUMBERS
        )
        return Piece(points, kinds, cell_data, total, next(point_numbers, None))

    def _cells(
        self, arrays: dict[str | None, Element], code: int, count: int, start: int, x: np.ndarray
    ) -> list[Cells]:
        ends = exactly(self._array(arrays["offsets"]), count, "cells").astype(np.int64)
        types = (
            np.full(count, code) if code else exactly(self._array(arrays["types"]), count, "cells")
        )
        nodes, widths = self._array(arrays["connectivity"]), np.diff(ends, prepend=0)
        return from_offsets(types, nodes, ends, widths, start, x)

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")

    def _array(self, element: Element) -> np.ndarray:
        dtype, storage = self._dtype(element.attrib["type"]), element.get("format", "ascii")
        text = " ".join([element.text or "", *(child.tail or "" for child in element)])
        if storage == "ascii":
            return numbers(text, np.float64 if dtype.kind == "f" else np.int64)
        if storage == "appended":
            source, is_raw = self._appended[int(element.attrib["offset"]) :], self._is_raw
        else:
            source, is_raw = memoryview("".join(text.split()).encode()), False
        return np.frombuffer(self._payload(source, is_raw), dtype).astype(dtype.newbyteorder("="))

    def _payload(self, source: memoryview, is_raw: bool) -> bytes:
        def leading(size: int) -> bytes:
            # A header may be encoded apart from its data, with padding between them.
            data = bytes(source[: size if is_raw else 4 * (size // 3 + 2)])
            if not is_raw:
                runs = re.findall(rb"[^=]+=*", data.strip())
                data = b"".join(base64.b64decode(run[: len(run) // 4 * 4]) for run in runs)
            return binary(data, "u1", size, 0).tobytes()

        def header(count: int) -> list[int]:
            return np.frombuffer(leading(count * self._size.itemsize), self._size).tolist()

        if not self._compressor:
            return leading(self._size.itemsize + header(1)[0])[self._size.itemsize :]
        if self._compressor not in DECOMPRESSORS:
            raise FuncviError(f"it is compressed with {self._compressor}. Save it with ZLib")
        sizes = header(3 + header(1)[0])[3:]
        at, blocks = (3 + len(sizes)) * self._size.itemsize, []
        data = leading(at + sum(sizes))
        for size in sizes:
            try:
                blocks.append(DECOMPRESSORS[self._compressor](data[at : at + size]))
            except lzma.LZMAError as error:
                raise ValueError(str(error)) from None
            at += size
        return b"".join(blocks)
