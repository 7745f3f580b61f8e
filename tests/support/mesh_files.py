"""Writers of small mesh files, of the kinds that people save."""

import struct

import numpy as np

# Two unit squares side by side, with scattered tags and one unused node.
NODES = {
    10: (0, 0, 0),
    20: (1, 0, 0),
    30: (2, 0, 0),
    5: (0, 1, 0),
    6: (1, 1, 0),
    7: (2, 1, 0),
    99: (9, 9, 9),
}
# Dimension, Gmsh type, physical groups, elements.
TRIANGLES = [
    (1, 1, (1, 3), [(10, 5)]),
    (1, 1, (3,), [(30, 7)]),
    (1, 1, (), [(10, 20)]),
    (2, 2, (1, 2), [(10, 20, 6), (10, 6, 5)]),
    (2, 2, (2,), [(20, 30, 7), (20, 7, 6)]),
]
QUADS = [*TRIANGLES[:3], (2, 3, (1, 2), [(10, 20, 6, 5)]), (2, 3, (2,), [(20, 30, 7, 6)])]
NAMES = {(1, 1): "left wall", (1, 3): "ends", (2, 1): "côté", (2, 2): "all"}
SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
CUBE = SQUARE + [(x, y, 1) for x, y, _ in SQUARE]
SIMPLEX = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
# A strip of two squares, of widths 1 and 2, as arrays.
POINTS = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (3, 0), (3, 1)], float)
CELLS = np.array([(0, 1, 2), (0, 2, 3), (1, 4, 5), (1, 5, 2)])


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def warped(corners, extra):
    """Under x → x + x², with further nodes between the corners that each word lists."""
    corners = np.array(corners, dtype=float)
    between = [corners[[*map(int, word)]].mean(axis=0) for word in extra.split()]
    points = np.array([*corners, *between])
    points[:, 0] += points[:, 0] ** 2
    return points


def gmsh_bytes(version, binary, blocks=TRIANGLES, nodes=NODES, names=NAMES, order="<", size=8):
    def row(kinds, *numbers):
        text = " ".join(map(repr, numbers)).encode() + b"\n"
        return (
            struct.pack(order + kinds.replace("Q", "Q" if size == 8 else "I"), *numbers)
            if binary
            else text
        )

    def section(name, body):
        return b"$%s\n%s%s$End%s\n" % (
            name,
            body,
            b"\n" * (not body.endswith(b"\n") or binary),
            name,
        )

    header = f"{version} {int(binary)} {size if version == '4.1' else 8}\n".encode() + (
        row("i", 1) if binary else b""
    )
    listed = "".join(f'{dim} {number} "{name}"\n' for (dim, number), name in names.items())
    out = section(b"MeshFormat", header) + section(
        b"PhysicalNames", f"{len(names)}\n{listed}".encode()
    )
    if version == "2.2":
        body = b"".join(row("i3d", tag, *x) for tag, x in nodes.items())
        out += section(b"Nodes", b"%d\n" % len(nodes) + body)
        rows = [
            row(f"{6 + len(cell)}i", code, 1, 2, 1, group, 1, *cell)
            if binary
            else row("", 1, code, 2, group, 1, *cell)
            for _, code, groups, cells in blocks
            for cell in cells
            for group in groups or (0,)
        ]
        return out + section(b"Elements", b"%d\n" % len(rows) + b"".join(rows))
    entities = row("4Q", *(sum(block[0] == dim for block in blocks) for dim in range(4)))
    elements = row("4Q", len(blocks), 1, 1, 1)
    for tag, (dim, code, groups, cells) in enumerate(blocks, start=1):
        entities += row(f"i6dQ{len(groups)}iQ", tag, *[0.0] * 6, len(groups), *groups, 0)
        elements += row("3iQ", dim, tag, code, len(cells))
        elements += b"".join(row(f"{1 + len(cell)}Q", 1, *cell) for cell in cells)
    points = row("4Q", 1, len(nodes), 1, 99) + row("3iQ", 2, 1, 0, len(nodes))
    points += row(f"{len(nodes)}Q", *nodes) + b"".join(row("3d", *x) for x in nodes.values())
    return (
        out
        + section(b"Entities", entities)
        + section(b"Nodes", points)
        + section(b"Elements", elements)
    )


def one_cell(code, dim, corners, extra=(), warp=lambda x: x):
    """A file with one cell; each extra node is the mean of the corners that it lists."""
    corners = np.array(corners, dtype=float)
    points = [*corners, *(corners[[int(i) for i in word]].mean(axis=0) for word in extra)]
    nodes = {tag: tuple(map(float, warp(x))) for tag, x in enumerate(points, start=1)}
    return gmsh_bytes("4.1", False, [(dim, code, (), [tuple(nodes)])], nodes, {})
