"""Rubber bodies in SI units, with the answers that are known for them."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import funcvi as fv

MU, LAMBDA = 7e5, 1e6


def as_weak_form(E, u):
    return fv.WeakForm(ufl.derivative(E, u), u)


def rectangle(width, height, cells):
    corners, kind = [[0, 0], [width, height]], mesh.CellType.quadrilateral
    return fem.functionspace(
        mesh.create_rectangle(MPI.COMM_WORLD, corners, cells, kind), ("P", 1, (2,))
    )


def hold(V, component, value, axis, at):
    facets = mesh.locate_entities_boundary(V.mesh, 1, lambda x: np.isclose(x[axis], at))
    part = V.sub(component)
    return fem.dirichletbc(value, fem.locate_dofs_topological(part, 1, facets), part)


def neo_hooke(u):
    D = ufl.Identity(2) + ufl.grad(u)
    log = ufl.ln(ufl.det(D))
    return MU / 2 * (ufl.inner(D, D) - 2) - MU * log + LAMBDA / 2 * log**2


def st_venant(u):
    D = ufl.Identity(2) + ufl.grad(u)
    G = (D.T * D - ufl.Identity(2)) / 2
    return MU * ufl.inner(G, G) + LAMBDA / 2 * ufl.tr(G) ** 2


def sideways_stretch(material, stretch):
    """That at which the free sides of a uniformly pressed block carry no stress."""
    if material is st_venant:
        return np.sqrt(1 - LAMBDA / (LAMBDA + 2 * MU) * (stretch**2 - 1))
    wide = 1.0
    for _ in range(50):  # μ(w² − 1) + λ ln(ws) = 0
        wide -= (MU * (wide**2 - 1) + LAMBDA * np.log(wide * stretch)) / (
            2 * MU * wide + LAMBDA / wide
        )
    return wide


class Block:
    """A square of 1 cm between smooth plates. One is Dirichlet data, and the other a bound."""

    SIDE = 0.01

    def __init__(self, material, operator=as_weak_form, moving="values"):
        self.V = V = rectangle(self.SIDE, self.SIDE, [12, 12])
        self.u, self._material = fem.Function(V, name="displacement"), material
        self._travel, self._is_floor = fem.Constant(V.mesh, 0.0), moving == "bound"
        top, floor = (0.0, self._travel) if self._is_floor else (self._travel, 0.0)
        self.problem = fv.Problem(
            fv.H1(V, [hold(V, 1, top, 1, self.SIDE), hold(V, 0, 0.0, 0, 0)]),
            operator(material(self.u) * ufl.dx(degree=2), self.u),
            fv.Box(lower=floor, component=1, region=lambda x: np.isclose(x[1], 0)),
        )

    def press(self, strain, **options):
        """The result, and its largest error over the travel."""
        self._travel.value = strain * self.SIDE * (1 if self._is_floor else -1)
        result = fv.solve(self.problem, **options)
        x = self.V.tabulate_dof_coordinates()[:, :2] - [0, self.SIDE * self._is_floor]
        exact = (x * [sideways_stretch(self._material, 1 - strain) - 1, -strain]).ravel()
        error = np.abs(result.x - exact[: len(result.x)]).max() / (strain * self.SIDE)
        return result, self.V.mesh.comm.allreduce(error, MPI.MAX)


class Strip:
    """100 mm by 4 mm, clamped at both ends, of which one is pushed in. It buckles at 0.6%."""

    def __init__(self, operator, weight=0.0, constraint=None):
        self.V = V = rectangle(0.1, 0.004, [100, 4])
        self.u, self.push = fem.Function(V), fem.Constant(V.mesh, 0.0)
        self.weight = fem.Constant(V.mesh, weight)
        self.E = (neo_hooke(self.u) + self.weight * self.u[1]) * ufl.dx(degree=2)
        self.bcs = [hold(V, 0, self.push, 0, 0), hold(V, 0, 0.0, 0, 0.1)]
        self.bcs += [hold(V, 1, 0.0, 0, end) for end in (0, 0.1)]
        self.problem = fv.Problem(fv.H1(V, self.bcs), operator(self.E, self.u), constraint)

    def least_curvature(self, x):
        """The least eigenvalue of the energy's Hessian among the free unknowns."""
        self.u.x.array[:] = x
        return np.linalg.eigvalsh(self._hessian())[0]

    def followed(self, x, pushes):
        """By plain Newton steps with dense matrices, through these many small pushes."""
        self.u.x.array[:], F = x, fem.form(ufl.derivative(self.E, self.u))
        along = np.zeros(len(x))
        along[::2] = 1 - self.V.tabulate_dof_coordinates()[:, 0] / 0.1
        for change in np.diff(pushes):
            self.u.x.array[:] += change * along
            for _ in range(6):
                force = fem.assemble_vector(F).array[self._free]
                self.u.x.array[self._free] -= np.linalg.solve(self._hessian(), force)
        return self.u.x.array.copy()

    @property
    def _free(self):
        held = np.concatenate([bc.dof_indices()[0] for bc in self.bcs])
        return np.setdiff1d(np.arange(len(self.u.x.array)), held)

    def _hessian(self):
        J = fem.form(ufl.derivative(ufl.derivative(self.E, self.u), self.u))
        return fem.assemble_matrix(J).to_dense()[np.ix_(self._free, self._free)]
