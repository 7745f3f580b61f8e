"""Problem files as editors save them, the VTU file's cells, and the first compilation."""

import codecs
import json
import os
import signal
import subprocess
import sys
import time

from mpi4py import MPI

import basix.ufl
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from processes import ENVIRONMENT, funcvi

import funcvi as fv
from funcvi.cli import main
from funcvi.cli.output import write_fields
from funcvi.fem.compat import geometry_dofmap

SOURCE = """import funcvi as fv
# Côté
def problem(mesh):
    return fv.Problem(fv.Euclidean(1), fv.Affine([[2.0]], -len("é")))
"""


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SOURCE.replace("\n", " \t\r\n").encode(),
        SOURCE.replace("\n", "\r").encode(),
        ("# coding: cp1252\n" + SOURCE).encode("cp1252"),
    ],
)
def test_a_problem_file_that_python_reads(tmp_path, data):
    (tmp_path / "MINE.PY").write_bytes(data)
    assert fv.solve(fv.load_problem(tmp_path / "MINE.PY", n=1).problem).x == pytest.approx([0.5])


@pytest.mark.parametrize(
    "data, cause",
    [
        (SOURCE.encode("utf-16"), "is in UTF-16"),
        (SOURCE.encode("utf-16-be"), "is in UTF-16"),
        (SOURCE.encode("utf-32"), "is in UTF-32"),
        (SOURCE.encode("cp1252"), "not in UTF-8"),
        (SOURCE.encode() + b"\0", "null bytes"),
        (SOURCE.replace("    ", "\xa0" * 4).encode(), "line 4: SyntaxError: invalid non-printable"),
    ],
)
def test_a_problem_file_that_python_refuses(tmp_path, capsys, data, cause):
    (tmp_path / "mine.py").write_bytes(data)
    assert main(["solve", str(tmp_path / "mine.py")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def written(tmp_path, V, target):
    u, v = fem.Function(V), ufl.TestFunction(V)
    operator = fv.WeakForm(ufl.inner(u - target, v) * ufl.dx(degree=2), u)
    write_fields(fv.solve(fv.Problem(fv.L2(V), operator, fv.Box(upper=3.5))), tmp_path / "out.vtu")
    return meshio.read(tmp_path / "out.vtu")


@pytest.mark.filterwarnings("ignore:At degree 2")
@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(
    "cell, degree, ends, share",
    [
        ("triangle", 1, [1, 2], 1 / 2),
        ("quadrilateral", 1, [1, 3], 1),
        ("tetrahedron", 1, [1, 2, 3], 1 / 6),
        ("tetrahedron", 2, [1, 2, 3], 1 / 6),
        ("hexahedron", 1, [1, 3, 4], 1),
    ],
)
def test_no_cell_is_inside_out(tmp_path, cell, degree, ends, share, mirror):
    make = mesh.create_unit_square if len(ends) == 2 else mesh.create_unit_cube
    domain = make(MPI.COMM_WORLD, *[2] * len(ends), getattr(mesh.CellType, cell))
    domain.geometry.x[:, 0] *= mirror
    out = written(tmp_path, fem.functionspace(domain, ("P", degree)), 1.0)
    corners = out.points[out.cells[0].data][:, :, : len(ends)]
    volumes = share * np.linalg.det(corners[:, ends] - corners[:, :1])
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(1)


def test_values_at_quadrature_points_are_written_as_cell_means(tmp_path):
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
    V = fem.functionspace(domain, basix.ufl.quadrature_element("triangle", (2,), degree=2))
    out = written(tmp_path, V, ufl.as_vector([ufl.SpatialCoordinate(domain)[0], 4]))
    middles = out.points[out.cells[0].data].mean(axis=1)
    np.testing.assert_allclose(out.cell_data["solution"][0], middles * [1, 0, 0] + [0, 3.5, 0])


OWN_FORM = """import ufl, funcvi as fv
from dolfinx import fem
def problem(mesh):
    fem.form(1 * ufl.dx(mesh))
    return fv.Problem(fv.Euclidean(1), fv.Affine([[1.0]], 1.0))
"""
LIBRARY_FORM = """from mpi4py import MPI
import funcvi as fv
from dolfinx import fem, mesh
fv.L2(fem.functionspace(mesh.create_unit_interval(MPI.COMM_WORLD, 2), ("P", 1)))
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "own.py").write_text(OWN_FORM)
    return tmp_path / "fenics"


@pytest.mark.parametrize("words", [["-m", "funcvi", "solve", "own.py"], ["-c", LIBRARY_FORM]])
@pytest.mark.slow
def test_ctrl_c_while_compiling_leaves_no_lock(cache, words):
    process = subprocess.Popen(
        [sys.executable, *words],
        cwd=cache.parent,
        env=ENVIRONMENT,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not list(cache.glob("*.c")):
        time.sleep(0.001)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert b"Interrupt" in process.communicate(timeout=100)[1]
    assert all(lock.with_suffix(".c.cached").exists() for lock in cache.glob("*.c"))


@pytest.mark.slow
def test_only_compiling_is_announced_and_a_dead_lock_is_lifted(cache):
    first, second = (funcvi("solve", cache.parent / "own.py") for _ in range(2))
    assert first.stderr.count("compiling") == 1 and (second.returncode, second.stderr) == (0, "")
    for lock in cache.glob("*.c"):
        lock.with_suffix(".c.cached").unlink()
        os.utime(lock, (0, 0))
    third = funcvi("solve", cache.parent / "own.py")
    assert third.returncode == 0 and "compiling" in third.stderr


def write_square(path, place, cells=None, **data):
    square = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    cells = cells or [("triangle", geometry_dofmap(square))]
    points = np.column_stack(place(*square.geometry.x.T))
    meshio.Mesh(points, cells, cell_data=data).write(path, file_format="vtu")
    return square.geometry.x


def test_a_gallery_problem_on_a_mesh_in_another_plane(tmp_path):
    def energy(place):
        write_square(tmp_path / "plate.vtu", place)
        example = fv.load_problem("torsion", mesh=tmp_path / "plate.vtu")
        return example.values(fv.solve(example.problem))["energy"]

    flat = energy(lambda x, y, z: (x, y, z))
    with pytest.warns(UserWarning, match="y-z serve as those"):
        assert energy(lambda x, y, z: (z + 5, x, y)) == pytest.approx(flat) and flat < -0.3
    with pytest.raises(fv.FuncviError, match="posed in x-y, but the mesh extends in x-y-z"):
        energy(lambda x, y, z: (x, y, x * y))


TAGGED = """import ufl, funcvi as fv
from dolfinx import fem
def problem(mesh, groups):
    length = fem.assemble_scalar(fem.form(1 * groups["facet-7"].measure))
    values = lambda result: {"l": length}
    return fv.Example(fv.Problem(fv.Euclidean(1), fv.Affine([[1.0]])), values=values)
"""


def test_tags_from_a_second_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(TAGGED)
    x = write_square("plate.vtu", lambda *x: x)
    edge = [[np.abs(x - [along, 0, 0]).sum(axis=1).argmin() for along in (0, 0.25)]]
    write_square("edges.vtu", lambda *x: x, [("line", edge)], markers=[[7]])
    assert main(["solve", "mine.py", "--tags", "edges.vtu"]) == 2
    assert "--mesh" in capsys.readouterr().err
    assert main(["solve", "mine.py", "--mesh", "plate.vtu", "--tags", "edges.vtu", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["values"]["l"] == pytest.approx(0.25)
