"""A table as people save it gives the clean numbers, or a message that names the cause."""

import csv
import io
import tracemalloc
from pathlib import Path

import numcodecs
import numpy as np
import openpyxl
import pyarrow
import pytest
import xarray as xr
import zarr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from rbo_dist.errors import InputError
from rbo_dist.problem.tables.formats import read_table
from rbo_dist.problem.tables.request import TableRequest

NAMES = ("Load (kN)", "Höhe")
CLEAN = [[1234.5, -0.25], [987.0, 12.125], [1250000.75, 3e-5]]
TEXT = "Load (kN),Höhe\n1234.5,-0.25\n987,12.125\n1250000.75,3e-5\n"
SEMICOLONS = TEXT.replace(",", ";").replace(".", ",")


def read(content, names=NAMES, **options):
    path = content if isinstance(content, Path) else Path("table.csv")
    if content is not path:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    chunks = read_table(TableRequest(path, tuple(names), **options))
    return np.vstack([values for values, _ in chunks]).tolist()


SAVED = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{name: TEXT.encode(name) for name in ("cp1252", "cp850", "mac_roman")},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", " | "),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "thousands points": SEMICOLONS.replace("1234,", "1.234,").replace("1250000", "1.250.000"),
    "thousands commas": TEXT.replace("1234.5", '"1,234.5"'),
    "thousands spaces": SEMICOLONS.replace("1234", "1\xa0234").encode("cp1252"),
    "thousands apostrophes": TEXT.replace("1250000", "1'250'000"),
    "titles": 'Test "A, 5" bars\nRate,100\n\nHöhe\n,\n' + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n , \n"),
    "spaces": TEXT.replace(",", "  ,  ").replace("Load (", ' "Load  (').replace("N)", 'N)"'),
    "letter case": TEXT.replace("Load (kN),Höhe", "LOAD (KN),höhe"),
    "decomposed accent": TEXT.replace("ö", "o\u0308"),
    "trailing commas": TEXT.replace("\n", ",\n"),
    "typographic minus": TEXT.replace("-0", "\N{MINUS SIGN}0"),
    "fortran": TEXT.replace("3e-5", "3.0D-05"),
    "savetxt": "# " + TEXT,
    "aligned": '"Load (kN)"  Höhe\n 1234.5   -0.25\n 987\t12.125\n1250000.75 3e-5',
    "other columns": 'Höhe,note,Load (kN)\n-0.25,"a,\nb",1234.5\n12.125,,987\n3e-5,c,1250000.75',
}


@pytest.mark.parametrize("way", SAVED)
def test_a_text_table_gives_the_clean_numbers_however_it_was_saved(way):
    assert read(SAVED[way]) == CLEAN


def test_a_single_column_keeps_its_decimal_commas():
    assert read("P\n1,5\n2,25\n", ["P"]) == [[1.5], [2.25]]


def test_letter_case_tells_columns_apart_where_it_must():
    assert read("p,P\n1,2\n", ["P", "p"]) == [[2, 1]]


def test_names_in_a_cyrillic_code_page_are_found():
    assert read("Нагрузка;x\n1,5;2\n".encode("cp1251"), ["нагрузка"]) == [[1.5]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a,b\n1,2\n3,\n", "row 3, column 'b': the cell is empty"),
        ("a,b\n1,2\n\nn/a,4\n", "row 4, column 'a': 'n/a' is not a number"),
        ("a,b\n1,2\nkN,m\n", "row 3, column 'a': 'kN' is not a number"),
        ("a,b\n1,nan\n", "row 2, column 'b'"),
        ("a,b\n1,1e999\n", "row 2, column 'b': the value is infinite"),
        ("a,b\n1_0,5%\n", "row 2, column 'a'"),
        ("a,b\n1,5,2,5\n", "row 2: has 4 cells, but the header names 2"),
        ("a,b,note\n1,2,\n1,234,5,\n", "row 3: has 4 cells"),
        ("a,b,c\n1,2,3\n4,5", "row 3: has 2 cells"),
        ("a;b\n1,234;5\n", "row 2, column 'a': '1,234' is ambiguous"),
        ("a\tb\n987\t5\n1.234\t5\n", "row 3, column 'a': '1.234' is ambiguous"),
        ("a;b\n150,2;1\n150.123;1\n", "row 3, column 'a': '150.123' is ambiguous"),
        ("a;b\n1,5;2\n1.5;2\n", "row 3, column 'a': '1.5' has a decimal point"),
        ("a,c\n1,2\n", "row 1: unknown column 'b'"),
        ("a (kN)\tb (m)\n1\t2\n", "unknown column 'a'"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 are both named 'a'"),
        ("1,2\n3,4\n", "has no header"),
        ("1,2\na,b\n3,4\n", "row 1: holds numbers, but lies above the header"),
        ("a,b\n1,2\na,b\n3,4\n", "row 3, column 'a'"),
        ("id,a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "row 4: is labelled 'Total'"),
        ("a,b\n" + "1.5,2\n" * 9 + "13.5,18\n", "row 11, column 'a': is the sum"),
        ('a,b,n\n1,2,"x\n3,4,y\n5,6,z"\n', "row 2: a quote opens here"),
        ('a,b,n\n1,2,"x\n3,4,y\n', "row 2: a quote is not closed"),
        ("a,b\n", "has no rows"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0\0\0", "old or password-protected Excel"),
        (b"PK\x03\x04 cut short", "is damaged, or is not xlsx"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused_with_its_place(content, words):
    with pytest.raises(InputError, match=r"^table\.csv") as refusal:
        read(content, "ab")
    assert words in str(refusal.value)


def test_the_decimal_key_settles_an_ambiguous_file():
    assert read("a;b\n1,234;5\n", "ab", decimal=",") == [[1.234, 5]]
    assert read("a;b\n1,234;5\n", "ab", decimal=".") == [[1234, 5]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("table.xlsx")
    return Path("table.xlsx")


def test_a_workbook_is_searched_for_the_sheet_and_the_header():
    rows = [["Measured in May"], [], [" LOAD (kN)", "höhe"], CLEAN[0], [], ["987,0", 12.125]]
    assert read(workbook(May=[*rows, CLEAN[2]])) == CLEAN
    both = workbook(May=[NAMES, [1, 2]], June=[NAMES, *CLEAN])
    assert read(both, sheet="june") == CLEAN
    with pytest.raises(InputError, match="'May', 'June' all have these columns"):
        read(both)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([1, None], "row 3, column 'b': the cell is empty"),
        ([True, 2], "row 3, column 'a': 'True' is not a number"),
        (["#DIV/0!", 2], "row 3, column 'a'"),
        (["=A2*2", "=B2*2"], "row 3: holds formulas without values"),
    ],
)
def test_a_cell_of_a_workbook_that_holds_no_number_is_refused(row, words):
    with pytest.raises(InputError, match=words):
        read(workbook(Data=[["a", "b"], [1, 2], row, [3, 4]]), "ab")


def save(kind, a, b):
    path = Path(f"table.{kind.split()[0]}")
    if kind == "npy":
        np.save(path, np.column_stack([a, b]))
    elif kind == "npy records":
        np.save(path, np.rec.fromarrays([b, a], names="B,A"))
    elif kind == "parquet":
        parquet.write_table(pyarrow.table({"b": b, "a": a}), path, row_group_size=50_000)
    elif kind == "zarr array":
        zarr.create_array(path, data=np.column_stack([a, b]), chunks=(50_000, 2))
    else:
        dataset = xr.Dataset({"a": ("row", a), "b": ("row", b)})
        encoding = {name: {"chunks": 50_000} for name in "ab"}
        dataset.to_zarr(path, zarr_format=int(kind[-1]), consolidated=False, encoding=encoding)
    return path


ARRAYS = ["npy", "npy records", "parquet", "zarr array", "zarr 2", "zarr 3"]


@pytest.mark.parametrize("kind", ARRAYS)
def test_arrays_are_read_whole_by_chunks_and_a_gap_is_located(kind):
    a = np.arange(1_000_000.0)
    b = np.where(a == 999_990, np.nan, -a)
    chunks, count = read_table(TableRequest(save(kind, a, b), ("a", "b"))), 0

    def compare():
        nonlocal count
        for values, _ in chunks:
            assert np.array_equal(values, a[count : count + len(values), None] * [1, -1])
            count += len(values)

    tracemalloc.start()
    with pytest.raises(InputError, match="row 999991, column 'b': the value is missing"):
        compare()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count > 900_000
    assert peak < a.nbytes


@pytest.mark.parametrize("version", [2, 3])
def test_packed_zarr_values_are_unpacked_and_their_gaps_refused(version):
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 10, "_FillValue": -99}
    dataset = xr.Dataset({"a": ("row", [11.5, 8.0]), "b": ("row", [1.0, np.nan])})
    encoding = dict.fromkeys("ab", packing)
    dataset.to_zarr("t.zarr", zarr_format=version, consolidated=False, encoding=encoding)
    assert read(Path("t.zarr"), "a") == [[11.5], [8.0]]
    with pytest.raises(InputError, match="row 2, column 'b'"):
        read(Path("t.zarr"), "ab")


def test_a_lost_zarr_chunk_is_not_read_as_zeros():
    path = save("zarr array", np.ones(60_000), np.ones(60_000))
    (path / "c" / "1" / "0").unlink()
    with pytest.raises(InputError, match="lacks some of its chunks"):
        read(path, "ab")


def test_a_zarr_store_of_pickles_is_not_decoded():
    zarr.create_array("t.zarr", data=np.ones(3), zarr_format=2, compressors=numcodecs.Pickle())
    with pytest.raises(InputError, match="pickle"):
        read(Path("t.zarr"), "a")


def test_an_array_without_names_needs_every_column_listed_and_is_never_unpickled():
    with pytest.raises(InputError, match=r"shape \(2, 2\) and no column names"):
        read(save("npy", [1, 2], [3, 4]), "a")
    np.save("objects.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="is damaged, or is not npy"):
        read(Path("objects.npy"), "a")


@st.composite
def saved_tables(draw):
    """Numbers, and a file of them in some country's style."""
    mark, group = draw(st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ", ", ",\xa0"])).ljust(
        2, "_"
    )
    delimiter, places = draw(st.sampled_from(",;\t|")), draw(st.integers(0, 4))
    width = draw(st.integers(1, 3))
    number = st.integers(-(10**7), 10**7).map(lambda n: round(n / 10**places, places))
    rows = draw(st.lists(st.lists(number, min_size=width, max_size=width), min_size=1, max_size=6))
    style = str.maketrans({".": mark, ",": group.strip("_")})
    pad, text = draw(st.sampled_from(["", " "])), io.StringIO()
    writer = csv.writer(
        text, delimiter=delimiter, lineterminator=draw(st.sampled_from(["\n", "\r\n"]))
    )
    writer.writerows(
        draw(st.lists(st.sampled_from([["Läufe, 2. Mai"], [], ["n", "3 x"]]), max_size=2))
    )
    writer.writerow([draw(st.sampled_from([name, name.upper()])) + pad for name in "aéc"[:width]])
    for row in rows:
        writer.writerow([f"{value:,.{places}f}".translate(style) + pad for value in row])
        writer.writerows([[]] * draw(st.integers(0, 1)))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return rows, text.getvalue().encode(encoding), "aéc"[:width], mark


@settings(max_examples=150)
@given(saved_tables())
@example(([[0.0, 1000.0]], b"a,b\n0,1.000\n", "ab", ","))
def test_any_style_gives_its_numbers_or_says_that_it_is_ambiguous(table):
    rows, content, names, mark = table
    assert read(content, names, decimal=mark) == rows
    request = TableRequest(Path("table.csv"), tuple(names))
    try:
        found = np.vstack([values for values, _ in read_table(request)]).tolist()
    except InputError as error:
        found = str(error)
    assert found == rows or "ambiguous" in found or "decimal point" in " ".join(request.notes)


@settings(max_examples=150)
@given(saved_tables(), st.data())
def test_a_damaged_table_is_read_or_refused_but_never_crashes_the_reader(table, data):
    _, content, names, _ = table
    for _ in range(data.draw(st.integers(1, 3))):
        place = data.draw(st.integers(0, len(content)))
        junk = data.draw(
            st.sampled_from([b'"', b",", b";", b"\n", b"\0", b"-"]) | st.binary(max_size=3)
        )
        content = content[:place] + junk + content[place + data.draw(st.integers(0, 2)) :]
    try:
        found = read(content, names)
    except InputError as error:
        found = str(error)
    # A reader's own crash would be reported as damage, with the name of the exception.
    assert "Error:" not in found if isinstance(found, str) else np.shape(found)[1] == len(names)


@settings(max_examples=150)
@given(st.lists(st.lists(st.text('0123456789.,-e "x', max_size=5), max_size=3), max_size=5))
def test_no_row_with_anything_in_it_is_dropped(rows):
    lines = [";".join(cells) for cells in rows]
    try:
        count = len(read("\n".join(["a;b", "1,5;2", *lines]), "ab"))
    except InputError:
        return
    assert count == 1 + sum(bool(line.strip(' ;"')) for line in lines)
