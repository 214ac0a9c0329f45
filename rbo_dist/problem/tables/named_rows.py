"""A small table with a name for each row, of which every column of numbers is read."""

import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist import attachments
from rbo_dist.errors import InputError, excerpt
from rbo_dist.problem.tables.arrays import whole_columns
from rbo_dist.problem.tables.excel import read_excel
from rbo_dist.problem.tables.formats import reader_of, reading
from rbo_dist.problem.tables.grid import Header, is_blank, names_of, read_body
from rbo_dist.problem.tables.numbers import Row, is_number
from rbo_dist.problem.tables.request import TableRequest, matches
from rbo_dist.problem.tables.text import read_text
from rbo_dist.problem.tables.units import are_units

_USUAL_KEY = "name"
_MOST_COLUMNS = 1000  # that are read; each heading is compared with every other
_WITHOUT_KEY = re.compile(rf"unknown column '{_USUAL_KEY}'.*? Choose from: (.+?)(, |\. )")


@dataclass(frozen=True)
class NamedRows:
    names: list[str]
    columns: dict[str, list[float]]  # by heading
    unusable: dict[str, str]  # why each other column is not one of numbers
    notes: list[str]


@dataclass(frozen=True)
class _Cells:
    header: Header
    rows: list[Row]
    delimiter: str | None


_READ: dict[Any, NamedRows] = {}


def read_named_rows(
    path: Path,
    key: str | None,
    wanted: tuple[str, ...],
    sheet: str | None,
    decimal: str | None,
    most: int,
) -> NamedRows:
    """The `wanted` columns, or else all. The rows' names are in the column `key`."""
    request = TableRequest(path, (key or _USUAL_KEY, *wanted), sheet, decimal)
    try:
        with reading(request):
            identity = (request, attachments.fingerprint(path))
            if identity not in _READ:  # a sweep builds many problems from one file
                _READ[identity] = _named_rows(request, _cells(request, most + 2), most)
    except InputError as error:
        if key is None and (first := _WITHOUT_KEY.search(str(error))):
            raise request.error(
                f"has no column '{_USUAL_KEY}'. Say which holds the rows' names, as in "
                f"key: {json.dumps(first[1], ensure_ascii=False)}."
            ) from None
        raise InputError(_for_catalogue(str(error))) from None
    return _READ[identity]


def _for_catalogue(text: str) -> str:
    """The readers' messages speak of the `data` section and its samples."""
    changes = {
        "Correct data.columns": "Correct 'key' (the column of the rows' names) or 'columns'",
        "correct data.columns": "correct 'columns'",
        "under data": "beside 'catalogue'",
        "data.decimal": "'decimal'",
        "a row per sample": "a row per choice",
        "sum up the samples": "sum up the rows",
        "a sample": "a choice",
        "the samples": "the table",
    }
    for old, new in changes.items():
        text = text.replace(old, new)
    return text


def _cells(request: TableRequest, most: int) -> _Cells:
    def whole(
        _: TableRequest, header: Header, body: Callable[[], Iterator[Row]], delimiter: str | None
    ) -> Iterator[_Cells]:
        filled = (row for row in body() if not is_blank(row[1]))
        yield _Cells(header, list(itertools.islice(filled, most)), delimiter)

    reader = reader_of(request)
    if reader is read_text or reader is read_excel:
        (cells,) = (read_text if reader is read_text else read_excel)(request, whole)
    else:
        columns = whole_columns(request, reader, most)
        rows = [(row, [*own]) for row, own in enumerate(zip(*columns.values(), strict=True), 1)]
        cells = _Cells(Header(0, [*columns]), rows, ",")
    return cells


def _named_rows(request: TableRequest, cells: _Cells, most: int) -> NamedRows:
    header = cells.header
    key, *wanted = request.positions(header.cells, header.row or None)
    rows = [(row, own + [""] * (len(header.cells) - len(own))) for row, own in cells.rows]
    headings = dict(zip(wanted, request.columns[1:], strict=True)) or {
        position: " ".join(heading.split())
        for position, heading in enumerate(header.cells)
        if heading.strip()
    }
    if len(headings) > _MOST_COLUMNS:
        reason = f"has more than {_MOST_COLUMNS:,} columns. List those in use under 'columns'."
        raise request.error(reason, header.row or None)
    if rows and _holds_units(rows, key):
        request.notes.append(
            f"{request.path.name}: row {rows.pop(0)[0]} holds units, which convert nothing."
        )
    if len(rows) > most:
        raise request.error(f"has more than {most:,} rows. Keep those that may serve.")
    if not rows:
        raise request.error("is an empty catalogue. Add a row for each choice below the header.")
    names = _names(request, [(row, names_of(own)[key].strip()) for row, own in rows])

    def read(positions: Sequence[int]) -> dict[str, list[float]]:
        own = replace(request, columns=tuple(headings[position] for position in positions))
        chunks = read_body(own, header, lambda: iter(rows), cells.delimiter)
        values = np.vstack([values for values, _ in chunks])
        if len(values) < len(rows):
            raise own.error("holds no number. Correct it.", rows[0][0], 0)
        for row, column in np.argwhere(~np.isfinite(values))[:1].tolist():
            raise own.error("the value is not finite. Correct it.", rows[row][0], column)
        return dict(zip(own.columns, values.T.tolist(), strict=True))

    def is_sound(position: int) -> bool:
        column = [own[position] for _, own in rows]
        is_finite = all(isinstance(cell, str) or np.isfinite(cell) for cell in column)
        is_single = len(matches(headings[position], header.cells)) == 1
        return is_single and is_finite and all(map(is_number, column))

    # Read together, the columns settle the decimal mark for each other.
    sound = [position for position in headings if is_sound(position)]
    columns, unusable = read(sound) if sound else {}, {}
    for position in headings.keys() - sound:
        try:
            columns |= read([position])
        except InputError as error:
            unusable[headings[position]] = _for_catalogue(str(error))
    notes = [_for_catalogue(note) for note in dict.fromkeys(request.notes)]
    return NamedRows(names, columns, dict(sorted(unusable.items())), notes)


def _holds_units(rows: Sequence[Row], key: int) -> bool:
    first, below = [cell.strip() for cell in names_of(rows[0][1])], rows[:2][-1][1]
    numbers = [i for i, cell in enumerate(below) if i != key and is_number(cell)]
    return len(rows) > 1 and not any(map(is_number, first)) and are_units(first, numbers, below)


def _names(request: TableRequest, cells: Sequence[tuple[int, str]]) -> list[str]:
    rows: dict[str, int] = {}
    for row, name in cells:
        if not name:
            raise request.error("the row has no name. Give it one, or delete it.", row, 0)
        if name in rows:
            reason = (
                f"the key {excerpt(name)} is repeated from row {rows[name]}. Rename or delete one."
            )
            raise request.error(reason, row, 0)
        rows[name] = row
    return [*rows]
