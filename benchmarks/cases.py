"""The benchmark's problems. Every solver starts from the same space, form and data."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.spatial import Delaunay
from ufl import dx, grad, inner

from funcvi.gallery import meshes, minimal_surfaces, obstacles
from funcvi.gallery.shorthand import dirichlet


@dataclass
class Case:
    u: Any
    F: Any
    bc: Any
    lower: Any
    load: Any
    is_linear: bool
    is_symmetric: bool


def scattered_square(n: int) -> Any:
    """The Delaunay mesh of (−2, 2)² on randomly shifted grid points."""
    side = np.linspace(-2, 2, n + 1)
    points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    shifts = np.random.default_rng(0).uniform(-0.35, 0.35, points.shape) * 4 / n
    points += shifts * (np.abs(points) < 2)
    return meshes.from_triangles(points, Delaunay(points).simplices)


def bump(x: np.ndarray) -> np.ndarray:
    return 0.3 - 2 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2)


def ripples(x: np.ndarray) -> np.ndarray:
    return 0.1 * np.sin(8 * np.pi * x[0]) * np.sin(8 * np.pi * x[1]) - 0.02


def square(n: int) -> Any:
    return meshes.unit_square(n, 1)


def wide_square(n: int) -> Any:
    return meshes.wide_square(n, 1)


def cube(n: int) -> Any:
    return mesh.create_unit_cube(MPI.COMM_WORLD, n, n, n)


# The mesh, the obstacle, the boundary values and the load.
CASES = {
    "obstacle": (wide_square, obstacles.dome, obstacles.membrane, 0.0),
    "unstructured": (scattered_square, obstacles.dome, obstacles.membrane, 0.0),
    "oscillating": (square, ripples, None, -8.0),
    "3d": (cube, lambda x: bump(x) - 2 * (x[2] - 0.5) ** 2, None, -8.0),
    "advection-obstacle": (square, bump, None, -8.0),
    "minimal-surface": (wide_square, obstacles.dome, minimal_surfaces.exact_film, 0.0),
}


def build(name: str, n: int) -> Case:
    make_mesh, lower, boundary, load = CASES[name]
    V = fem.functionspace(make_mesh(n), ("P", 1))
    u, v, f = fem.Function(V), ufl.TestFunction(V), fem.Constant(V.mesh, load)
    F = inner(grad(u), grad(v)) * dx
    if name == "minimal-surface":
        F = ufl.derivative(minimal_surfaces.area(u), u)
    if name == "advection-obstacle":
        F += (10 * u.dx(0) + 5 * u.dx(1)) * v * dx
    if load:
        F -= f * v * dx
    bc = dirichlet(V, boundary)
    return Case(u, F, bc, lower, f, name != "minimal-surface", name != "advection-obstacle")
