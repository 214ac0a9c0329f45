"""One column of a table of numbers in a program's text. Whatever is in doubt is an error."""

import itertools
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from rbo_dist.simulator.printed_numbers import is_number, pieces_of

# Of column titles, units and rules above a table. Rows that lie further down are another table's.
_MOST_TITLE_LINES = 8
_DECIMAL = re.compile(r"\d\.\d")
_STARTS_AS_NUMBER = re.compile(r"[+-]?\.?\d[\d.,edED+*-]*")


class TableError(Exception):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(line, reason)
        self.line, self.reason = line, reason  # lines count from 0


@dataclass(frozen=True)
class Row:
    line: int
    text: str
    cells: Sequence[str]

    @property
    def kinds(self) -> list[bool]:
        """Which cells are numbers, without the words that may end a row."""
        kinds = [is_number(cell) for cell in self.cells]
        while kinds and not kinds[-1]:
            kinds.pop()
        return kinds

    @property
    def is_stars(self) -> bool:
        return len(self.cells) == 1 and not self.cells[0].strip("*")

    @property
    def is_numeric(self) -> bool:
        """Whether it starts with a number, and is no banner such as `*** END ***`."""
        first = self.cells[0] if self.cells else ""
        if not first.strip("*"):
            return bool(first) and (all(map(is_number, self.cells)) or not self.is_wordy)
        return is_number(first) or bool(_STARTS_AS_NUMBER.fullmatch(first))

    @property
    def is_wordy(self) -> bool:
        cells = [cell for cell in self.cells if cell.strip("*")]
        numbers = sum(bool(is_number(c) or _STARTS_AS_NUMBER.fullmatch(c)) for c in cells)
        return numbers < len(cells) and (numbers < 2 or 2 * numbers < len(cells))


def rows_below(lines: Sequence[str], heading: int, other_headings: Collection[str]) -> list[Row]:
    """The block of numeric rows below a line. A blank line or a line of text ends it."""
    rows = (_row(number, lines[number]) for number in range(heading + 1, len(lines)))
    box = lines[heading - 1].strip() if heading else ""
    block: list[Row] = []
    titles, has_begun = 0, False
    for row in rows:
        is_box = row.is_stars and row.text.strip() == box and row.line == heading + 1
        if row.is_numeric and not is_box:
            block.append(row)
            has_begun = has_begun or not (row.is_stars or row.is_wordy)
        elif has_begun:
            break
        elif row.cells:
            titles += 1
            # A heading that states a time or a step, as the first does, opens the next table.
            is_like_it = _DECIMAL.search(lines[heading]) and _DECIMAL.search(row.text)
            is_other = any(other in " ".join(row.text.split()) for other in other_headings)
            if titles > _MOST_TITLE_LINES or is_like_it or is_other:
                break
    if not (block := _without_trimmings(block)):
        raise TableError(heading, "no row of numbers follows this line")
    return block


def all_rows(lines: Sequence[str]) -> list[Row]:
    rows = itertools.starmap(_row, enumerate(lines))
    return _without_trimmings([row for row in rows if row.is_numeric])


def column_of(rows: Sequence[Row], column: int | None) -> list[tuple[int, str]]:
    """Each row's line and cell. `column` counts from 1, and a table of one column needs none."""
    if any("." in row.text and "," in row.text for row in rows):  # so no comma is a decimal one
        rows = [_row(row.line, row.text, commas_separate=True) for row in rows]
    fullest = max(rows, key=lambda row: sum(row.kinds))
    kinds, cells = fullest.kinds, []
    if column is None and len(kinds) > 1:
        raise TableError(fullest.line, f"the table has {len(kinds)} columns, so give 'column'")
    place = (column or 1) - 1
    for row in rows:
        row = row if row.kinds == kinds else _cut_like(row, fullest)
        # Stars may stand for several columns, so those after them cannot be counted.
        stars = [cell for cell in row.cells[: place + 1] if cell.endswith("*")]
        if not stars and place >= len(row.cells):
            raise TableError(row.line, f"this row has no column {place + 1}")
        cell = stars[0] if stars else row.cells[place]
        ends_in_stars = row.cells[-1].endswith("*") and row.kinds[:place] == kinds[:place]
        # Between commas a cell keeps its place even when it is empty.
        is_delimited = re.search("[,;|]", row.text) and len(row.cells) == len(fullest.cells)
        if (
            row.kinds != kinds
            and not (ends_in_stars or is_delimited)
            and is_number(cell)
            and not stars
        ):
            raise TableError(
                row.line, f"this row's columns are not those of line {fullest.line + 1}"
            )
        for blurred in (c for c in row.cells[:place] if _STARTS_AS_NUMBER.fullmatch(c)):
            if blurred.count(".") > 1:
                raise TableError(row.line, f"nothing shows where {blurred[:40]!r} is to be cut")
        cells.append((row.line, cell))
    return cells


def _row(line: int, text: str, commas_separate: bool = False) -> Row:
    bare = text.strip().strip("|").strip()
    words: Iterable[str]
    if ";" in bare or "|" in bare:
        words = re.split("[;|]", bare.rstrip(";"))
    elif _has_decimal_commas(bare) and not commas_separate:
        words = bare.split()
    else:
        words = re.split(r"\s*,\s*|\s+", bare.rstrip(",")) if bare else []
    cells = (re.sub(r'^"(.*)"$', r"\1", word.strip()) for word in words)
    return Row(line, text, [piece for cell in cells for piece in pieces_of(cell)])


def _has_decimal_commas(text: str) -> bool:
    """Such numbers are left whole, to be refused: cut at the comma they would give two."""
    if "." in text or not re.search(r"\d,\d", text):
        return False
    return text.count(",") == 1 or bool(re.search(r"[^,\s]\s+[^,\s]", text))


def _without_trimmings(rows: list[Row]) -> list[Row]:
    """Drops rules of stars, and remarks such as `12 rows printed`, from both ends."""
    plain = [row for row in rows if not (row.is_stars or row.is_wordy)]
    if not plain:
        return rows
    # Without a number before each row, a line of stars may be a row that overflowed.
    numbered = all(len(row.cells) > 1 and row.cells[0].isdigit() for row in plain)

    def belongs(row: Row) -> bool:
        if row.is_stars:
            return not numbered
        return not row.is_wordy or len(row.cells) == len(plain[0].cells)

    kept = [i for i, row in enumerate(rows) if belongs(row)]
    return rows[kept[0] : kept[-1] + 1]


def _cut_like(row: Row, other: Row) -> Row:
    """In a table of fixed widths, numbers that touch are cut where another row's numbers end."""
    ends = [0]
    for cell in other.cells:
        ends.append(other.text.index(cell, ends[-1]) + len(cell))
    cells = [row.text[start:end].strip() for start, end in itertools.pairwise(ends)]
    alike = all(
        ("." in a) == ("." in b) or "*" in a for a, b in zip(cells, other.cells, strict=True)
    )
    fits = len(row.text.rstrip()) == ends[-1] and alike and all(map(is_number, cells))
    return replace(row, cells=cells) if fits else row
