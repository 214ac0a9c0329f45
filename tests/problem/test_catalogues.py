from pathlib import Path

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
import xarray as xr

import rbo_dist

ROWS = [("IPE 200", 22.4, 194.0), ("IPE 240", 30.7, 1324.5), ("Träger", 42.2, 557.0)]
PLAIN = "name,mass,W\n" + "".join(f"{n},{m},{w}\n" for n, m, w in ROWS)


def load(file="s.csv", cost="beam.mass + beam.W", **entry):
    return rbo_dist.load_problem(
        {
            "design": {"beam": {"catalogue": file, **entry}},
            "random": {"M": {"dist": "normal", "mean": 100, "std": 20}},
            "cost": cost,
            "failure": {"bends": "M > beam.W"},
        }
    )


def excel(path):
    book = openpyxl.Workbook()
    for row in [["Sections"], [], ["W", "name", "mass"], *([w, n, m] for n, m, w in ROWS)]:
        book.active.append(row)
    book.save(path)


COLUMNS = dict(zip(["name", "mass", "W"], map(list, zip(*ROWS, strict=True)), strict=True))
SAVED = {
    "plain": lambda p: p.write_text(PLAIN, "utf-8"),
    "utf-16 tabs": lambda p: p.write_text(PLAIN.replace(",", "\t"), "utf-16"),
    "german": lambda p: p.write_bytes(
        PLAIN.replace(",", ";")
        .replace(".", ",")
        .replace("1324", "1.324")
        .replace("\n", "\r\n")
        .encode("cp1252")
    ),
    "units": lambda p: p.write_text(
        "# a title\n\n" + PLAIN.replace("mass,W\n", "mass (kg/m),W [cm3]\n-,kg/m,cm3\n") + "\n\n",
        "utf-8-sig",
    ),
    "idle columns": lambda p: p.write_text(
        PLAIN.replace("\n", ",,n/a\n").replace("W,,n/a", "W,It,note"), "utf-8"
    ),
    "other letters": lambda p: p.write_text(
        PLAIN.replace("mass,W", "MASS\uff08kg\uff09,w"), "utf-8"
    ),
    "xlsx": excel,
    "parquet": lambda p: pyarrow.parquet.write_table(pyarrow.table(COLUMNS), p),
    "npy": lambda p: np.save(
        p.open("wb"), np.array(ROWS, [("name", "U9"), ("mass", "f8"), ("W", "f8")])
    ),
    "zarr": lambda p: xr.Dataset({k: ("row", v) for k, v in COLUMNS.items()}).to_zarr(
        p, zarr_format=2
    ),
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_catalogue_is_read_however_it_was_saved(kind):
    SAVED[kind](Path("s.csv"))
    problem = load(key="name")
    assert problem.space.choices[0].names == [name for name, _, _ in ROWS]
    assert [problem.cost(np.array([row])) for row in range(3)] == [m + w for _, m, w in ROWS]


def test_columns_get_names_and_keys_may_be_numbers():
    Path("s.csv").write_text('d,"Wel,y (cm3)",kg\n12,5,1\n0,7,2\n')
    entry = {"key": "d", "columns": {"W": "Wel,y (cm3)", "mass": "kg"}}
    assert load(**entry, start=12).start == [0]
    # A whole number is a name first; a float is a row's number, as results give it.
    assert (load(**entry, start=0).start, load(**entry, start=0.0).start) == ([1], [0])
    assert load(**entry).cost(np.ones(1)) == 9


def test_a_vector_of_rows_takes_the_index_on_either_side():
    Path("s.csv").write_text(PLAIN, "utf-8")
    problem = load(
        cost="beam[0].mass + beam.mass[1] + sum(beam.W)", size=2, start=["Träger", "IPE 200"]
    )
    assert problem.cost(problem.start) == 42.2 + 22.4 + 557 + 194


@pytest.mark.parametrize(
    ("text", "entry", "words"),
    [
        ("name,mass,W\n", {}, ["s.csv", "empty catalogue"]),
        ("", {}, ["s.csv", "is empty"]),
        (PLAIN + "IPE 200,1,2\n", {}, ["s.csv, row 5", "'IPE 200' is repeated from row 2"]),
        (PLAIN + ",1,2\n", {}, ["row 5", "no name"]),
        (PLAIN + "X,1,\n", {}, ["row 5, column 'W'", "empty"]),
        (PLAIN + "X,1,2O\n", {}, ["row 5, column 'W'", "'2O' is not a number"]),
        (PLAIN + "Total,95.3,2075.5\n", {}, ["row 5", "Delete"]),
        (PLAIN, {"key": "nmae"}, ["s.csv", "Did you mean 'name'", "'key'"]),
        (PLAIN.replace("name", "Size"), {}, ["s.csv", 'key: "Size"']),
        (PLAIN, {"cost": "beam.weight"}, ["cost", "unknown column 'weight'", "mass"]),
        (PLAIN, {"cost": "beam"}, ["cost", "Use a column", "beam.mass"]),
        (PLAIN, {"start": "IPE200"}, ["design.beam.start", "Did you mean 'IPE 200'"]),
        (PLAIN, {"file": "t.csv"}, ["t.csv", "Check the path"]),
        (PLAIN, {"file": {}}, ["design.beam.catalogue", "is empty"]),
        (
            PLAIN,
            {"file": {"a": {"W": 1, "mass": 2}, "b": {"W": 1}}},
            ["catalogue.b", "lacks 'mass'"],
        ),
        (PLAIN, {"file": {"a": {"W": "wide"}}}, ["catalogue.a.W", "must be a number"]),
        ("name,mass,W\n" + "".join(f"S{i},1,2\n" for i in range(10_001)), {}, ["10,000 rows"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_slip_is_refused_with_its_place_and_remedy(text, entry, words):
    Path("s.csv").write_text(text, "utf-8")
    with pytest.raises(rbo_dist.InputError) as raised:
        load(**entry)
    for word in words:
        assert word in str(raised.value)
