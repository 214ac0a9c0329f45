"""CSV, TSV and aligned text, in whatever encoding and with whatever separator."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from rbo_dist.problem.tables.grid import (
    HEADER_WITHIN,
    BodyReader,
    Header,
    find_header,
    is_blank,
    missing_header,
    read_body,
)
from rbo_dist.problem.tables.numbers import Row, is_number
from rbo_dist.problem.tables.request import TableRequest
from rbo_dist.yaml_file import marked_encoding

_DELIMITERS = (",", ";", "\t", "|", " ")
_NO_DELIMITER = "\x1f"  # for a single column, whose commas are then part of its numbers
# Digits are the same in all of these, so the one that spells the wanted names is as good as any.
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "cp437", "cp866", "mac_roman"),
)
_MAX_LINE = 2**20  # characters; a file with longer lines is no table of text
_HEAD_CHARACTERS = 2**18  # enough to tell the format, without reading a large file twice


@dataclass(frozen=True)
class _Dialect:
    encoding: str
    delimiter: str


def read_text(request: TableRequest, read: BodyReader = read_body) -> Iterator[Any]:
    dialect, header = _find_layout(request)
    return read(request, header, lambda: _body(request, dialect, header), dialect.delimiter)


def _find_layout(request: TableRequest) -> tuple[_Dialect, Header]:
    seen: dict[tuple[str, ...], list[Row]] = {}
    for encoding in _encodings(request):
        lines = _head(request, encoding)
        if lines in seen:
            continue
        heads = {delimiter: list(_each_line(lines, delimiter)) for delimiter in _DELIMITERS}
        heads[_NO_DELIMITER] = list(_each_line(lines, _NO_DELIMITER))
        found = {d: header for d, head in heads.items() if (header := find_header(request, head))}
        if " " in found and not _fit(" ", found[" "], heads[" "])[0]:
            del found[" "]  # words of a longer name, such as `P (kN)`
        if found:
            delimiter = max(found, key=lambda d: _fit(d, found[d], heads[d]))
            if len(found[delimiter].cells) == 1:
                delimiter = _NO_DELIMITER
            return _Dialect(encoding, delimiter), found[delimiter]
        seen[lines] = [row for d, head in heads.items() if d != " " for row in head]
        if all(name.isascii() for name in request.columns):
            break
    raise missing_header(request, next(iter(seen.values())))


def _fit(delimiter: str, header: Header, head: list[Row]) -> tuple[bool, bool, bool, int]:
    """How well a delimiter explains the rows below its header. Spaces are the last resort."""
    below = [cells for row, cells in head if row > header.row and not is_blank(cells)][:3]
    fits = any(len(cells) == len(header.cells) and any(map(is_number, cells)) for cells in below)
    return fits, delimiter != " ", len(header.cells) > 1, -header.row


def _encodings(request: TableRequest) -> Iterable[str]:
    with request.path.open("rb") as file:
        encoding = marked_encoding(file.read(4))
        if encoding != "utf-8-sig":
            return [encoding]
        file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), encoding):
                pass
        except UnicodeDecodeError:
            return (*_CODE_PAGES[:1], encoding, *_CODE_PAGES[1:])
    return [encoding]


def _lines(request: TableRequest, encoding: str) -> Iterator[str]:
    # A replaced character cannot pass for a digit, so it is harmless or it is reported.
    with request.path.open(encoding=encoding, errors="replace") as file:
        for row, line in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), start=1):
            if "\0" in line or len(line) == _MAX_LINE:
                raise request.error(
                    "is not the text of a table. Save the file as CSV, xlsx, npy, Parquet or Zarr.",
                    row,
                )
            yield line.lstrip("\ufeff").rstrip("\x1a")


def _head(request: TableRequest, encoding: str) -> tuple[str, ...]:
    lines, size = [], 0
    for line in itertools.islice(_lines(request, encoding), HEADER_WITHIN):
        lines.append(line)
        if (size := size + len(line)) > _HEAD_CHARACTERS and len(lines) > 20:
            break
    return tuple(lines)


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif strict:
        # Spaces after a closing quote are no fault.
        padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _each_line(lines: tuple[str, ...], delimiter: str) -> Iterator[Row]:
    """The record that starts on each line, so that a stray quote in a title hides nothing."""
    for start in range(len(lines)):
        try:
            yield start + 1, next(_reader(lines[start : start + 4], delimiter, strict=False), [])
        except csv.Error:  # a cell too long to be a name
            yield start + 1, []


def _body(request: TableRequest, dialect: _Dialect, header: Header) -> Iterator[Row]:
    lines = itertools.islice(_lines(request, dialect.encoding), header.row - 1, None)
    reader = _reader(lines, dialect.delimiter, strict=True)
    named = max(i for i, cell in enumerate(header.cells, start=1) if cell.strip())
    row, width, is_first = header.row, None, True
    try:
        for cells in reader:
            following = header.row + reader.line_num
            if following > row + 1:
                _refuse_swallowed_rows(request, dialect.delimiter, row, cells, named)
            if row > header.row:
                # A row of units may be short. Any other without numbers is refused by its cells.
                may_be_units = is_first and not any(map(is_number, cells))
                is_first = is_first and is_blank(cells)
                if not is_blank(cells) and not may_be_units:
                    width = width or len(cells)
                    # One cell more or fewer may have moved the others into the wrong columns.
                    if len(cells) != width or width < named or not is_blank(cells[named:]):
                        raise request.error(_misfit(cells, named, width, dialect.delimiter), row)
                yield row, cells
            row = following
    except csv.Error as error:
        raise request.error(
            f"a quote is not closed, or text follows it ({error}). Correct the quotes.", row
        ) from None


def _misfit(cells: list[str], named: int, width: int, delimiter: str) -> str:
    expected = f"the header names {named}" if len(cells) == width else f"the first row has {width}"
    remedy = "Give every row one cell per column, and every column a name."
    if delimiter == "," and len(cells) > named:
        remedy += " A number that holds a comma needs quotes, or semicolons between the cells."
    return f"has {len(cells)} cells, but {expected}. {remedy}"


def _refuse_swallowed_rows(
    request: TableRequest, delimiter: str, row: int, cells: list[str], named: int
) -> None:
    """A cell may hold several lines of text, but two stray quotes would hide the rows between."""
    for cell in (cell for cell in cells if "\n" in cell):
        parts = [part for line in cell.split("\n") for part in line.split(delimiter)]
        if cell.count(delimiter) >= named - 1 and any(map(is_number, parts)):
            raise request.error(
                "a quote opens here and closes in a later row, which would hide the rows "
                "between. Remove the stray quotes, or the line breaks inside the cell.",
                row,
            )
