"""Whatever commit 8f91b93 offered stays. Additions pass; never edit or remove an entry here."""

import csv
import inspect
import pkgutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import ufl
from fem_problems import laplace, membrane
from petsc4py import PETSc
from processes import ROOT
from small_problems import BALL_SOLUTION, G, M, Q, reference

import funcvi as fv
from funcvi.cli import main
from funcvi.sets.base import TOUCHING, ConvexSet, Projector

# A file for each release, with a line for each name that is new or has new arguments.
# `...` stands for a default that is a function.
SIGNATURES = [
    pytest.param(line, id=f"{commit}-{line.partition('(')[0]}")
    for commit in ("8f91b93", "25ed503")
    for line in Path(__file__).with_name(f"signatures-{commit}.txt").read_text().splitlines()
]
PROBLEMS = """
    obstacle advection-obstacle l-shape torsion bearing minimal-surface minimal-surface-plateau
    signorini signorini-3d american-put control bang-bang nash bingham dual-obstacle hammerstein
    positive-part rotation antidiagonal kojima-shindo harker-pang harker-pang-shifted
    harker-pang-polyhedron planar-sine quartic-prox
"""
METHODS = """
    newton anderson halpern-hyperplane viscosity-reflected-gradient inertial-reflected-gradient
    viscosity-tseng relaxed-viscosity-tseng inertial-subgradient-extragradient inertial-tseng
    projected-gradient extragradient subgradient-extragradient tseng viscosity-extragradient
    reflected-gradient popov halpern-subgradient-extragradient hybrid-extragradient
    hybrid-projection golden-ratio forward-reflected-backward yang-liu thong-vinh-cho iyiola-shehu
    thong-gibali-vuong newton-krylov
"""
SHARED_FLAGS = "--n --mesh --grading --degree --metric --seed --rtol --max-iter --out --json"
FLAGS = {
    "list": "--json",
    "solve": f"{SHARED_FLAGS} --method --start",
    "refine": f"{SHARED_FLAGS} --method --levels",
    "compare": f"{SHARED_FLAGS} --methods",
    "": "--version",
}
RECORD = """
    format_version problem method dofs ranks converged status message iterations residual tolerance
    rtol counts seconds values
"""
COUNTS = """
    operator_values projections riesz_solves multigrid_cycles v_cycles bounded_v_cycles hierarchies
    factorizations jacobians pde_solves
"""
HISTORY = "iteration residual estimate step operator_values seconds"
VALUES = {
    "obstacle": "max_nodal_error h1_error",
    "advection-obstacle": "mean",
    "l-shape": "energy h1_error",
    "torsion": "energy",
    "bearing": "energy",
    "minimal-surface": "area max_nodal_error h1_error",
    "minimal-surface-plateau": "area",
    "signorini": "force contact_radius peak_pressure hertz_radius hertz_pressure",
    "american-put": "price",
    "control": "l2_error",
    "bang-bang": "objective l2_error",
    "nash": "l2_error",
    "bingham": "plug_speed flow_rate",
    "dual-obstacle": "max_nodal_error",
    "hammerstein": "error",
    "positive-part": "error norm",
    "rotation": "error",
    "signorini-3d": "force contact_radius peak_pressure hertz_radius hertz_pressure",
    "antidiagonal": "error",
    "kojima-shindo": "x1 x2 x3 x4",
    "harker-pang": "error",
    "harker-pang-polyhedron": "error",
    "planar-sine": "error",
}
OWN_FILE = """
from mpi4py import MPI
import dolfinx
import funcvi as fv

def make_mesh(n):
    return dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, n)

def problem(mesh, degree=1, seed=0):
    space = fv.L2(dolfinx.fem.functionspace(mesh, ("P", degree)))
    ball = fv.LevelSet(lambda x: space.norm(x) ** 2 - 1, lambda x: 2 * x)
    return fv.Problem(space, fv.Operator(lambda x: x), ball)

def mine(H, x0, x1):
    yield from fv.methods.Tseng().steps(H, x0, x1)

fv.methods.NAMES["mine"] = mine
"""


def assert_keys(found, names):
    assert set(names.split()) <= set(found)


def assert_attributes(thing, names):
    assert [name for name in names.split() if not hasattr(thing, name)] == []


@pytest.mark.parametrize("line", SIGNATURES)
def test_names_and_arguments(line):
    name, _, arguments = line.partition("(")
    found = pkgutil.resolve_name(name)
    if not arguments:
        assert inspect.isclass(found)
        return
    old = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters
    new = inspect.signature(found).parameters
    positional = [key for key, each in old.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    bound = inspect.signature(found).bind(*positional, **{k: k for k in old.keys() - positional})
    assert bound.arguments == {key: key for key in old}
    inspect.signature(found).bind(**bound.arguments)
    for key, each in old.items():
        if each.default is not each.empty:
            assert new[key].default == each.default or (
                each.default is ... and callable(new[key].default)
            )


def test_gallery_and_method_names(printed):
    listing = printed("list")
    assert_keys([each["name"] for each in listing["problems"]], PROBLEMS)
    assert_keys([each["name"] for each in listing["methods"]], METHODS)
    assert_keys(fv.methods.NAMES, METHODS)
    assert_keys(listing["problems"][0], "name summary n")
    assert_keys(listing["methods"][0], "name assumes converges cost default_rtol")


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, capfd):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    assert_keys(capfd.readouterr().out.split(), FLAGS[command])


def test_json_keys_and_files(printed, tmp_path):
    record = printed("solve", "obstacle", "--n", 4, "--out", tmp_path)
    study = printed("refine", "obstacle", "--n", 4, "--levels", 2, "--out", tmp_path)
    comparison = printed("compare", "planar-sine", "--methods", "tseng", "--out", tmp_path)
    assert_keys(study, "format_version problem method verdict message levels")
    assert_keys(study["levels"][1], "orders v_cycles_per_step")
    assert_keys(comparison, "format_version problem runs")
    for each in (record, study["levels"][0], comparison["runs"][0]):
        assert_keys(each, RECORD)
        assert_keys(each["counts"], COUNTS)
    assert_keys(
        [path.name for path in tmp_path.iterdir()],
        "solution.vtu solution.png solution.npz history.csv run.json refine.json compare.json "
        "refine.png compare.png",
    )
    with (tmp_path / "history.csv").open() as file:
        assert_keys(next(csv.reader(file)), HISTORY)
    assert_keys(meshio.read(tmp_path / "solution.vtu").point_data, "solution multiplier active")
    with np.load(tmp_path / "solution.npz") as archive:
        assert_keys(archive, "format_version status element values midpoints")


@pytest.mark.parametrize("name", VALUES)
def test_the_gallerys_figures(printed, name):
    n = {"kojima-shindo": 4, "planar-sine": 2}.get(name, 8)
    assert_keys(printed("solve", name, "--n", n)["values"], VALUES[name])


def test_statuses():
    def status(problem=None, method="extragradient", **options):
        return fv.solve(problem or reference(), method, check=False, **options).status

    def ends(H, x0, x1):
        yield x0

    def press(state):
        raise KeyboardInterrupt

    free, line = fv.Problem(fv.GramSpace(G), fv.Affine(M, Q)), fv.Euclidean(1)
    assert status() == "converged"
    assert status(max_iter=1) == "max_iter"
    assert status(callback=lambda state: True) == "stopped"
    assert status(method=ends) == "stalled"
    assert status(free, fv.methods.Tseng(5.0)) == "diverged"
    assert status(fv.Problem(line, fv.Operator(lambda x: x * np.nan))) == "not_finite"
    parts = membrane(2)
    state = parts.u.copy()
    unsolvable = fv.ReducedGradient(
        state**2 * ufl.dx,
        laplace(state, parts.v) - (1 + parts.u) * parts.v * ufl.dx,
        state,
        parts.u,
    )
    assert status(fv.Problem(fv.L2(parts.V), unsolvable)) == "inner_solve_failed"
    with pytest.raises(fv.Interrupted) as caught:
        status(callback=press)
    assert caught.value.result.status == "interrupted"
    assert isinstance(caught.value, fv.NotConverged) and isinstance(caught.value, KeyboardInterrupt)
    assert issubclass(fv.NotConverged, fv.FuncviError)


def test_what_the_functions_return(tmp_path):
    problem = membrane(4).problem
    result = fv.solve(problem)
    result.save(tmp_path / "saved.npz")
    assert_attributes(
        result,
        "x function multiplier active converged status message method iterations seconds residual "
        "tolerance rtol level counts history",
    )
    assert_keys(result.history[0], HISTORY)
    assert_attributes(problem, "space operator constraint")
    assert_attributes(problem.space, "origin size dofs V")
    assert_attributes(fv.load_solution(tmp_path / "saved.npz"), "status")
    assert_attributes(fv.diagnose(problem), "monotonicity lipschitz monotone wrong_metric message")
    assert_attributes(fv.load_problem("planar-sine"), "problem x0 x1 rtol values picture march")
    disc = fv.read_mesh(ROOT / "meshes" / "disc.msh")
    assert_attributes(disc, "mesh cell_tags facet_tags groups refined")
    assert_attributes(disc["wall"], "measure dofs dim entities")


@pytest.mark.slow
def test_what_the_studies_return():
    assert_attributes(fv.studies.refine("obstacle", n=4, levels=2), "levels verdict message")
    assert_attributes(fv.studies.compare("planar-sine", "tseng"), "runs histories")
    trace = fv.studies.weak_against_strong([2], 2)[0]
    assert_attributes(trace, "method cells steps norms pairings snapshots")
    choice = fv.studies.choice_of_solution(2)
    assert_attributes(choice, "anchor predicted limits")
    assert_attributes(choice.limits[0], "method start graph distance")


def test_a_users_own_method_and_set():
    class UnitBall(ConvexSet):
        def bind(self, space, home):
            assert_attributes(space.ranks, "any all sum max together")
            return UnitBallProjector(space)

    class UnitBallProjector(Projector):
        def project(self, x):
            return x / max(1.0, self.space.norm(x))

        def touches(self, x):
            return self.space.norm(x) >= 1 - TOUCHING

    class Mine(fv.methods.Method):
        def steps(self, H, x0, x1):
            assert_attributes(H.projector, "has_projection has_level")
            assert_attributes(H, "space point gamma")
            x, step = x0 + H.origin, 0.3 / H.lipschitz
            while True:
                before, x = x, H.P(x - step * H.A(x))
                assert H.inner(x, x) == pytest.approx(H.norm(x) ** 2)
                yield fv.methods.State(x, x, H.norm(x - before), step)

    assert_attributes(
        Mine(), "name assumes converges cost default_rtol default_max_iter needs_exact_origin"
    )
    result = fv.solve(reference(UnitBall()), Mine())
    assert result.method == "mine" and result.active.all()
    np.testing.assert_allclose(result.x, BALL_SOLUTION, atol=1e-7)


def test_operators_and_boxes_combine():
    one, pull = fv.Affine([[1.0]]), fv.Affine([[0.0]], 1.0)
    operator = 2 * one + one * 2 - one / 2 + -pull * 7
    assert fv.solve(fv.Problem(fv.Euclidean(1), operator)).x == pytest.approx(2)
    assert fv.solve(fv.Problem(fv.Euclidean(1), operator, fv.Box(0) & fv.Box(None, 1))).x == 1


def test_metrics_verdicts_and_spellings():
    def verdict(method="Inertial_Reflected_Gradient", **options):
        options |= {"n": 4, "levels": 2, "rtol": 1e-2}
        return fv.studies.refine("advection_obstacle", method, **options).verdict

    assert verdict("newton", metric="h1") == "flat"
    assert verdict(metric="euclidean") == verdict(metric="l2") == "growing"
    assert verdict(max_iter=1) == "inconclusive"
    waits = [1, 30]

    def dawdles(H, x0, x1):
        yield from [x0] * waits.pop()
        yield from fv.methods.Anderson().steps(H, x0, x1)

    assert verdict(dawdles) == "varying"


def test_problem_files_and_exit_statuses(printed, tmp_path, monkeypatch):
    monkeypatch.setitem(fv.methods.NAMES, "mine", None)  # so that it is removed again
    (tmp_path / "mine.py").write_text(OWN_FILE)
    (tmp_path / "groups.py").write_text(OWN_FILE.replace("mesh, degree", "mesh, groups, degree"))
    record = printed("solve", tmp_path / "mine.py", "--n", 3, "--degree", 2, "--seed", 1)
    assert record["dofs"] == 7 and "level" in record["values"]
    disc = ROOT / "meshes" / "disc.msh"
    assert printed("solve", tmp_path / "groups.py", "--mesh", disc)["converged"]
    assert printed("solve", "planar-sine", "--method", "mine")["method"] == "mine"
    assert main(["solve", "planar-sine", "--max-iter", "1"]) == 1
    assert main(["solve", "no-such-problem"]) == 2


@pytest.mark.parametrize(
    "prefix, name, method",
    [("newton", "bearing", None), ("riesz", "bearing", "tseng"), ("state", "control", None)],
)
def test_petsc_prefixes(prefix, name, method):
    options = PETSc.Options(f"funcvi_{prefix}_")
    options["ksp_type"] = "no-such-solver"
    try:
        with pytest.raises(fv.FuncviError, match=f"funcvi_{prefix}_"):
            fv.solve(fv.load_problem(name, n=4).problem, method)
    finally:
        del options["ksp_type"]
