"""A game: each player follows the gradient of their own objective, in their own control.

Two players heat one rod. One wants it at 1, the other at 0 and cares twice as much.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import funcvi as fv

domain = mesh.create_unit_interval(MPI.COMM_WORLD, 100)
V, U = fem.functionspace(domain, ("P", 1)), fem.functionspace(domain, ("DG", 0, (2,)))
y, v, u = fem.Function(V), ufl.TestFunction(V), fem.Function(U)
F = (ufl.inner(ufl.grad(y), ufl.grad(v)) + (y - u[0] - u[1]) * v) * ufl.dx

objectives = [((y - 1) ** 2 + u[0] ** 2) / 2 * ufl.dx, (2 * y**2 + u[1] ** 2) / 2 * ufl.dx]
players = [fv.ReducedGradient(J, F, y, u, component=i) for i, J in enumerate(objectives)]
budgets = fv.Box(upper=0.6, component=0) & fv.Box(lower=-1.0, component=1)

result = fv.solve(fv.Problem(fv.L2(U), sum(players), budgets))

# The first player spends all of 0.6; the second answers with −2y, and so y = 0.2.
temperature = players[0].state(result.x).x.array.mean()
print(f"The controls settle at {result.x[:2].round(6)}, and the rod is at {temperature:.6f}.")

# With constant controls, y = u₁ + u₂, and each player's best reply to the other has a formula.
# The equilibrium is where the two replies cross.
other = np.linspace(-1.2, 1.8, 151)
lines = {
    "first player's reply": (np.minimum((1 - other) / 2, 0.6), other),
    "second player's reply": (other, np.maximum(-2 * other / 3, -1.0)),
    "funcvi's answer": (result.x[0::2], result.x[1::2]),
}
fv.plots.solution(result, "out/game.png", [fv.Curves("second control", "first control", lines)])
