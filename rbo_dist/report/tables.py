"""A table of text cells, as terminal text, Markdown, CSV and LaTeX."""

import csv
import io
import math
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

_NUMBER = re.compile(r"[+-]?(\d[\d,]*\.?\d*|\.\d+)(e[+-]?\d+)?%?|-")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
_PROSE_WIDTH = 60  # a longer cell is a sentence, and is wrapped
_READABLE_ROWS = 1000  # nobody reads more, and the CSV file has them all


@dataclass(frozen=True)
class Table:
    name: str  # of its files
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    def is_numeric(self, column: int) -> bool:
        return all(_NUMBER.fullmatch(row[column]) for row in self.rows if row[column])

    def is_prose(self, column: int) -> bool:
        return any(len(row[column]) > _PROSE_WIDTH for row in self.rows)

    def first(self, count: int) -> "Table":
        if len(self.rows) <= count:
            return self
        note = f"The first {count:,} of {len(self.rows):,} rows; tables/{self.name}.csv has all."
        return replace(self, rows=self.rows[:count], notes=[note, *self.notes])


def from_rows(
    name: str, title: str, rows: Sequence[Mapping[str, str]], notes: Sequence[str] = ()
) -> Table:
    """A table of rows by heading, without the columns that say nothing."""
    header = [
        key for key in (rows[0] if rows else ()) if any(r[key] not in ("-", "") for r in rows)
    ]
    return Table(name, title, header, [[row[key] for key in header] for row in rows], notes)


def number(value: float | None, form: str = ".5g") -> str:
    if value is None or math.isnan(value):
        return "-"
    if value == 0 and form.endswith("e"):
        return "0"
    return format(value, form).replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def vector(values: Iterable[float], form: str = ".4g") -> str:
    return f"({', '.join(number(value, form) for value in values if not math.isnan(value))})"


def as_text(table: Table) -> str:
    is_plain = not any(map(table.is_prose, range(len(table.header))))
    body = [*(_aligned if is_plain else _wrapped)(table), ""] if table.rows else []
    lines = [printable(table.title), "", *body]
    lines += map(printable, table.notes)
    return "\n".join(line.rstrip() for line in lines).rstrip() + "\n"


def _aligned(table: Table) -> list[str]:
    """As Rich would set it, which takes a second for a thousand rows."""
    columns = []
    for column, cells in enumerate(zip(table.header, *table.rows, strict=True)):
        texts, is_right = [*map(printable, cells)], table.is_numeric(column)
        width = max(map(cell_len, texts))
        gaps = (" " * (width - cell_len(text)) for text in texts)
        columns.append([g + t if is_right else t + g for t, g in zip(texts, gaps, strict=True)])
    header, *rows = map("  ".join, zip(*columns, strict=True))
    return [header, "─" * cell_len(header), *rows]


def _wrapped(table: Table) -> list[str]:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, heading in enumerate(table.header):
        grid.add_column(
            Text(heading),
            justify="right" if table.is_numeric(column) else "left",
            max_width=_PROSE_WIDTH if table.is_prose(column) else None,
            overflow="fold",
        )
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    buffer = io.StringIO()
    # Wide enough that no number is ever cut short.
    Console(file=buffer, width=1000, color_system=None, force_jupyter=False).print(grid)
    return buffer.getvalue().splitlines()


def as_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\|<>*`\[\]]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))

    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(cells)} |"

    rule = ("---:" if table.is_numeric(column) else "---" for column in range(len(table.header)))
    lines = [f"## {escaped(table.title)}", "", line(map(escaped, table.header)), line(rule)]
    lines += (line(map(escaped, row)) for row in table.rows)
    return "\n\n".join(["\n".join(lines), *map(escaped, table.notes)]) + "\n"


def as_csv(table: Table) -> str:
    def plain(cell: str) -> str:
        if _NUMBER.fullmatch(cell):
            return "" if cell == "-" else cell.replace(",", "")
        # A spreadsheet would run such a cell as a formula.
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    buffer = io.StringIO()
    rows = [table.header, *table.rows]
    csv.writer(buffer, lineterminator="\n").writerows(map(plain, row) for row in rows)
    return buffer.getvalue()


def as_latex(table: Table) -> str:
    def escaped(text: str) -> str:
        return "".join(_LATEX.get(sign, sign) for sign in " ".join(text.split()))

    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    columns = "".join(
        "r" if table.is_numeric(column) else "p{6cm}" if table.is_prose(column) else "l"
        for column in range(len(table.header))
    )
    lines = [
        r"% Needs \usepackage{booktabs,longtable}",
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{escaped(table.title)}}} \\",
        r"\toprule",
        line(table.header),
        r"\midrule \endhead",
        *map(line, table.rows),
        r"\bottomrule",
        r"\end{longtable}",
        *(rf"\noindent{{\small {escaped(note)}\par}}" for note in table.notes),
    ]
    return "\n".join(lines) + "\n"


def as_files(table: Table) -> dict[str, str]:
    """By suffix. Only the CSV file holds all of a table that is too long to read."""
    short = table.first(_READABLE_ROWS)
    return {
        "txt": as_text(short),
        "md": as_markdown(short),
        "csv": as_csv(table),
        "tex": as_latex(short),
    }


def show(table: Table) -> None:
    show_text(as_text(table))


def show_text(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if not encoding.lower().startswith("utf"):
        text = text.replace("─", "-").encode(encoding, "replace").decode(encoding)
    print(text)


def printable(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)
