"""A row of units below a table's header is read as labels, and no sample passes for one."""

from pathlib import Path

import openpyxl
import pytest

from rbo_dist import InputError, load_problem

ROWS = [[1.5, 2], [3, 4.25]]


def read(path, columns=("a", "b")):
    data = {"file": str(path), "columns": list(columns)}
    problem = load_problem({"data": data, "failure": {"f": f"{' + '.join(columns)} > 1"}})
    return problem.data.read(0, problem.data.rows).tolist(), " ".join(problem.notes)


def saved(rows, form):
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save("t.xlsx")
        return "t.xlsx"
    text = "\n".join(form.join(map(str, row)) for row in rows)
    Path("t.csv").write_text(text, encoding="utf-8")
    return "t.csv"


@pytest.mark.parametrize("form", [",", ";", "\t", "  ", "xlsx"])
@pytest.mark.parametrize(
    "units",
    [
        ["kN", "[MPa]"],
        ["(m)", "-"],
        ["1/s", "%"],
        ["", "N/mm2"],
        ["kN·m²", ""],
        ["[kN m]", "°C"],
        ["m^-1", "blows"],
        ["[1]", "[-]"],
        ["-", "-"],
        ["kips"],
    ],
)
def test_units_are_passed_over_with_a_note(units, form):
    values, notes = read(saved([["a", "b"], units, *ROWS], form))
    assert values == ROWS
    assert "row 2 holds units" in notes


@pytest.mark.parametrize("form", [",", "xlsx"])
def test_the_units_label_their_columns(form):
    rows = [["Tests"], ["id", "b", "a"], [], ["Unit", "[MPa]", "kN"], ["x", 2, 1.5], ["y", 4.25, 3]]
    values, notes = read(saved(rows, form))
    assert values == ROWS
    assert "a [kN], b [MPa]" in notes


@pytest.mark.parametrize("form", [",", "\t", "xlsx"])
@pytest.mark.parametrize(
    "first",
    [
        ["x", "1O.5", "2.o"],
        ["x", "l2", "O"],
        ["x", "kN", 2],
        ["x", "12 kN", "3m"],
        ["x", "5%", "%"],
        ["x", "(12)", "(1)"],
        ["x", "n/a", "NaN"],
        ["x", "twelve", "three"],
        ["x", "-", "-"],
        ["A", "", ""],
        [1, "-", "-"],
        ["2024-05-01", "", ""],
    ],
)
def test_a_first_sample_with_a_slip_is_refused(first, form):
    with pytest.raises(InputError, match="row 2, column 'a'"):
        read(saved([["id", "a", "b"], first, ["B", 1, 2], ["C", 3, 4]], form))


def test_a_single_column():
    assert read(saved([["a"], ["kN/m"], ["1,5"], [2]], ";"), "a")[0] == [[1.5], [2]]
    for slip in ("l2", "1.5.", "e3", "nan", "oops", "--5"):
        with pytest.raises(InputError, match="row 2, column 'a'"):
            read(saved([["a"], [slip], [1.5], [2]], ";"), "a")
