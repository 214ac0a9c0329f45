"""What a report concludes from a study's numbers."""

import pytest
from stores import checked, made_up

from rbo_dist.report.publish import finding_tables, publish_study
from rbo_dist.report.runs import run_objects, summary_table
from rbo_dist.report.study import Study

BEAM = "problem=beam method=sborm"  # its target is a buffered pf of 1e-3
FAILED = {"status": "failed", "message": "It broke."}


def rows_of(dataset, name, *headings):
    table = finding_tables(Study(dataset))[name]
    return [tuple(row[table.header.index(heading)] for heading in headings) for row in table.rows]


@pytest.mark.parametrize(
    ("overrides", "fields", "verdict"),
    [
        ("", {"probability": 8e-4}, "met"),
        ("", {"probability": 1.05e-3}, "borderline"),
        ("", {"probability": 1.2e-3}, "missed"),
        ("", {"probability": 1.2e-3, "reach": 0.9}, "too coarse"),
        ("target=2e-3", {"probability": 1.2e-3}, "met"),
        ("problem.target.buffered_pf=1e-4", {"probability": 8e-4}, "missed"),
        ("", {"probability": 8e-4, "target_missed": 1}, "missed"),
        ("", {"probability": 8e-4, "target_missed": 0, "target_level": 8e-4}, "borderline"),
        # The conventional probability is a third of the buffered one here.
        ("method=monte_carlo problem.target={pf:1e-3}", {"probability": 2e-3}, "met"),
        ("method=monte_carlo problem.target={beta:3}", {"probability": 0.1}, "first-order"),
    ],
)
def test_the_check_is_judged_against_the_runs_own_target(overrides, fields, verdict):
    dataset = made_up(f"problem=beam {overrides}", [checked(1, [900, 99], **fields)])
    assert run_objects(dataset)[0]["check"] == verdict


def test_a_loose_mode_is_not_judged_by_the_level_of_a_strict_one():
    levels = "problem.target={pf:{a:1e-2,b:1e-4}} +problem.failure={a:'P>M',b:'P>T'}"
    overrides = f"problem=beam method=monte_carlo ~problem.cut_sets {levels}"
    run = checked(1, [900, 99], 1.5e-2, target_missed=0, target_level=1e-4)
    assert run_objects(made_up(overrides, [run]))[0]["check"] == "no miss"


def test_starts_are_grouped_into_optima_and_the_best_has_passed_its_check():
    runs = [
        checked(2800, [1330, 140], 1.0e-3),
        checked(2700, [1275, 150], 1.3e-3),
        checked(2701, [1275.5, 150], 1.3e-3),
        checked(2802, [1331, 140], 1.0e-3),
        checked(2801, [1360, 81], 1.0e-3),  # the same cost, in another place
        checked(2900, [1400, 100], 5e-4),
        checked(1000, [500, 50], 1e-4, "not_converged"),
        checked(2803, [1331.5, 140], 1.0e-3),
        FAILED,
        None,
    ]
    dataset = made_up(f"{BEAM} starts=10", runs)
    assert rows_of(dataset, "optima", "optimum", "share", "cost") == [
        ("1", "20.0%", "2700"),
        ("2", "30.0%", "2800"),
        ("3", "10.0%", "2801"),
        ("4", "10.0%", "2900"),
        ("not_converged", "10.0%", ""),
        ("failed", "10.0%", ""),
        ("pending", "10.0%", ""),
    ]
    assert rows_of(dataset, "best", "pick", "start", "cost", "converged") == [
        ("best", "0", "2800", "70.0%"),
        ("cheapest met", "5", "2900", ""),
    ]


def test_each_combination_of_the_other_axes_has_its_own_best_or_none():
    by_start_and_repeat = [
        checked(10, [900, 99], 5e-4),
        checked(30, [900, 99], 2e-3),
        checked(9, [800, 99], 5e-4),
        checked(5, [500, 99], 0.5, "infeasible"),
    ]
    dataset = made_up(f"{BEAM} starts=2 repeats=2", by_start_and_repeat)
    assert rows_of(dataset, "best", "repeat", "pick", "cost") == [
        ("0", "best", "9"),
        ("1", "NONE", "30"),
    ]
    assert rows_of(dataset, "spread", "median", "least", "most", "std", "missed the target") == [
        ("19.5", "9", "30", "14.8", "1")
    ]


def test_the_cost_of_reliability_runs_from_the_loosest_target():
    runs = [
        checked(150, [1, 1], 9e-4),
        checked(100, [1, 1], 9e-3),
        checked(7, [1, 1], 0.5, "infeasible"),
    ]
    dataset = made_up(f"{BEAM} target=1e-3,1e-2,1e-4", runs)
    assert rows_of(dataset, "cost_of_reliability", "target", "extra cost") == [
        ("0.01", "+0.0%"),
        ("0.001", "+50.0%"),
        ("0.0001", "-"),
    ]


def test_estimates_at_many_starts_are_not_called_optima():
    runs = [{"status": "converged", "cost": cost, "design": [1, 1], "pf": 0.1} for cost in (1, 2)]
    dataset = made_up("problem=beam method=monte_carlo starts=2", runs)
    assert not finding_tables(Study(dataset))
    assert [run["check"] for run in run_objects(dataset)] == ["missed", "missed"]


def test_a_shortened_list_keeps_the_runs_in_trouble():
    runs = [checked(1, [1, 1], 5e-4)] * 8 + [checked(1, [1, 1], 5e-3), FAILED]
    table = summary_table(Study(made_up(f"{BEAM} repeats=10", runs)), limit=3)
    assert [row[0] for row in table.rows] == ["0", "8", "9"]


def test_a_single_run_names_its_bounds_and_risks_and_ends_on_a_miss(tmp_path, capsys):
    run = checked(2700, [1275, 150], 2e-3, active_bound=[0, 1], cut_set_share=[0.1, 0.9, 0])
    publish_study(made_up(BEAM, [run]), tmp_path, page=False)
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "MISSED" in lines[0]
    assert {"mu_M 1275", "mu_T 150 at its upper bound"} <= set(lines)
    first = lines.index("hinge_at_wall & hinge_at_load 90.0%")
    assert lines[first + 1] == "bar_breaks & hinge_without_bar 10.0%"
    assert lines[-1].startswith("!!!")

    publish_study(made_up(BEAM, [run]), tmp_path, show=False, page=False)
    out, error = capsys.readouterr()
    assert not out
    assert "MISSES its target" in error
