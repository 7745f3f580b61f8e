"""The space L²(0, T), in which the papers on projection methods pose their examples."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx.mesh import create_unit_interval

from funcvi.errors import FuncviError
from funcvi.fem.spaces.hilbert import L2
from funcvi.fem.spaces.size import check_mesh_size
from funcvi.runtime.checks import check_count, check_range


def interval(n: int, end: float = 1, *, degree: int = 0, grading: float = 1) -> L2:
    """L²(0, end) on `n` cells, with the nodes end·(i/n)^grading.

    Degree 0 has a value on each cell. Higher degrees are continuous, with values at Lagrange's
    nodes. So `np.cos(x)` is the cosine of the function x, and `space.vector(lambda t: t)` is t.
    """
    n, degree = check_count("n", n), check_count("degree", degree, 0)
    end, grading = check_range("end", end, 0, np.inf), check_range("grading", grading, 0, np.inf)
    check_mesh_size(n, n * max(degree, 1), degree + 1, None)
    if (end * n**-grading) ** 2 <= np.finfo(float).tiny:
        raise FuncviError("The first cell would be too short to compute with. Lower the grading.")
    mesh = create_unit_interval(MPI.COMM_WORLD, n)
    mesh.geometry.x[:] = end * np.abs(mesh.geometry.x) ** grading
    return L2(fem.functionspace(mesh, ("P" if degree else "DG", degree)))
