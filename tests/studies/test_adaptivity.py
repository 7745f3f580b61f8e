import json

from mpi4py import MPI

import adaptive_problems as own
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import io
from dolfinx import mesh as dmesh
from processes import ROOT

import funcvi as fv
from funcvi.cli import main
from funcvi.gallery.shorthand import integrate
from funcvi.studies.counts import adaptive_verdict

pytestmark = pytest.mark.slow


def adapt(problem, **options):
    return fv.studies.refine(problem, adaptive=True, **options)


def column(study, key):
    return np.array([(level["values"] | level)[key] for level in study.levels])


def test_l_shape_needs_a_tenth_of_the_unknowns_and_flat_counts():
    uniform = fv.load_problem("l-shape", n=128)
    result = fv.solve(uniform.problem)
    study = adapt("l-shape", n=8, max_dofs=13_000)
    dofs, errors = column(study, "dofs"), column(study, "h1_error")
    needed = np.exp(
        np.interp(-np.log(uniform.values(result)["h1_error"]), -np.log(errors), np.log(dofs))
    )
    assert needed < result.space.dofs / 10 and 6_000 < dofs[-1] <= 13_000
    assert np.polyfit(np.log(dofs[-4:]), np.log(errors[-4:]), 1)[0] == pytest.approx(-0.5, abs=0.05)
    assert study.levels[-1]["orders"]["h1_error"] == pytest.approx(1, abs=0.1)
    assert column(study, "estimated_error") / errors == pytest.approx(1, abs=0.2)
    assert study.verdict == "flat" and 0 < study.levels[-1]["counts"]["v_cycles"] <= 16


def test_the_edge_of_contact_is_finer_than_with_ten_times_the_unknowns():
    result = adapt("signorini", n=12, levels=4).result
    x, y = result.space.vector(lambda x: x[:2]).reshape(-1, 2).T
    last = x[result.active[1::2]].max()
    # The gallery's mesh has n(n + 3) unknowns, and cells of width 1.3/n at the edge of contact.
    width = x[(y > -1e-12) & (x > last)].min() - last
    assert width < 1.3 / np.sqrt(10 * result.space.dofs)
    assert last == pytest.approx(0.1502, abs=1e-3)


@pytest.mark.parametrize(
    "problem, key, options",
    [
        ("obstacle", "h1_error", {"n": 8, "degree": 2}),
        ("obstacle", "h1_error", {"n": 8, "metric": "euclidean"}),
        ("minimal-surface", "h1_error", {"n": 8}),
        ("friction", "h1_error", {"n": 4}),
        ("bingham-primal", "h1_error", {"n": 6}),
        ("control", "l2_error", {"n": 6}),
        ("bang-bang", "l2_error", {"n": 16}),
        (own.sagging, "h1_error", {"n": 4}),
        (own.on_the_left_half, "h1_error", {"n": 4}),
        (own.bent_strip, "h1_error", {"mesh": (20, 2)}),
    ],
)
def test_the_estimate_is_near_the_true_error(problem, key, options):
    if "mesh" in options:
        options = {"mesh": dmesh.create_unit_square(MPI.COMM_WORLD, *options["mesh"])}
    study = adapt(problem, levels=4, **options)
    errors = column(study, key)
    shares = column(study, "estimated_error") / errors
    assert shares.min() > 0.7 and shares.max() < 1.4 and errors[-1] < 0.6 * errors[0]


def test_a_small_field_gets_its_own_cells():
    errors = column(adapt(own.unlike_fields, n=8, levels=4), "fraction_error")
    assert errors[-1] < errors[0] / 3


def test_each_level_starts_from_the_last():
    study = adapt("minimal-surface", method="anderson", n=8, levels=2, rtol=1e-4)
    cold = fv.solve(
        fv.load_problem("minimal-surface", mesh=study.mesh).problem, "anderson", rtol=1e-4
    )
    assert study.result.history[0]["residual"] < cold.history[0]["residual"] / 2


def test_groups_survive_refining_and_saving(tmp_path):
    study = adapt(own.spike, mesh=own.marked_cube(), levels=3)
    study.save(tmp_path)
    again = fv.read_mesh(tmp_path / "mesh.xdmf")
    assert study.levels[-1]["cells"] > 300 and list(again.groups) == list(study.mesh.groups)
    for cube in (study.mesh, again, again.refined()):
        assert own.sizes_of_groups(cube) == pytest.approx(own.SIZES_OF_GROUPS, abs=1e-12)
        assert set(cube.facet_tags.values) == {1, 2}
    saved = own.spike(again.mesh, again).space.function(fv.load_solution(tmp_path))
    moments = [
        integrate(u * ufl.SpatialCoordinate(u.function_space.mesh)[0] * ufl.dx)
        for u in (saved, study.result.function)
    ]
    assert moments[0] == pytest.approx(moments[1], abs=1e-13)
    with io.XDMFFile(MPI.COMM_WORLD, tmp_path / "mesh.xdmf", "r") as file:
        plain = file.read_mesh()
        plain.topology.create_connectivity(2, 3)
        tags = file.read_meshtags(plain, "facet_tags")
    assert integrate(1 * ufl.ds(1, domain=plain, subdomain_data=tags)) == pytest.approx(1)


def test_a_stored_mesh_of_version_1_opens():
    cube = fv.read_mesh(ROOT / "tests" / "data" / "cube-groups-1.xdmf")
    assert own.sizes_of_groups(cube) == pytest.approx(own.SIZES_OF_GROUPS, abs=1e-12)


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_problem_may_scale_the_mesh_that_it_gets(adaptive, tmp_path):
    square = dmesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    study = fv.studies.refine(own.sagging, mesh=square, levels=3, adaptive=adaptive)
    errors = column(study, "h1_error")
    assert errors[0] / 8 < errors[-1] < errors[0] / 2
    if adaptive:
        study.save(tmp_path)
        example = fv.load_problem(own.sagging, mesh=tmp_path / "mesh.xdmf")
        result = fv.solve(example.problem, x0=fv.load_solution(tmp_path))
        assert example.values(result)["h1_error"] == pytest.approx(errors[-1], rel=1e-6)


def test_a_study_says_whether_it_reached_its_target():
    reached = adapt("obstacle", n=8, target_error=0.15)
    before, last = column(reached, "estimated_error")[-2:]
    assert reached.finished and last <= 0.15 < before
    for limit, remedy in ({"levels": 2}, "more levels"), ({"max_dofs": 200}, "more unknowns"):
        short = adapt("obstacle", n=8, target_error=0.01, **limit)
        assert not short.finished and remedy in short.message


def test_an_answer_that_the_first_mesh_holds_is_confirmed_twice(monkeypatch):
    monkeypatch.chdir(ROOT)
    study = adapt("demos/named_boundaries.py", mesh="meshes/graded.msh", target_error=1e-3)
    assert study.finished and len(study.levels) == 3 and "solver's own" in study.message


def test_a_failure_keeps_the_levels_so_far(tmp_path):
    def fragile(mesh):
        if mesh.topology.index_map(2).size_global > 400:
            raise fv.FuncviError("Too many cells for me.")
        return own.sagging(mesh)

    study = adapt(fragile, n=4)
    assert not study.finished and "Too many cells" in study.message
    assert study.levels[0]["estimated_error"] > 0 and study.result.converged
    failed = adapt("advection-obstacle", method="tseng", n=8, max_iter=2)
    assert (failed.verdict, failed.levels[0]["estimated_error"]) == ("inconclusive", None)
    fv.plots.refinement(failed, tmp_path / "failed.png")
    assert (tmp_path / "failed.png").exists()


@pytest.mark.parametrize(
    "steps, cycles, verdict",
    [
        ([40, 22, 20, 19], [0, 0, 3, 3], "flat"),
        ([10, 20, 40, 80], [3, 3, 3, 3], "growing"),
        ([1, 1, 1, 1], [10, 14, 25, 40], "growing"),
    ],
)
def test_the_verdict_covers_the_inner_work(steps, cycles, verdict):
    levels = [
        {"iterations": n, "all_v_cycles_per_step": inner, "converged": True, "dofs": 9}
        for n, inner in zip(steps, cycles, strict=True)
    ]
    assert adaptive_verdict(levels)[0] == verdict


def test_bad_input():
    squares = dmesh.create_unit_square(MPI.COMM_WORLD, 2, 2, dmesh.CellType.quadrilateral)
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,)))
    nodes = np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.6], [0, 0.5], [0.5, 0]])
    bent = dmesh.create_mesh(MPI.COMM_WORLD, np.arange(6)[None], x=nodes, e=element)
    for words, problem, options in (
        ("quadrilateral cells", "obstacle", {"mesh": squares}),
        ("curved triangle cells", "obstacle", {"mesh": bent}),
        ("no mesh", "harker-pang", {}),
        ("target_error must be", "obstacle", {"target_error": -1}),
        ("more than the 9", "obstacle", {"max_dofs": 9}),
        ("--adaptive", "obstacle", {"adaptive": False, "max_dofs": 99}),
        ("cold", "obstacle", {"adaptive": False, "x0": 1.0}),
    ):
        with pytest.raises(fv.FuncviError, match=words):
            fv.studies.refine(problem, **{"adaptive": True} | options)


def test_the_command_line_saves_and_goes_on(tmp_path, capfd):
    def run(*words, status=0):
        assert main([*map(str, words), "--json"]) == status
        return json.loads(capfd.readouterr().out)

    words = "refine", "obstacle", "--adaptive", "--levels", 2
    first = run(*words, "--n", 8, "--out", tmp_path)
    files = "mesh.h5 mesh.xdmf refine.csv refine.json refine.png refine.tex solution.npz"
    files += " solution.vtu"
    assert sorted(each.name for each in tmp_path.iterdir()) == files.split()
    saved = "--mesh", tmp_path / "mesh.xdmf", "--start", tmp_path
    second = run(*words, *saved, "--target-error", 1e-3, status=1)
    assert first["finished"] and not second["finished"]
    assert second["levels"][0]["values"] == pytest.approx(first["levels"][-1]["values"], rel=1e-7)


def test_a_locked_beam_does_not_pass_for_accurate():
    def run(**options):
        strip = dmesh.create_unit_square(MPI.COMM_WORLD, 8, 1)
        return adapt(lambda mesh: own.bent_strip(mesh, 40), mesh=strip, **options)

    early = run(levels=3)
    assert early.levels[0]["estimated_error"] < 60 < 150 < column(early, "h1_error")[0]
    assert "do not fall yet" in early.message
    late = run(target_error=60)
    assert late.finished and column(late, "h1_error")[-1] < 100


def test_a_start_at_the_answer_does_not_spoil_the_verdict():
    first = adapt("obstacle", n=40, levels=1)
    study = adapt("obstacle", mesh=first.mesh, x0=first.result.function, levels=3)
    assert study.levels[0]["counts"]["v_cycles"] <= 3 and study.verdict == "flat"
