"""Getting an answer out: `into`, `Result.write`, and results that are kept."""

from xml.etree import ElementTree

from mpi4py import MPI

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import funcvi as fv


class Membrane:
    """Its answer is max(x − 1/2, floor) at the nodes."""

    def __init__(self):
        V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 4, 4), ("P", 1))
        self.u, self.floor = fem.Function(V, name="height"), fem.Constant(V.mesh, 0.0)
        space, self.x = fv.L2(V, lumped=True), V.tabulate_dof_coordinates()[:, 0]
        dx = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        F = (self.u - ufl.SpatialCoordinate(V.mesh)[0] + 0.5) * ufl.TestFunction(V) * dx
        self.problem = fv.Problem(space, fv.WeakForm(F, self.u), fv.Box(lower=self.floor))

    def solve(self, floor=0.0, **options):
        self.floor.value = floor
        return fv.solve(self.problem, **options)


def steps_of(path):
    listed = ElementTree.parse(path).iter("DataSet")
    return {
        float(each.get("timestep")): meshio.read(path.parent / each.get("file")) for each in listed
    }


def test_into_a_function_and_an_array():
    membrane, x = Membrane(), np.zeros(2)
    assert membrane.solve(into=membrane.u).function.name == "height"
    assert np.abs(membrane.u.x.array - np.maximum(membrane.x - 0.5, 0)).max() < 1e-12
    fv.solve(fv.Problem(fv.Euclidean(2), fv.Affine(np.eye(2), [1, -2]), fv.Box(0)), into=x)
    assert np.abs(x - [0, 2]).max() < 1e-12


def test_a_solve_that_raises_leaves_the_function_alone():
    membrane = Membrane()
    with pytest.raises(fv.NotConverged):
        membrane.solve(method="extragradient", max_iter=1, into=membrane.u)
    assert not membrane.u.x.array.any()


def test_into_another_space_is_refused():
    with pytest.raises(fv.FuncviError, match="into must be a Function with the mesh"):
        Membrane().solve(into=Membrane().u)


def test_one_file_holds_the_solution_the_force_and_the_active_set(tmp_path):
    Membrane().solve(0.1).write(tmp_path / "new" / "membrane.vtu")
    written = meshio.read(tmp_path / "new" / "membrane.vtu")
    x, fields = written.points[:, 0], {k: v.ravel() for k, v in written.point_data.items()}
    assert np.abs(fields["height"] - np.maximum(x - 0.5, 0.1)).max() < 1e-12
    assert np.abs(fields["multiplier"] - np.maximum(0.6 - x, 0)).max() < 1e-12
    assert np.array_equal(fields["active"], x < 0.6)


def test_a_series_is_whole_after_every_step_and_starts_anew(tmp_path):
    membrane, path = Membrane(), tmp_path / "rise.pvd"
    for times in ([0.1, 0.2, 0.3], [0.1, 0.15]):
        for count, t in enumerate(times, 1):
            membrane.solve(t).write(path, t)
            lowest = {at: step.point_data["height"].min() for at, step in steps_of(path).items()}
            assert lowest == {at: at for at in times[:count]}


def test_a_time_that_falls_back_loses_no_step(tmp_path):
    result, path = Membrane().solve(), tmp_path / "cycle.pvd"
    for t in (0, 1, 2):
        result.write(path, t)
    with pytest.raises(fv.FuncviError, match="would replace steps"):
        result.write(path, 1)
    assert list(steps_of(path)) == [0, 1, 2]


def test_a_controls_state_is_that_of_its_own_result(tmp_path):
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 2, 2), ("P", 1))
    y, u, v = fem.Function(V, name="temperature"), fem.Function(V), ufl.TestFunction(V)
    gradient = fv.ReducedGradient(((y - 5) ** 2 + u**2) * ufl.dx, (y - 2 * u) * v * ufl.dx, y, u)
    result = fv.solve(fv.Problem(fv.L2(V), gradient, fv.Box(upper=1)))
    gradient.state(7.0)
    result.write(tmp_path / "control.vtu")
    assert np.abs(meshio.read(tmp_path / "control.vtu").point_data["temperature"] - 2).max() < 1e-9


def test_the_wrong_kind_of_file_names_the_right_call(tmp_path):
    result = Membrane().solve()
    with pytest.raises(fv.FuncviError, match="into=u"):
        result.write(tmp_path / "u.xdmf")
    with pytest.warns(UserWarning, match="result.write"):
        result.save(tmp_path / "u.xdmf")
    assert fv.load_solution(tmp_path / "u.xdmf").status == "converged"


@pytest.mark.slow
def test_more_results_are_kept_than_mpi_has_communicators():
    V = fem.functionspace(mesh.create_unit_square(MPI.COMM_WORLD, 1, 1), ("P", 1, (2,)))
    u, load = fem.Function(V), fem.Constant(V.mesh, (0.0, 0.0))
    F = ufl.inner(u - load, ufl.TestFunction(V)) * ufl.dx
    problem, kept = (
        fv.Problem(fv.L2(V), fv.WeakForm(F, u), nonsmooth=fv.Norm(1, of=lambda w: w[0])),
        [],
    )
    for load.value[0] in 2.0 + np.arange(2100):
        kept.append(fv.solve(problem))
    assert max(abs(each.function.x.array[0] - k - 1) for k, each in enumerate(kept)) < 1e-6
