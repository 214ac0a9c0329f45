"""Numbers as they are typed, with a decimal point or comma and with thousands separators."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from rbo_dist.arrays import Floats
from rbo_dist.errors import InputError, excerpt
from rbo_dist.problem.tables.request import TableRequest

Cell = str | float
Row = tuple[int, list[Cell]]  # the row's number, and its cells in the wanted columns

_WORDS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | dict.fromkeys("dD", "e")  # Fortran's exponents
)
_GRAMMARS = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
        rf"|[1-9][0-9]{{0,2}}(?P<group>[{other}' ])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
        rf"(?:[{mark}][0-9]*)?)"
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {mark: re.compile(rf"[0-9eE+\-{mark} ]*") for mark in _WORDS}


def read_number(text: str, mark: str) -> float | None:
    """None unless `text` is a number with `mark` before its decimals."""
    text = text.translate(_LOOKALIKES).strip()
    if not (found := _GRAMMARS[mark].fullmatch(text)):
        return None
    return float(text.replace(found["group"] or " ", "").replace(mark, "."))


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(read_number(cell, m) is not None for m in _WORDS)


def decimal_mark(request: TableRequest, rows: Iterable[Row], delimiter: str | None) -> str:
    """The mark that the first telling cell shows. `1,234` and `1.234` tell nothing."""
    if request.decimal:
        return request.decimal
    doubts: dict[str, tuple[int, int, str]] = {}
    doubted, whole = set(), set()
    for number, cells in rows:
        for column, cell in enumerate(cells):
            if not isinstance(cell, str):
                whole.add(column)
                continue
            point, comma = read_number(cell, "."), read_number(cell, ",")
            if point is None or comma is None:
                return "," if comma is not None else "."
            if point == comma:
                whole.add(column)
            else:
                doubts.setdefault("," if "," in cell else ".", (number, column, cell.strip()))
                doubted.add(column)
    if not doubts:
        return "."
    number, column, cell = doubts.get(",") or doubts["."]
    if "," not in doubts and (delimiter == "," or (delimiter != ";" and not doubted & whole)):
        request.notes.append(
            f"{request.path.name}: the point in numbers such as {cell} was read as a decimal "
            'point. If it separates thousands, add decimal: "," under data.'
        )
        return "."
    raise _ambiguous(request, number, column, cell)


def _ambiguous(request: TableRequest, row: int, column: int, cell: str) -> InputError:
    return request.error(
        f"'{cell}' is ambiguous: it is {read_number(cell, '.'):g} with a decimal point and "
        f"{read_number(cell, ','):g} with a decimal comma, and the other cells do not settle it. "
        'Add decimal: "." or decimal: "," under data.',
        row,
        column,
    )


def confirm_thousands(request: TableRequest, rows: Iterable[Row], mark: str) -> None:
    """`1.234` is taken for thousands only beside a cell like `1.234,5` or `1.234.567`.

    Otherwise one mistyped comma would multiply a whole column by 1000.
    """
    doubt, other = None, _OTHER[mark]
    for number, cells in rows:
        for column, cell in enumerate(cells):
            if isinstance(cell, str) and other in cell:
                if read_number(cell, other) is None:
                    return
                doubt = doubt or (number, column, cell.strip())
    if doubt:
        raise _ambiguous(request, *doubt)


def holds_thousands(rows: Sequence[Row], mark: str) -> bool:
    return _OTHER[mark] in "".join(c for _, cells in rows for c in cells if isinstance(c, str))


def to_numbers(request: TableRequest, rows: Sequence[Row], mark: str) -> Floats:
    try:
        return _all_plain([cell for _, cells in rows for cell in cells], mark).reshape(
            len(rows), -1
        )
    except (TypeError, ValueError):
        return np.array(
            [[_number(request, row, i, mark) for i in range(len(row[1]))] for row in rows]
        )


def _all_plain(cells: list, mark: str) -> Floats:
    """The quick way. The pattern keeps out what only Python takes for a number, such as `1_0`."""
    if not _PLAIN[mark].fullmatch("".join(cells)):
        raise ValueError
    return np.array([float(cell.replace(mark, ".")) for cell in cells])


def _number(request: TableRequest, row: Row, column: int, mark: str) -> float:
    number, cell = row[0], row[1][column]
    if not isinstance(cell, str):
        return cell
    if (value := read_number(cell, mark)) is not None:
        return value
    if not cell.strip():
        reason = "the cell is empty. Fill it in, or delete the row."
    elif is_number(cell):
        source = "data.decimal names" if request.decimal else "other cells have"
        reason = (
            f"{excerpt(cell)} has a decimal {_WORDS[_OTHER[mark]]}, but {source} a decimal "
            f"{_WORDS[mark]}. Write all numbers one way."
        )
    else:
        reason = (
            f"{excerpt(cell)} is not a number. Correct it, or delete the row; units belong in "
            "the header, or in brackets in a row of their own right below it."
        )
    raise request.error(reason, number, column)
