"""What commit 25ed503 added stays. Additions pass; never edit or remove an entry here."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import scipy.sparse
from processes import ROOT

import funcvi as fv
from funcvi.cli import main

VALUES = {
    "floating-membrane": "h1_error lift",
    "disc-contact": "force contact_radius peak_pressure hertz_radius hertz_pressure",
    "friction": "h1_error stick_length",
    "bingham-primal": "h1_error plug_radius plug_speed flow_rate",
    "torsion-disc": "h1_error elastic_radius torque",
    "sparse-control": "l2_error zero_area",
    "state-control": "l2_error state_error total_multiplier active_area",
    "three-phases": "energy energy_before grain_area",
    "volume-limit": "l2_error volume volume_multiplier",
    "rotation-obstacle": "error",
}
FLAGS = {
    "solve": "--set --tags",
    "refine": "--set --tags --start --adaptive --target-error --max-dofs",
    "compare": "--set --tags",
}
# The other methods' keys are the arguments of their classes.
PARAMETERS = {
    "tikhonov": "anchor",
    "yang-liu": "step mu theta beta anchor contraction adaptive",
    "thong-vinh-cho": "step mu theta beta anchor contraction adaptive",
    "iyiola-shehu": "step delta theta epsilon rule adaptive",
    "thong-gibali-vuong": "step delta theta epsilon rule adaptive",
}

K, B = np.array([[1.0, 1, 0, 0], [0, 0, 1, 0]]), [1, 9]
CLIP = fv.Projection(lambda x: np.minimum(x, 2))
# The set, the point p, and then x, `multiplier` and `active` for A(x) = x − p on four cells of
# length 1/4. There ‖x‖ is half the Euclidean length, and ⟨1, x⟩ is the mean.
ALONE = {
    "box": (fv.Box(0, 1), [-1, 0.5, 0.5, 3], [0, 0.5, 0.5, 1], [1, 0, 0, -2], [1, 0, 0, 1]),
    "ball": (fv.Ball(2.5), [6, 8, 0, 0], [3, 4, 0, 0], [-3, -4, 0, 0], [1] * 4),
    "slack ball": (fv.Ball(6), [6, 8, 0, 0], [6, 8, 0, 0], [0] * 4, [0] * 4),
    "half-space": (fv.HalfSpace(1.0, 1), [1, 2, 3, 6], [-1, 0, 1, 4], [-2] * 4, [1] * 4),
    "slack half-space": (fv.HalfSpace(1.0, 4), [1, 2, 3, 6], [1, 2, 3, 6], [0] * 4, [0] * 4),
    "hyperplane": (fv.Hyperplane(1.0, 4), [1, 2, 3, 6], [2, 3, 4, 7], [1] * 4, [1] * 4),
    "simplex": (fv.Simplex(1), [-1, 2, 2, 3], [0, 1, 1, 2], [2, 0, 0, 0], [1, 0, 0, 0]),
    "polyhedron": (fv.Polyhedron(K, B), [1, 2, 3, 6], [0, 1, 3, 6], [-1, -1, 0, 0], [1, 0]),
    "sparse polyhedron": (
        fv.Polyhedron(scipy.sparse.csr_array(K), B),
        *([1, 2, 3, 6], [0, 1, 3, 6], [-1, -1, 0, 0], [1, 0]),
    ),
    "pointwise": (fv.PointwiseBall(2), [-3, 1, 0, 6], [-2, 1, 0, 2], [1, 0, 0, -4], [1, 0, 0, 1]),
    "projection": (CLIP, [0, 1, 3, 6], [0, 1, 2, 2], [0, 0, -1, -4], [0] * 4),
}
# The same, and then `reactions`. Here `multiplier` holds only the pointwise forces.
TOGETHER = {
    "half-space": (
        fv.Box(0) & fv.HalfSpace(1.0, 1),
        *([-1, 2, 2, 3], [0, 1, 1, 2], [2, 0, 0, 0], [1, 0, 0, 0]),
        {"bounds": ([2, 0, 0, 0], [1, 0, 0, 0]), "half_space": (-1, True)},
    ),
    "two half-spaces": (
        fv.Box(0) & fv.HalfSpace(1.0, 3) & fv.HalfSpace(2.0, 2),
        *([-1, 2, 2, 3], [0, 1, 1, 2], [2, 0, 0, 0], [1, 0, 0, 0]),
        {"half_space": (0, False), "half_space_2": (-0.5, True)},
    ),
    "hyperplane": (
        fv.Box(0) & fv.Hyperplane(1.0, 2.5),
        *([-3, 2, 2, 3], [0, 3, 3, 4], [2, 0, 0, 0], [1, 0, 0, 0]),
        {"bounds": ([2, 0, 0, 0], [1, 0, 0, 0]), "hyperplane": (1, True)},
    ),
    "simplex": (
        fv.Simplex(1) & fv.Box(upper=2),
        *([-1, 2, 2, 6], [0, 1, 1, 2], [2, 0, 0, -3], [1, 0, 0, 1]),
        {"bounds": ([2, 0, 0, -3], [1, 0, 0, 1]), "simplex": (-1, True)},
    ),
    "ball": (
        fv.Box(0) & fv.Ball(2.5),
        *([-1, 6, 8, -2], [0, 3, 4, 0], [1, 0, 0, 2], [1, 0, 0, 1]),
        {"bounds": ([1, 0, 0, 2], [1, 0, 0, 1]), "ball": (-2.5, True)},
    ),
    "pointwise": (
        fv.PointwiseBall(2) & fv.HalfSpace(1.0, 0.5),
        *([-5, 2, 2, 6], [-2, 1, 1, 2], [4, 0, 0, -3], [1, 0, 0, 1]),
        {"pointwise_ball": ([4, 0, 0, -3], [1, 0, 0, 1]), "half_space": (-1, True)},
    ),
    "box with of": (
        fv.Box(0) & fv.Box(upper=4, of=lambda u: 2 * u),
        *([-1, 1, 1, 6], [0, 1, 1, 2], [1, 0, 0, -4], [1, 0, 0, 1]),
        {"bounds": ([1, 0, 0, 0], [1, 0, 0, 0]), "box": ([0, 0, 0, -2], [0, 0, 0, 1])},
    ),
}


def missing(found, names):
    return set(names.split()) - set(found)


def assert_close(found, expected):
    found = found.x.array if isinstance(found, dolfinx.fem.Function) else found
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=0, atol=1e-6)


def nearest(p, constraint=None, shape=(), **terms):
    """Solves with A(x) = x − p, for constants on equal cells of the unit interval."""
    cells = len(p) // int(np.prod(shape))
    line = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, cells)
    space = fv.L2(dolfinx.fem.functionspace(line, ("DG", 0, shape) if shape else ("DG", 0)))
    operator = fv.Affine(np.eye(len(p)) / cells, -np.array(p) / cells)
    return fv.solve(fv.Problem(space, operator, constraint, **terms), rtol=1e-9)


def assert_result(result, x, multiplier, active, reactions=None):
    assert_close(result.x, x)
    assert_close(result.multiplier, multiplier)
    assert_close(result.active, active)
    for key, (force, flags) in (reactions or {}).items():
        reaction = result.reactions[key]
        for found in reaction, (reaction.multiplier, reaction.active):
            first, second = found
            assert_close(first, force)
            assert_close(second, flags)
            assert isinstance(first, dolfinx.fem.Function) == isinstance(force, list)


@pytest.mark.parametrize("name", ALONE)
def test_multiplier_and_active_of_a_set_alone(name):
    constraint, p, *expected = ALONE[name]
    assert_result(nearest(p, constraint), *expected)


@pytest.mark.parametrize("name", TOGETHER)
def test_multiplier_and_active_in_an_intersection(name):
    constraint, p, *expected = TOGETHER[name]
    assert_result(nearest(p, constraint), *expected)


def test_a_polyhedron_or_a_projection_in_an_intersection():
    # The manual does not say what these two add to the result's own multiplier.
    result = nearest([-1, 2, 3, 6], fv.Box(0) & fv.Polyhedron(K, B))
    assert_close(result.x, [0, 1, 3, 6])
    assert_close(result.reactions["bounds"].multiplier, [2, 0, 0, 0])
    assert_close(result.reactions["bounds"].active, [1, 0, 0, 0])
    assert len(result.active) == 4  # for each unknown, not each row
    assert_close(nearest([-1, 1, 3, 6], fv.Box(0) & CLIP).x, [0, 1, 2, 2])


@pytest.mark.parametrize(
    "constraint, multiplier", [(fv.Box(upper=3), -12), (fv.Ball(6), -3)], ids=["box", "ball"]
)
def test_without_a_mesh_a_box_gives_the_functional_and_a_ball_the_element(constraint, multiplier):
    problem = fv.Problem(fv.GramSpace([[4.0]]), fv.Affine([[4.0]], -24.0), constraint)
    assert_result(fv.solve(problem), [3], [multiplier], [1])


def test_reactions_of_norms():
    result = nearest([-5, 4, 6, 7], nonsmooth=fv.Norm(1.0) + fv.Norm(2.0))
    reactions = {"norm": ([1, -1, -1, -1], [0] * 4), "norm_2": ([2, -2, -2, -2], [0] * 4)}
    assert_result(result, [-2, 1, 3, 4], [3, -3, -3, -3], [0] * 4, reactions)
    force, sticks = [1, -0.5, 0.5, -1], [0, 1, 1, 0]
    result = nearest([-3, 0.5, -0.5, 2], nonsmooth=fv.Norm(1.0))
    assert_result(result, [-2, 0, 0, 1], force, sticks, {"norm": (force, sticks)})


def test_reactions_of_a_pointwise_simplex():
    result = nearest([3, -1, 1, 1], fv.PointwiseSimplex(), shape=(2,))
    assert_close(result.x, [1, 0, 0.5, 0.5])
    assert_close(result.reactions["bounds"].multiplier, [0, 3, 0, 0])
    assert_close(result.reactions["bounds"].active, [0, 1, 0, 0])
    assert_close(result.reactions["pointwise_simplex"].multiplier, [-2, -0.5])
    assert_close(result.reactions["pointwise_simplex"].active, [1, 1])


def test_gallery_and_method_names(printed):
    listing = printed("list")
    assert set(VALUES) <= {each["name"] for each in listing["problems"]}
    keys = {each["name"]: each["parameters"] for each in listing["methods"]}
    assert keys["viscosity-tseng"]["mu"] == "0.6"
    for name, parameters in PARAMETERS.items():
        assert not missing(keys[name], parameters)
    assert fv.methods.NAMES["yang-liu"](mu=0.5).mu == 0.5


@pytest.mark.parametrize("name", VALUES)
def test_the_gallerys_figures(printed, name):
    assert not missing(printed("solve", name, "--n", 4)["values"], VALUES[name])


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capfd):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert not missing(capfd.readouterr().out.split(), FLAGS[command])


def test_the_values_that_set_takes(printed, tmp_path):
    def lift(anchor, *more):
        words = "solve", "floating-membrane", "--n", 4, "--method", "tikhonov"
        return printed(*words, "--set", f"anchor={anchor}", *more)["values"]["lift"]

    # Anchors that differ by a constant select solutions that differ by it.
    low = lift(2.5, "--out", tmp_path)
    assert lift("max(2^2, x)-sin(pi/2)") - low == pytest.approx(0.5, abs=1e-4)
    assert lift(tmp_path) == pytest.approx(low, abs=1e-4)
    settings = "anchor=[0,0] step=none adaptive=false viscosity-tseng.beta=1/(n+2)"
    words = [word for each in settings.split() for word in ("--set", each)]
    assert printed("compare", "planar-sine", "--methods", "viscosity-tseng", *words)["runs"]
    printed("solve", "planar-sine", "--method", "yang-liu", "--set", "contraction=x/2")


def test_json_keys_and_files(printed, tmp_path):
    record = printed("solve", "friction", "--n", 4, "--out", tmp_path)
    assert "error" in record and "linear_solves" in record["counts"]
    grid = meshio.read(tmp_path / "solution.vtu")
    assert not missing([*grid.point_data, *grid.cell_data], "norm_multiplier norm_active")
    with np.load(tmp_path / "solution.npz") as archive:
        assert not missing(archive, "basis skews")
    study = printed("refine", "obstacle", "--n", 4, "--levels", 2)
    assert study["adaptive"] is False and study["finished"] is True
    assert "all_v_cycles_per_step" in study["levels"][1]


def test_an_adaptive_study_goes_on_from_its_files(printed, tmp_path):
    words = "refine", "obstacle", "--adaptive"
    study = printed(*words, "--n", 4, "--levels", 2, "--out", tmp_path)
    assert study["adaptive"] is True and not missing(study["levels"][1], "cells estimated_error")
    files = "mesh.xdmf mesh.h5 solution.npz solution.vtu refine.json refine.png"
    assert not missing([path.name for path in tmp_path.iterdir()], files)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "mesh.xdmf", "r") as file:
        cells = file.read_mesh(name="mesh").topology.index_map(2).size_global
    again = printed(*words, "--mesh", tmp_path / "mesh.xdmf", "--start", tmp_path, "--levels", 1)
    assert again["levels"][0]["cells"] == study["levels"][1]["cells"] == cells
    assert main([*words, "--n", "4", "--target-error", "1e-9", "--max-dofs", "30"]) == 1


def test_stored_formats_still_open():
    data = ROOT / "tests" / "data"
    assert fv.load_solution(data / "flux-format-2.npz").status == "converged"
    assert {"lower", "floor", "near floor"} <= set(fv.read_mesh(data / "cube-groups-1.xdmf").groups)


@pytest.mark.slow
def test_what_the_studies_return(tmp_path):
    study = fv.studies.refine("obstacle", n=4, levels=2, adaptive=True)
    assert study.finished and study.result.converged
    assert not missing(dir(study), "levels verdict message")
    assert not missing(dir(study.mesh), "mesh cell_tags facet_tags groups refined")
    assert study.uniform_levels()[0]["dofs"] == 25
    study.save(folder=tmp_path)
    assert not missing([path.name for path in tmp_path.iterdir()], "mesh.xdmf solution.npz")
    trace = fv.studies.weak_against_strong([2], 2, problem="rotation-obstacle")[0]
    assert len(trace.touching) == len(trace.steps) > 0
    for rest in fv.studies.choice_of_height(2)[0], fv.studies.choice_of_metric(2, [1])[0]:
        assert not missing(dir(rest), "method anchor start metric grading steps lift graph")


def test_a_users_own_proximal_method():
    class Mine(fv.methods.Method):
        proximal = True

        def steps(self, H, x0, x1):
            x = x0
            while True:
                x = H.P(x - 0.5 * H.A(x), 0.5)
                yield fv.methods.State(x)

    term = fv.Norm(1.0)
    problem = fv.Problem(fv.Euclidean(2), fv.Affine(np.eye(2), [-3, -0.5]), nonsmooth=term)
    result = fv.solve(problem, Mine())
    assert_close(result.x, [2, 0])
    assert problem.nonsmooth is term
    assert result.error < 1e-6 and "linear_solves" in result.counts


def test_a_state_names_its_anchor():
    problem = fv.Problem(fv.Euclidean(1), fv.Affine([[1.0]]))
    state = next(fv.iterate(problem, fv.methods.HalpernSubgradientExtragradient(anchor=2.0)))
    assert_close(state.anchor, [2])
