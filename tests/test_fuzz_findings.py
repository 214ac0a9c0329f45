"""Input that once gave a parser a traceback, or kept it busy for minutes.

Nothing is timed. The long inputs would take a parser of quadratic time far longer than any test.
"""

from contextlib import suppress
from pathlib import Path

import pytest
from fuzz_targets import FILE, TARGETS, WAYS, Refused, sheet_of

from rbo_dist.errors import EvaluationError, InputError
from rbo_dist.problem.reading.catalogues import attach_catalogues
from rbo_dist.problem.tables.units import split_at_spaces
from rbo_dist.simulator.printed_numbers import is_number
from rbo_dist.simulator.program_outputs import Printed, Source, read_output
from rbo_dist.simulator.template import fill_template, number_in

WIDE = b"name%s\nx%s\n" % (b"".join(b",c%d" % i for i in range(1001)), b",1" * 1001)
FAR_ROW = b'<row r="99999999999"><c><v>1</v></c></row>'


def catalogue(content, **keys):
    FILE.write_bytes(content)
    return attach_catalogues({"x": {"catalogue": str(FILE)} | keys}, Path())[0]["x"]


def output(text, **source):
    FILE.write_text(text)
    return read_output("u", Source(**source), Printed(Path(), str(FILE)), []).value


@pytest.mark.parametrize("name", TARGETS)
def test_the_fuzzer_starts_from_input_that_is_read(name):
    def is_read(seed, way):
        with suppress(Refused):
            TARGETS[name].read(way, seed)
            return True
        return False

    for seed in TARGETS[name].seeds:
        assert any(is_read(seed, way) for way in range(WAYS)), seed


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("workbook", sheet_of(["a", "b"], [10**400, 1]), "row 2, column 'a': the value is infin"),
        ("workbook", sheet_of(["a", "b"], [1, 2]) + FAR_ROW, "beyond a sheet's last row"),
        ("catalogue", WIDE, "row 1: has more than 1,000 columns"),
    ],
    ids=["long integer", "far row", "wide"],
)
def test_a_table_is_refused_with_its_place(monkeypatch, name, content, words):
    monkeypatch.setattr("rbo_dist.problem.tables.excel._LAST_ROW", 1000)
    with pytest.raises(Refused) as caught:
        TARGETS[name].read(0, content)
    assert words in str(caught.value.__cause__)


def test_a_wide_catalogue_is_read_by_its_listed_columns():
    assert catalogue(WIDE, columns=["c7"])["columns"] == {"c7": [1]}


def test_infinities_of_both_signs_are_refused_without_a_warning():
    with pytest.raises(InputError, match="row 2, column 'a': the value is not finite"):
        catalogue(b"name,a,b\nx,1e999,1\ny,-1e999,2\n")


def test_brackets_that_never_close_are_passed_once():
    assert catalogue(b"name,a%s\nx,1\n" % (b"(" * 130_000))["columns"] == {"a": [1]}
    assert len(split_at_spaces("[ " * 400_000)) == 400_000


def test_long_output_is_passed_once():
    assert not is_number("1" * 10**6 + "x")
    assert output("step\n" + "1 row left\n\n" * 5000 + "2.5\n", after="step", column=1) == 2.5
    log = "u = 1\n" + "." * 50 + "\n"
    assert output(log * 20_000 + "nan", pattern=r"u = (\d)", take="sum") == 20_000


@pytest.mark.parametrize(("form", "value"), [("0<4d", 12), ("0>8.2f", -3), ("0<9.1e", 50)])
def test_padding_that_changes_a_number_is_refused(form, value):
    with pytest.raises(EvaluationError, match=r"job.inp, line 1: .* Pad with spaces"):
        fill_template(b"{{A:%s}}" % form.encode(), {"A": float(value)}, "job.inp")


@pytest.mark.parametrize(("form", "text"), [("=7.2f", "-  3.00"), ("07.2f", "-003.00")])
def test_padding_that_keeps_a_number_is_written(form, text):
    assert fill_template(b"{{A:%s}}" % form.encode(), {"A": -3.0}, "job.inp").decode() == text
    assert number_in(text) == -3
