"""Independent answers for pointwise terms: Clarabel, on matrices that are written out here."""

import clarabel
import numpy as np
from dolfinx import fem
from scipy import sparse


def minimise(H, q, equal=(), below=(), discs=(), norms=()):
    """x·Hx/2 + q·x + Σ w|Mx| with Ax = b, Ax ≤ b and |Mx + c| ≤ r."""
    size, extra = len(q), len(norms)

    def wide(A):
        A = sparse.csr_array(np.atleast_2d(A) if isinstance(A, np.ndarray) else A)
        return sparse.hstack([A, sparse.csr_array((A.shape[0], extra))])

    rows, sides, cones = [], [], []
    for pairs, cone in (equal, clarabel.ZeroConeT), (below, clarabel.NonnegativeConeT):
        for A, b in pairs:
            rows.append(wide(A))
            sides.append(np.broadcast_to(b, rows[-1].shape[0]))
            cones.append(cone(rows[-1].shape[0]))
    for M, c, r in discs:
        rows += [sparse.csr_array((1, size + extra)), wide(-M)]
        sides += [[r], np.broadcast_to(c, M.shape[0])]
        cones.append(clarabel.SecondOrderConeT(1 + M.shape[0]))
    for index, (M, _) in enumerate(norms):
        length = sparse.eye_array(1, size + extra, k=size + index)
        is_linear = M.shape[0] == 1  # Clarabel gets more digits without a cone
        rows += [wide(M) - length, wide(-M) - length] if is_linear else [-length, wide(-M)]
        sides.append(np.zeros(1 + M.shape[0]))
        kind = clarabel.NonnegativeConeT if is_linear else clarabel.SecondOrderConeT
        cones.append(kind(1 + M.shape[0]))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-13
    P = sparse.triu(sparse.block_diag([sparse.csr_array(H), sparse.csr_array((extra, extra))]))
    cost, A = np.r_[q, [w for _, w in norms]], sparse.csc_matrix(sparse.vstack(rows))
    solver = clarabel.DefaultSolver(P.tocsc(), cost, A, np.concatenate(sides), cones, settings)
    found = solver.solve()
    assert "Solved" in str(found.status)
    return np.array(found.x[:size])


def matrix(form):
    return sparse.csr_array(fem.assemble_matrix(fem.form(form)).to_scipy()).copy()


def vector(form):
    return fem.assemble_vector(fem.form(form)).array.copy()


def held(space):
    """The Dirichlet values, as equations."""
    return [(np.eye(space.size)[space.fixed], space.boundary_values)] if len(space.fixed) else []


def cell_gradients(V):
    """For linear triangles: the matrix of the gradient in each cell, and the cell's area."""
    points = V.tabulate_dof_coordinates()[:, :2]
    for nodes in V.dofmap.list:
        edges, M = points[nodes[1:]] - points[nodes[0]], np.zeros((2, len(points)))
        M[:, nodes] = np.linalg.solve(edges, [[-1, 1, 0], [-1, 0, 1]])
        yield M, abs(np.linalg.det(edges)) / 2
