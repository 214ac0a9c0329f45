"""The parsers as functions of bytes. Each returns if its input is read or clearly refused.

An input's first byte chooses among the ways to read the rest. Files go in the current folder.
"""

import io
import math
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

import rbo_dist
from rbo_dist.errors import EvaluationError, InputError
from rbo_dist.problem.reading.build import build_problem
from rbo_dist.problem.reading.catalogues import attach_catalogues
from rbo_dist.problem.tables import named_rows
from rbo_dist.problem.tables.formats import read_table
from rbo_dist.problem.tables.request import TableRequest
from rbo_dist.simulator.program_outputs import TAKES, Printed, Source, read_output
from rbo_dist.simulator.scratch import CallError
from rbo_dist.simulator.template import fields_of, fill_template, number_in, template_formats

FILE = Path("input")
WAYS = 56  # no target has more
_PACKAGE = Path(rbo_dist.__file__).parent
_SHEET = "xl/worksheets/sheet1.xml"


@dataclass(frozen=True)
class Target:
    read: Callable[[int, bytes], None]
    seeds: Sequence[bytes]  # sound inputs, each in at least one of the ways
    words: Sequence[str]  # to insert, since the fuzzer cannot see into regular expressions

    def __call__(self, data: bytes) -> None:
        # NumPy's warnings name no place or remedy. As errors, the readers would catch them.
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", RuntimeWarning)
            with suppress(Refused):
                self.read(data[0] if data else 0, data[1:])
        for warning in warned:
            assert warning.category is not RuntimeWarning, str(warning)


class Refused(Exception):
    """With the product's own error."""


@contextmanager
def _refusing(kind: type[Exception], place: object = "") -> Iterator[None]:
    try:
        yield
    except kind as error:
        if str(place) not in str(error):
            raise AssertionError("the message names no place") from error
        raise Refused from error


@contextmanager
def _refusing_tables() -> Iterator[None]:
    """The readers call any other exception a damaged file, which would hide our own faults."""
    try:
        with _refusing(InputError, FILE):
            yield
    except Refused as refusal:
        cause: BaseException = refusal
        while isinstance(cause, Refused | InputError) and cause.__context__:
            cause = cause.__context__
        if "is damaged" in str(refusal.__cause__):
            place = Path(traceback.extract_tb(cause.__traceback__)[-1].filename)
            # NumPy's compiled code has no frames, so its errors seem to arise in arrays.py.
            if place.is_relative_to(_PACKAGE) and place.name != "arrays.py":
                raise cause from None
        raise


def expression(way: int, data: bytes) -> None:
    text, normal = data.decode(errors="replace"), {"dist": "normal", "mean": 10, "std": 2}
    content: dict[str, Any] = {
        "constants": {"c": 2, "L": [1, 2, 3]},
        "design": {
            "r": {"bounds": [5, 40]},
            "A": {"bounds": [1, 2], "size": 3},
            "b": {"catalogue": {"one": {"W": 1}, "two": {"W": 2}}},
        },
        "random": {"S": normal},
        "cost": "r",
        "failure": {"f": "S > r"},
    }
    places = [
        {"cost": text},
        {"failure": {"f": text}},
        {"constraints": [text]},
        {"define": {"d": text}, "failure": {"f": "S > sum(d)"}},
        {"random": {"S": normal | {"mean": text}}},
        {"constants": content["constants"] | {"k": text}},
    ]
    with _refusing(InputError):
        build_problem(content | places[way % len(places)])


def table(way: int, data: bytes) -> None:
    FILE.write_bytes(data)
    columns = [("a", "b"), ("a",), ("b", "\N{GREEK SMALL LETTER SIGMA}"), ("0", "1")][way % 4]
    request = TableRequest(FILE, columns, decimal=[None, ".", ","][way // 4 % 3])
    with _refusing_tables():
        for values, rows in read_table(request):
            assert values.shape == (len(rows), len(columns))
            assert np.isfinite(values).all()


def catalogue(way: int, data: bytes) -> None:
    FILE.write_bytes(data)
    named_rows._READ.clear()
    keys = [{}, {"key": "a"}, {"columns": ["a", "b"]}, {"decimal": ","}][way % 4]
    with _refusing_tables():
        found, _ = attach_catalogues({"x": {"catalogue": str(FILE)} | keys}, Path())
    for column in found["x"]["columns"].values():
        assert len(column) == len(found["x"]["names"])
        assert all(map(math.isfinite, column))


def workbook(way: int, data: bytes) -> None:
    """The data are a sheet's rows, since nearly any change to an archive only breaks its sums."""
    space = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = b'<worksheet xmlns="%s"><sheetData>%s</sheetData></worksheet>' % (space, data)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in (_empty_workbook() | {_SHEET: sheet}).items():
            archive.writestr(name, content)
    (catalogue if way % 2 else table)(way // 2, packed.getvalue())


@cache
def _empty_workbook() -> dict[str, bytes]:
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"].number_format = "yyyy-mm-dd"  # style 1
    book.save(packed)
    with zipfile.ZipFile(packed) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


_SOURCES: list[dict[str, Any]] = [
    {"label": "u"},
    {"label": "max u", "after": "step"},
    {"pattern": r"u =\s*(\S+)"},
    {"pattern": r"u = -?([\d.]+)?"},
    {"column": 1},
    {"column": 3},
    {"after": "step"},
    {"after": "step", "column": 2},
]


def output(way: int, data: bytes) -> None:
    FILE.write_bytes(data)
    takes = [None, *TAKES]
    source = Source(**_SOURCES[way % 8], take=takes[way // 8 % len(takes)])
    with _refusing(CallError, FILE):
        file = Printed(Path(), str(FILE))
        file.refuse(r"\*ERROR")
        value = read_output("u", source, file, ["step", "forces"]).value
    assert isinstance(value, list) or math.isfinite(value)


def template(way: int, data: bytes) -> None:
    numbers = [1.0, -3.0, 0.0, 0.1, -1 / 3, 1e22, -1.2345678901234567e-300, 1.7976931348623157e308]
    number = numbers[way % len(numbers)]
    with _refusing(InputError):
        names = template_formats(data, ["P", "A", "b"], {"b": ["IPE 80"]})
    values = {
        name: "IPE 80" if name.startswith("b") and "." not in name else number for name in names
    }
    with _refusing(EvaluationError, FILE):
        fill_template(data, values, str(FILE))
    for _, field in fields_of(data):
        if values[field.name] == number:
            assert not math.isnan(number_in(field.text(number)))


def _npy(array: np.ndarray) -> bytes:
    np.save(saved := io.BytesIO(), array)
    return saved.getvalue()


def sheet_of(*rows: Sequence[str | float]) -> bytes:
    def cell(value: str | float) -> str:
        text = f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return text if isinstance(value, str) else f"<c><v>{value}</v></c>"

    return "".join(
        f'<row r="{number}">{"".join(map(cell, row))}</row>' for number, row in enumerate(rows, 1)
    ).encode()


_NUMBERS = ["1e308", "-1e308", "1e999", "1e-320", "9" * 400, "0", "nan", "inf", "\u0663", "\u00b2"]
_CELLS = [*_NUMBERS, "1,234", "1.234,5", "1'000", "[kN]", "N/mm2", "Total", "name", '""', "\r\n"]
_TABLES = [
    b"name,a,b\nx,1,2.5\ny,3e2,-4\n",
    b'Title\n\nname;a;b\n;[kN];mm\nx;1.234,5;2\n"y\nz";3,5;4\n',
    b"name a b\n- (k N) m\nx 1 2\ny 3 4\n",
    "name\ta\tb\t\N{GREEK SMALL LETTER SIGMA}\nx\t1\t2\t3\n".encode("utf-16"),
    b"name|a|b\n" + b"".join(b"x%d|%d.5|2\n" % (i, i) for i in range(10)),
    _npy(np.array([("x", 1, 2)], dtype=[("name", "U1"), ("a", "f8"), ("b", "i2")])),
]
TARGETS = {
    "expression": Target(
        expression,
        [
            b"dot(L, A) + r^2/b.W - sum(A[0:2])",
            b"where(S > c, max(S, 1), abs(-S)) >= sqrt(r)*L[0:1]",
            b"r + mean(S*r) + 1e3*pf",
            b"prod([r, c, A[c - 1]]) <= 1_000",
            b"exp(c)*log(L[1])",
        ],
        [*_NUMBERS, "mean(", "where(", "min(", "sum(", "sqrt(", "log(", "beta", "pf", "==", "**"],
    ),
    "table": Target(table, [*_TABLES, b"a\n1,5\n2\n", _npy(np.eye(2))], _CELLS),
    "catalogue": Target(catalogue, _TABLES, _CELLS),
    "workbook": Target(
        workbook,
        [sheet_of(["name", "a", "b"], ["", "kN", "m"], ["x", 1, 2.5], ["y", "3,5", 4])],
        [
            *_NUMBERS,
            ' s="1"',
            ' t="b"',
            ' t="e"',
            ' t="d"',
            ' r="C9"',
            "<f>1</f>",
            "<c/>",
            "<row/>",
        ],
    ),
    "output": Target(
        output,
        [
            b'log\n{"u": [1, 2.5], "v": null}',
            b'{"u": 1.5}',
            b"step 1\nu = 1.5D+00\nmax u: 2\nu = -3.0-105\n",
            b" step 0.1\n NODE UX UY\n ****\n\n 1 1.5E+00-2.0E+00 L\n 2 -4.0 1.0\n\nforces\n",
            b'1;2.5;"3"\n2;3.5;4\n2 rows were printed\n',
            b"step\n   1  12.500 100.250\n   21112.5001100.250\n",
        ],
        [
            *_NUMBERS,
            "NaN",
            "Infinity",
            "*****",
            "1.#IND",
            "step",
            "u = 1e308\n",
            ",1e308",
            "\r",
            "|",
        ],
    ),
    "template": Target(
        template,
        [b"*LOAD\n1, -{{P}}e3, {{ A[0]:12.5e }}\n", b"{{b:<8}} {{b.W:10}} {{P:+06d}} {{x + y}}"],
        ["{{P:", "}}", "{{b:", "=", "^", "#", "z", "n", "%", ".17g", "999", "99999999999", "_"],
    ),
}
