"""Sheets of an xlsx workbook."""

import itertools
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import cache
from typing import Any

from rbo_dist.errors import unknown
from rbo_dist.problem.tables.grid import (
    HEADER_WITHIN,
    BodyReader,
    find_header,
    is_blank,
    missing_header,
    read_body,
)
from rbo_dist.problem.tables.numbers import Cell, Row
from rbo_dist.problem.tables.request import TableRequest, matches

MAX_UNPACKED_BYTES = 2**31  # a small archive can unpack to more than memory holds
_LAST_ROW = 2**20  # of a sheet in Excel


def read_excel(request: TableRequest, read: BodyReader = read_body) -> Iterator[Any]:
    import openpyxl  # slow to import

    with zipfile.ZipFile(request.path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise request.error("unpacks to more than 2 GB. Save the samples as CSV or Parquet.")
    with ExitStack() as stack:

        @cache
        def workbook(values: bool) -> Any:
            file = stack.enter_context(request.path.open("rb"))
            book = openpyxl.load_workbook(file, read_only=True, data_only=values)
            return stack.enter_context(closing(book))

        heads = {
            title: list(itertools.islice(_rows(request, workbook(True)[title]), HEADER_WITHIN))
            for title in _candidates(request, [sheet.title for sheet in workbook(True).worksheets])
        }
        found = {t: header for t, head in heads.items() if (header := find_header(request, head))}
        if not found:
            raise missing_header(request, itertools.chain(*heads.values()))
        if len(found) > 1:
            raise request.error(
                f"the sheets {', '.join(map(repr, found))} all have these columns. Name one "
                "with 'sheet' under data."
            )
        ((title, header),) = found.items()

        def body() -> Iterator[Row]:
            formulas: Iterator[Row] | None = None
            rows = _rows(request, workbook(True)[title])
            for row, cells in itertools.islice(rows, header.row, None):
                if is_blank(cells):
                    # A formula that no spreadsheet program has computed reads as an empty cell.
                    formulas = formulas or _rows(request, workbook(False)[title])
                    if not is_blank(next((c for r, c in formulas if r == row), [])):
                        raise request.error(
                            "holds formulas without values. Open and save the file in a "
                            "spreadsheet program, or delete the row.",
                            row,
                        )
                yield row, cells

        yield from read(request, header, body, ";")


def _candidates(request: TableRequest, titles: list[str]) -> list[str]:
    if request.sheet is None:
        return titles
    if not (found := matches(request.sheet, titles)):
        raise request.error(unknown("sheet", request.sheet, titles))
    return [titles[position] for position in found]


def _rows(request: TableRequest, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    for row, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        # openpyxl makes up every row of a gap, however large the number of the next one is.
        if row > _LAST_ROW and not values:
            raise request.error("lies beyond a sheet's last row. Save the file again.", row)
        yield row, [_cell(value) for value in values]


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(str(value))  # infinite, where a whole number is too large for float()
    return "" if value is None else str(value)
