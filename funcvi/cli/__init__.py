"""The `funcvi` command. Exit status: 0 solved, 1 not converged, 2 bad input."""

from collections.abc import Sequence

from funcvi.cli.arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    options = parse(argv)
    from funcvi.cli.commands import execute  # only now, so that --help is instant

    return execute(options)
