"""The command line's grammar."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from funcvi import __version__
from funcvi.errors import FuncviError, look_up
from funcvi.runtime.launcher import launcher_rank

COMMANDS = {
    "list": "show the problems and the methods",
    "solve": "solve one problem",
    "refine": "solve on refined meshes: counts, errors, orders and a verdict",
    "compare": "run several methods on one problem",
    "trace": "strong against weak: the norm of the error beside its pairings",
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if launcher_rank():
            # Rank 0 speaks, and its status is the run's. A failure here could kill it first.
            sys.exit(0)
        self.exit(2, f"funcvi: {message}\nSee '{self.prog} --help'.\n")


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = Parser(
        prog="funcvi",
        description="Solve variational inequalities in function spaces.",
        epilog="Exit status: 0 solved, 1 not converged, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"funcvi {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name != "list":
            _add_options(command, name)
        command.add_argument(
            "--json", action="store_true", help="print one JSON object and nothing else"
        )
    words = list(sys.argv[1:] if argv is None else argv)
    if words and not words[0].startswith("-"):
        try:
            words[0] = look_up("command", words[0], COMMANDS)
        except FuncviError as error:
            parser.error(str(error))
    return parser.parse_args(words)


def _add_options(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    add(
        "problem",
        metavar="PROBLEM",
        help="a gallery name, or a file with problem(mesh) or problem(n)",
    )
    if name == "compare":
        add("--methods", metavar="A,B", help="by default the fastest, anderson and the papers'")
    elif name == "trace":
        add("--methods", "--method", metavar="A,B", help="by default, with and without an anchor")
        add("--steps", metavar="K", type=int, default=10_000, help="of each run: 10,000")
        add("--levels", metavar="K", type=int, help="the number of meshes: 3")
        add("--test", metavar="FORMULA", action="append", help="a test function, as sin(pi*t)")
    else:
        add("--method", metavar="M", help="by default the fastest that applies")
    add("--set", metavar="KEY=VALUE", action="append", help="a method's parameter, as step=0.5")
    if name == "refine":
        add("--levels", metavar="K", type=int, help="the number of meshes: 4, or 8 if adaptive")
        add("--adaptive", action="store_true", help="refine only where the estimated error is")
        add("--target-error", metavar="E", type=float, help="adapt until the error is below E")
        add("--max-dofs", metavar="N", type=float, help="adapt up to at most N unknowns")
    size = command.add_mutually_exclusive_group().add_argument
    size("--n", metavar="N", type=int, help="cells a side, or the dimension of a problem in R^n")
    size("--mesh", metavar="FILE", type=Path, help="a mesh file: Gmsh, XDMF, VTK and others")
    add("--tags", metavar="FILE", type=Path, action="append", help="a file of tags for that mesh")
    add("--grading", metavar="P", type=float, help="grade the mesh: nodes at (i/n)^P")
    add("--degree", metavar="P", type=int, help="of the finite elements")
    add("--metric", metavar="l2|h1|euclidean", help="by default the problem's own")
    add("--seed", metavar="S", type=int, help="for a problem with random data")
    if name != "trace":
        add("--rtol", metavar="T", type=float, help="by default one that the method can reach")
        add("--max-iter", metavar="K", type=int)
    if name in ("compare", "refine"):
        add("--stop", metavar="RULE", help="a paper's own: step:1e-4, error:1e-3 or residual:1e-6")
    if name in ("solve", "refine"):
        add("--start", metavar="PATH", type=Path, help="start from a saved solution, or its folder")
    add("--out", metavar="DIR", type=Path, help="write files and a picture there")
