"""Sizes of a mesh that was read, and of its groups."""

import meshio
import ufl
from dolfinx import fem

import funcvi as fv
from funcvi.fem.compat import import_h5py
from funcvi.gallery.shorthand import integrate


def size(tagged, group=None):
    return integrate(1 * (tagged[group].measure if group else ufl.dx(tagged.mesh)))


def sizes(tagged):
    """Of the whole mesh, under the empty name, and of each group, interior facets included."""
    one = fem.Constant(tagged.mesh, 1.0)
    parts = {name: integrate(group.integral(one)) for name, group in tagged.groups.items()}
    return {name: round(value, 9) for name, value in {"": size(tagged), **parts}.items()}


def read_text(folder, text, name="mesh", **options):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return fv.read_mesh(folder / name, **options)


def by_meshio(path, points, kind, cells, options=None, **cell_data):
    import_h5py()  # before meshio does
    data = {name: [values] for name, values in cell_data.items()}
    meshio.Mesh(points, [(kind, cells)], cell_data=data).write(path, **(options or {}))
    return path
