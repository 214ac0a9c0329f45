"""From rows of cells, as text files and sheets have them, to columns of numbers."""

import itertools
import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbo_dist.errors import InputError, excerpt
from rbo_dist.problem.tables.numbers import (
    Cell,
    Row,
    confirm_thousands,
    decimal_mark,
    holds_thousands,
    is_number,
    to_numbers,
)
from rbo_dist.problem.tables.request import CHUNK_ROWS, Chunk, TableRequest, matches
from rbo_dist.problem.tables.units import are_units, bare, split_at_spaces

HEADER_WITHIN = 200  # rows; room for a long preamble, without searching the whole file
_SUMMARY = re.compile(
    r"((sub|grand) ?)?totals?|sum(me|a)?|somme|gesamt|mean|average|avg|mittelwert|moyenne|median"
    r"|min(imum)?|max(imum)?|st(an)?d(ard)?[. ]*(dev(iation)?)?|stdev|count",
    re.IGNORECASE,
)
_LAST_ROWS = 8  # at a table's end, among which a row of totals is looked for


@dataclass(frozen=True)
class Header:
    row: int
    cells: Sequence[str]


# From the request, the header, the rows below it afresh at each call, and the delimiter.
BodyReader = Callable[
    [TableRequest, Header, Callable[[], Iterator[Row]], str | None], Iterator[Any]
]


def is_blank(cells: Sequence[Cell]) -> bool:
    return not any(not isinstance(cell, str) or cell.strip() for cell in cells)


def names_of(cells: Sequence[Cell]) -> list[str]:
    return [cell if isinstance(cell, str) else f"{cell:g}" for cell in cells]


def find_header(request: TableRequest, head: Iterable[Row]) -> Header | None:
    """The last row that names every column before any numbers follow: a title may name one too."""
    header, above, positions = None, None, []
    for row, cells in head:
        names = names_of(cells)
        if header and any(is_number(cells[i]) for i in positions if i < len(cells)):
            break
        if all(found := [matches(name, names) for name in request.columns]):
            header, positions = Header(row, names), [first for first, *_ in found]
            if above and len(above[1]) == len(cells) > 1 and all(map(is_number, above[1])):
                raise request.error(
                    f"holds numbers, but lies above the header in row {row}. Move the header to "
                    "the top, or delete this row.",
                    above[0],
                )
        if not is_blank(cells):
            above = row, cells
    return header


def missing_header(request: TableRequest, head: Iterable[Row]) -> InputError:
    """The error for the row that looks most like the header."""

    def likeness(row: Row) -> tuple[int, int]:
        words = [cell for cell in names_of(row[1]) if cell.strip() and not is_number(cell)]
        return sum(bool(matches(name, words)) for name in request.columns), len(words)

    rows = [row for row in head if not is_blank(row[1])]
    if not rows:
        return request.error("is empty. Give a table with a header row and a row per sample.")
    row, cells = max(rows, key=likeness)
    if any(all(map(is_number, first[1])) for first in rows[:1]) or not likeness((row, cells))[1]:
        names = ", ".join(request.columns)
        return request.error(f"has no header. Add a first row that names the columns: {names}.")
    try:
        request.positions(names_of(cells), row)
    except InputError as error:
        return error
    return request.error("no header was found. Put the columns' names in the first row.")


def read_body(
    request: TableRequest, header: Header, body: Callable[[], Iterator[Row]], delimiter: str | None
) -> Iterator[Chunk]:
    """`body` gives the rows below the header, afresh at each call."""
    positions = request.positions(header.cells, header.row)
    body = _without_units(request, header, body, positions, delimiter)
    mark = decimal_mark(request, _wanted_cells(request, body(), positions, []), delimiter)
    empty: list[int] = []
    rows = _wanted_cells(request, body(), positions, empty)
    totals, count = np.zeros(len(positions)), 0
    grouped = False
    while part := list(itertools.islice(rows, CHUNK_ROWS)):
        values, numbers = to_numbers(request, part, mark), np.array([row for row, _ in part])
        yield values, numbers
        with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses infinities
            totals, count = totals + values.sum(axis=0), count + len(part)
        last, last_row = values[-1], int(numbers[-1])
        grouped = grouped or holds_thousands(part, mark)
    # Between commas, a point is a decimal point beyond doubt.
    if grouped and not request.decimal and (delimiter, mark) != (",", "."):
        confirm_thousands(request, _wanted_cells(request, body(), positions, []), mark)
    if count > _LAST_ROWS:
        for column, (total, value) in enumerate(zip(totals, last, strict=True)):
            # Small whole numbers can meet their sum by chance.
            telling = abs(value) > count or not value.is_integer()
            if telling and math.isclose(total / 2, value, rel_tol=1e-7):
                reason = "is the sum of the rows above it, not a sample. Delete the row."
                raise request.error(reason, last_row, column)
    if count and (inside := [row for row in empty if row < last_row]):
        request.notes.append(
            f"{request.path.name}: empty rows hold no sample and were passed over "
            f"({len(inside):,}; the first is row {inside[0]})."
        )


def _without_units(
    request: TableRequest,
    header: Header,
    body: Callable[[], Iterator[Row]],
    positions: Sequence[int],
    delimiter: str | None,
) -> Callable[[], Iterator[Row]]:
    first = list(itertools.islice((row for row in body() if not is_blank(row[1])), 2))
    if not first:
        return body
    (row, cells), below = first[0], first[-1][1]
    texts = [cell.strip() for cell in names_of(cells)]
    if delimiter == " ":
        texts = split_at_spaces(" ".join(texts))
    # Between spaces an empty cell leaves no trace, so the others' columns are unknown.
    is_placed = delimiter != " " or len(texts) == len(header.cells)
    if not are_units(texts, positions if is_placed else range(len(texts)), below):
        return body
    units = dict(enumerate(texts))
    labels = [
        f"{name} [{bare(units[position])}]"
        for name, position in zip(request.columns, positions, strict=True)
        if units.get(position)
    ]
    listed = ", ".join(labels if is_placed else texts)
    request.notes.append(
        f"{request.path.name}: row {row} holds units, which label the columns and convert "
        f"nothing{': ' * bool(listed)}{listed}."
    )
    return lambda: (each for each in body() if each[0] != row)


def _wanted_cells(
    request: TableRequest, rows: Iterator[Row], positions: Sequence[int], empty: list[int]
) -> Iterator[Row]:
    recent: deque[Row] = deque()
    earlier: Row | None = None
    reach = max(positions) + 1
    for row, cells in rows:
        if is_blank(cells):
            empty.append(row)
            continue
        recent.append((row, cells))
        if len(recent) > _LAST_ROWS:
            earlier = recent.popleft()
        padded = cells if len(cells) >= reach else cells + [""] * reach
        yield row, [padded[position] for position in positions]
    if recent:
        _refuse_summaries(request, earlier or recent[0], recent)


def _refuse_summaries(request: TableRequest, usual: Row, last: Iterable[Row]) -> None:
    """A closing row such as `Total` would pass for a sample, and an extreme one."""

    def labels(cells: Sequence[Cell]) -> list[str]:
        return [cell for cell in names_of(cells) if _SUMMARY.fullmatch(cell.strip(" :."))]

    for row, cells in () if labels(usual[1]) else last:
        for label in labels(cells):
            raise request.error(
                f"is labelled {excerpt(label)}, so it seems to sum up the samples. Delete the "
                "row, or change the label if it is a sample.",
                row,
            )
