"""Your own nonlinear weak form: −∇·((1 + |∇u|²)∇u) = f, under a ceiling."""

from mpi4py import MPI

import ufl
from dolfinx import fem, mesh

import funcvi as fv

domain = mesh.create_unit_square(MPI.COMM_WORLD, 48, 48)
V = fem.functionspace(domain, ("P", 1))
walls = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] * (1 - x[0]) < 1e-12)
bc = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, walls), V)

u, v = fem.Function(V), ufl.TestFunction(V)
stiffness = 1 + ufl.inner(ufl.grad(u), ufl.grad(u))
F = stiffness * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx - 8 * v * ufl.dx

problem = fv.Problem(fv.H1(V, [bc]), fv.WeakForm(F, u), fv.Box(upper=5 / 32))
print(fv.diagnose(problem))

result = fv.solve(problem)  # Newton's method
other = fv.solve(problem, "golden-ratio")  # any method by name
difference = problem.space.norm(result.x - other.x)
print(result.message, other.message, f"They differ by {difference:.1e} in H¹.", sep="\n")

# The slope s obeys s + s³ = 8(a − x) up to the contact at x = a. This ceiling gives a = 1/4.
touching = problem.space.function(result.active)
contact_area = domain.comm.allreduce(fem.assemble_scalar(fem.form(touching * ufl.dx)))
print(f"The contact area is {contact_area:.3f}; the exact one is 0.5.")
fv.plots.solution(result, "out/nonlinear_weak_form.png")
