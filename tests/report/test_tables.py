import csv
import shutil
from pathlib import Path

import pytest

from rbo_dist.papers.paper import load_paper
from rbo_dist.papers.scorecard import Comparison
from rbo_dist.report import tables

HOSTILE = tables.Table(
    "t", "a_b", ["name", "value"], [["=1+1", "-2.5"], [r"50% & \x|<b>", "1,000"]]
)


def test_names_stay_text_in_every_format():
    assert list(csv.reader(tables.as_csv(HOSTILE).splitlines()))[1] == ["'=1+1", "-2.5"]
    assert r"50\% \& \textbackslash{}x" in tables.as_latex(HOSTILE)
    assert r"\\x\|\<b\>" in tables.as_markdown(HOSTILE)


@pytest.mark.parametrize(
    ("ours", "tolerance", "verdict"),
    [
        (10.5, 1, "agrees"),
        (12, 1, "differs"),
        (float("nan"), 1, "differs"),
        (10, None, "not compared"),
    ],
)
def test_verdicts(ours, tolerance, verdict):
    assert Comparison("1", "cost", 10, ours, tolerance, "").verdict == verdict


def count_numbers(entry):
    if isinstance(entry, dict | list):
        return sum(map(count_numbers, entry.values() if isinstance(entry, dict) else entry))
    return 1


def test_the_sborm_scorecard_covers_every_published_number_and_report_remakes_it(command):
    small = ["samples=10000", "check_samples=1000", "repeats=2", "starts=1", "cluster=serial"]
    status, out, _ = command("reproduce", "sborm", "tables=1,2,3,4,5,6", *small, "out=o")
    assert status == 0
    assert all(f"Table {number}." in out for number in range(1, 7))
    folder, paper = Path("o/sborm/tables"), load_paper("sborm").content
    rows = list(csv.DictReader((folder / "scorecard.csv").read_text().splitlines()))
    for table in "123456":
        assert sum(row["table"] == table for row in rows) == count_numbers(paper[f"table_{table}"])
    assert all(row["why"] for row in rows if row["verdict"] != "agrees")

    made = {path.name: path.read_text() for path in folder.iterdir()}
    assert {f"table_6.{suffix}" for suffix in ("txt", "md", "csv", "tex")} <= made.keys()
    shutil.rmtree(folder)
    assert command("report", "o")[0] == 0
    assert {path.name: path.read_text() for path in folder.iterdir()} == made
