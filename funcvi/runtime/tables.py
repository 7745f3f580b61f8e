"""A table, as text, HTML, CSV and LaTeX."""

import csv
import os
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from funcvi.runtime import latex
from funcvi.runtime.files import replacing

FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")  # with which a spreadsheet's formula begins


class Column(NamedTuple):
    key: str  # in a CSV file
    head: str  # elsewhere; without one, only a CSV file has the column
    values: list[Any]
    style: str = ""  # the format of its numbers; text has none
    blank: str = ""  # in place of None
    is_detail: bool = False  # left out of a paper's table, and of any if it is all zero

    @property
    def cells(self) -> list[str]:
        return [self.blank if each is None else format(each, self.style) for each in self.values]


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[Column]
    notes: Sequence[str] = ()

    @property
    def _shown(self) -> list[Column]:
        return [c for c in self.columns if c.head and (any(c.values) or not c.is_detail)]

    def text(self) -> str:
        padded = []
        for column in self._shown:
            cells, pad = [column.head, *column.cells], str.rjust if column.style else str.ljust
            width = max(map(len, cells))
            padded.append([pad(cell, width) for cell in cells])
        lines = ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]
        return "\n".join(filter(None, [self.title, *lines, *self.notes]))

    def html(self) -> str:
        def cell(tag: str, column: Column, text: str) -> str:
            side = "right" if column.style else "left"
            return f'<{tag} style="text-align:{side}">{escape(text)}</{tag}>'

        columns = [
            [cell("th", c, c.head), *(cell("td", c, t) for t in c.cells)] for c in self._shown
        ]
        rows = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        return f"<p><b>{escape(self.title)}</b></p><table>{rows}</table>{notes}"

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        def plain(value: Any) -> Any:
            is_formula = isinstance(value, str) and value.startswith(FORMULA_SIGNS)
            return f"'{value}" if is_formula else value

        columns = [map(plain, [column.key, *column.values]) for column in self.columns]
        with replacing(Path(path)) as partial, partial.open("w", -1, "utf-8", newline="") as file:
            csv.writer(file, quoting=csv.QUOTE_STRINGS).writerows(zip(*columns, strict=True))

    def write_latex(self, path: str | os.PathLike[str]) -> None:
        """A tabular for the package booktabs. The title and the notes are comments."""
        shown = [column for column in self._shown if not column.is_detail]
        columns = [
            [latex.text(c.head), *map(latex.number if c.style else latex.text, c.cells)]
            for c in shown
        ]
        head, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
        lines = [
            *(f"% {' '.join(each.split())}" for each in (self.title, *self.notes)),
            rf"\begin{{tabular}}{{{''.join('r' if c.style else 'l' for c in shown)}}}",
            *(r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"),
        ]
        with replacing(Path(path)) as partial:
            partial.write_text("\n".join(lines) + "\n", encoding="utf-8")


class Tabulated:
    """What prints as a table, in a notebook too, and can be written as one."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _repr_pretty_(self, printer: Any, is_cycle: bool) -> None:
        printer.text(repr(self))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write every column, with all digits."""
        self._table().write_csv(path)

    def to_latex(self, path: str | os.PathLike[str]) -> None:
        r"""Write the columns that a paper needs, for `\input` with the package booktabs."""
        self._table().write_latex(path)
