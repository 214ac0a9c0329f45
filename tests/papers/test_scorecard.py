"""When a scorecard calls our number better or worse than the published one."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from stores import checked, made_up

from rbo_dist.papers.double_loop.repeats import decide_passes
from rbo_dist.papers.paper import load_paper
from rbo_dist.papers.reproduction import publish_papers, write_paper
from rbo_dist.papers.sborm.verdicts import Judge
from rbo_dist.papers.scorecard import Comparison, pass_their_checks, scorecard, totals

OUTER = load_paper("outer_approximation")


def compared(published, ours, tolerance=1.0):
    return Comparison("1", "item", published, ours, tolerance, "A reason.")


@pytest.mark.parametrize(
    ("published", "ours", "passed", "verdict"),
    [
        (110, 102, True, "better"),
        (110, 102, False, "differs"),  # cheaper, but it missed its check
        (110, 98, True, "differs"),  # below the optimum, so it misses whatever its check says
        (110, 80, False, "worse"),
        (102, 110, True, "worse"),
        (90, 102, True, "better"),  # the paper's is the one that misses
        (97, 102.5, True, "differs"),  # about as far off, on the other side
        (110, 109.5, True, "agrees"),
        (110, math.nan, True, "differs"),
    ],
)
def test_a_cost_is_judged_by_a_true_optimum_of_100(published, ours, passed, verdict):
    assert compared(published, ours).as_cost(100, passed).verdict == verdict


def test_less_effort_must_be_earned_and_more_is_worse_regardless():
    verdicts = [
        compared(10, ours).as_effort(earned).verdict for ours in (5, 20) for earned in (True, False)
    ]
    assert verdicts == ["better", "differs", "worse", "worse"]
    assert compared(10, 5, None).as_effort(True).verdict == "not compared"


def test_the_score_functions_count_is_doubled_as_in_the_paper():
    found = [decide_passes(compared(100, n), "score_function", True) for n in (20, 50, 80)]
    assert [own.verdict for own in found] == ["better", "differs", "worse"]
    assert [own.ours for own in found] == [20, 50, 80]


def test_many_runs_may_miss_by_chance_but_one_may_not():
    fine, missed = {"check": "borderline"}, {"check": "missed"}
    assert pass_their_checks([fine] * 19 + [missed])
    for runs in ([fine] * 4 + [missed], [missed], [{"check": "too coarse"}], [{"check": None}], []):
        assert not pass_their_checks(runs)


@pytest.mark.parametrize(
    ("cost", "check", "verdicts"),
    [
        (36.1, "met", ["better", "better", "better"]),
        (36.1, "missed", ["differs", "differs", "differs"]),
        (40.0, "met", ["differs", "worse", "differs"]),
    ],
)
def test_sborm_gets_no_credit_for_stopping_early_at_a_poor_design(cost, check, verdicts):
    judge = Judge("6", load_paper("sborm").content, [])
    ours = {"loops": 3, "cost": cost, "share": 0.9, "check": check}
    judge.compare_row("it", "substation", 1e-3, ours, {"loops": 10, "cost": 36.8, "share": 0.07})
    assert [own.verdict for own in judge.comparisons] == verdicts


def test_the_worse_come_first_and_the_totals_add_up():
    rows = [compared(10, ours).as_effort(True) for ours in (10, 5, 4, 20)]
    rows += [compared(1, 5), compared(1, 5, None)]
    order = ["worse", "better", "better", "differs", "agrees", "not compared"]
    assert [row[5] for row in scorecard("Card", rows, []).rows] == order
    assert totals("paper", {"a": rows, "b": rows[:2]}).rows == [
        ["all", "8", "2", "3", "1", "1", "1"],
        ["a", "6", "1", "2", "1", "1", "1"],
        ["b", "2", "1", "1", "0", "0", "0"],
    ]


def short_column(b, releases=("1.0", "1.0")):
    run = checked(216.7, [b, 25], 0.02, evaluations=100, gradient_evaluations=77, iterations=2)
    results = {}
    for study, count, release in zip(OUTER.parts["comparison"], (4, 3), releases, strict=True):
        results[study] = dataset = made_up(f"study={study}", [run] * count)
        dataset["release"] = dataset["status"].dims, np.full(dataset["status"].shape, release)
    return write_paper(OUTER, ["comparison"], results, Path("o", OUTER.name))


@pytest.mark.parametrize(("b", "fewer"), [(8.668, "better"), (8.0, "differs")])
def test_a_count_is_better_only_at_the_published_design(b, fewer):
    with (short_column(b).out / "tables/scorecard.csv").open() as file:
        verdicts = {row["item"]: row["verdict"] for row in csv.DictReader(file)}
    assert verdicts["nested_form evaluations"] == fewer  # 100 against 227
    assert verdicts["outer_approximation evaluations"] == "worse"  # 100 against 98


def test_the_totals_come_first_and_mixed_releases_are_named(capsys):
    assert publish_papers([short_column(8.668, ("1.0", "1.1"))], Path("o"))
    out, page = capsys.readouterr().out, Path("o/report.html").read_text()
    assert out.splitlines()[4].split() == ["comparison", "9", "5", "3", "1", "0", "0"]
    assert page.index('data-name="totals"') < page.index('data-name="comparison"')
    for text in (out, page):
        assert "5 of 9 numbers agree; ours is better in 3 and worse in 1" in text
        assert "2 releases of rbo_dist: 4 runs from 1.0" in text


@pytest.mark.parametrize(
    ("problem", "fails"),
    [
        ("form_example_1", lambda a, b: a - 1.7 * b + 1.5 * (a + 1.7 * b) ** 2 + 5 < 0),
        ("form_example_2", lambda a, b: np.logaddexp(1 + a - b, 5 - 5 * a - b) < 0),
        (
            "form_example_3",
            lambda a, b: ((a + 1.5) ** 2 + 4) * (b + 1.5) / 20 > np.sin(2.5 * (a + 1.5)) + 2,
        ),
    ],
)
def test_the_true_form_betas_are_the_distances_of_the_nearest_failing_points(problem, fails):
    angles = np.linspace(0, 2 * np.pi, 200_000)
    beta = load_paper("trsqp").content["true_form_beta"][problem]

    def reaches_failure(radius):
        return fails(radius * np.cos(angles), radius * np.sin(angles)).any()

    assert reaches_failure(beta + 5e-5)
    assert not any(map(reaches_failure, np.linspace(0, beta - 5e-5, 40)))
