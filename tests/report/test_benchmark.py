"""A sweep over methods as a benchmark: who counts as what, and the profiles."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from stores import checked, made_up
from systems import bar

from rbo_dist.report.benchmark import benchmark_of
from rbo_dist.report.figures import sketches
from rbo_dist.report.publish import finding_tables, publish_study
from rbo_dist.report.study import Study

TWO = "problem=beam method=auto,sborm"  # its target is a buffered pf of 1e-3
MET, BORDERLINE, MISSED = 5e-4, 1e-3, 2e-3
OUT = Path("o")


def run(cost, probability=MET, **more):
    return checked(cost, [900, 99], probability, **more)


def benchmark(overrides, runs):
    return benchmark_of(Study(made_up(overrides, runs)))


def table(dataset, name="benchmark"):
    found = finding_tables(Study(dataset))[name]
    return [dict(zip(found.header, row, strict=True)) for row in found.rows], " ".join(found.notes)


def sketch_of(dataset, name):
    return next(sketch for sketch in sketches(Study(dataset)) if sketch.name == name)


@pytest.mark.parametrize(
    ("cheap", "outcome"),
    [
        (run(50, MISSED), "missed"),
        (run(50, 1.2e-3, reach=0.9), "too coarse"),
        (run(50, status="not_converged"), "not converged"),
        (run(50, status="infeasible"), "infeasible"),
        ({"status": "failed"}, "failed"),
        (None, "pending"),
        ({"status": "converged", "cost": 50, "active_bound": [0, 0]}, "unconfirmed"),
    ],
)
def test_a_run_that_does_not_pass_solves_nothing_and_sets_no_best_cost(cheap, outcome):
    found = benchmark(TWO, [cheap, run(100)])
    assert found.outcomes.tolist() == [[outcome], ["solved"]]
    assert found.best_costs.tolist() == [100]


def test_borderline_passes_and_the_table_says_so():
    runs = [run(100, BORDERLINE), run(100.9), run(101.1), run(104)]
    (first, second), notes = table(made_up(f"{TWO} repeats=2", runs))
    assert (first["solved"], first["of them borderline"]) == ("2 of 2", "1")
    assert (second["solved"], second["not solved"]) == ("0 of 2", "2 dearer")
    assert (second["median gap"], second["worst gap"], second["evaluations"]) == (
        "2.55%",
        "4.00%",
        "-",
    )
    assert "Borderline passes" in notes


@pytest.mark.parametrize(
    ("costs", "gaps"),
    [((-100, -99.5, -50, 20), (0, 0.005, 0.5, 1.2)), ((0, 0, 1e-3, 5), (0, 0, np.inf, np.inf))],
)
def test_costs_may_be_negative_or_zero(costs, gaps):
    dataset = made_up(f"{TWO} starts=2", [*map(run, costs)])
    found = benchmark_of(Study(dataset))
    np.testing.assert_allclose(found.gaps.ravel(), gaps)
    assert found.solved.tolist() == [[True, True], [False, False]]
    assert ("best cost is 0" in table(dataset)[1]) == (costs[0] == 0)
    assert publish_study(dataset, OUT)


@pytest.mark.parametrize(
    ("axis", "best"),
    [
        ("target=1e-3,1e-2", [10, 20]),
        ("problem.constants.L=4,5", [10, 20]),
        ("seed=1,2", [10, 10]),
        ("problem.design.mu_M.start=900,1000", [10, 10]),
    ],
)
def test_the_best_cost_belongs_to_an_instance_of_the_problem(axis, best):
    found = benchmark(f"{TWO} {axis}", [*map(run, (10, 25, 12, 20))])
    assert found.best_costs.tolist() == best


def test_a_method_that_lacks_an_option_stands_once():
    runs = [run(10), run(10), run(20), run(10, evaluations=7)]
    found = benchmark(f"{TWO} method.omega=1.5,2", runs)
    assert found.contenders == ["auto", "sborm omega=1.5", "sborm omega=2"]
    assert found.solved.tolist() == [[True], [False], [True]]
    assert found.efforts.tolist() == [[1000], [1000], [7]]


def test_a_setting_of_every_method_makes_contenders_and_not_problems():
    found = benchmark(f"{TWO} samples=10000,20000", [*map(run, (10, 11, 12, 13))])
    assert found.contenders[:2] == ["auto samples=10000", "auto samples=20000"]
    assert found.best_costs.tolist() == [10]


def test_a_beta_target_is_held_to_the_methods_own_index_or_else_to_the_check():
    # A beta of 2.5 stands for 6.2e-3, and the checked pf is a third of the number given.
    runs = [run(9, 0.03, beta=2.5), run(5, 0.03, beta=2.0), run(9, 0.018), run(5, 0.03)]
    found = benchmark("problem=short_column method=auto,nested_form repeats=2", runs)
    assert found.outcomes.tolist() == [["solved", "unconfirmed"]] * 2


def test_a_costly_model_is_measured_in_its_calls():
    runs = [run(1, model_calls=30, evaluations=10**6), run(1, model_calls=60, evaluations=60)]
    assert [row["model calls"] for row in table(made_up(TWO, runs))[0]] == ["30", "60"]
    assert benchmark(TWO, runs).performance_ratios.tolist() == [[1], [2]]


def test_estimators_are_not_ranked():
    estimate = {"status": "converged", "cost": 1, "design": [1, 1], "pf": 1e-5}
    assert benchmark("problem=beam method=monte_carlo,subset", [estimate] * 2) is None
    assert benchmark("problem=beam method=monte_carlo,sborm", [estimate, run(5)]) is None
    rows, notes = table(made_up(f"{TWO},monte_carlo", [run(5), run(5), estimate]))
    assert [(row["method"], row["solved"]) for row in rows] == [
        ("auto", "1 of 1"),
        ("sborm", "1 of 1"),
    ]
    assert "choose no design: monte_carlo" in notes


def test_where_nothing_is_solved_there_is_a_table_and_no_profile():
    dataset = made_up(TWO, [run(1, MISSED), run(2, 1.2e-3, reach=0.9)])
    rows, notes = table(dataset)
    assert [row["share solved"] for row in rows] == ["0.0%", "0.0%"]
    assert "No run passed on 1 problem" in notes
    assert "Raise check_samples" in notes
    assert not [sketch for sketch in sketches(Study(dataset)) if sketch.section == "profiles"]
    assert benchmark(TWO, [None, {"status": "failed"}]) is None


def test_a_solution_without_evaluations_has_a_ratio():
    found = benchmark(TWO, [run(1, evaluations=0), run(1, evaluations=8)])
    assert found.performance_ratios.tolist() == [[1], [8]]


@pytest.mark.parametrize("name", ["performance_profile", "data_profile", "accuracy_profile"])
def test_the_drawn_profiles_equal_a_plain_computation(name):
    generator, sizes = np.random.default_rng(5), (2, 4)
    shape = (2, 3, 12)  # problem, method, start
    cost = np.array([100, -7])[:, None, None] + generator.uniform(0, 0.15, shape)
    effort = generator.integers(10, 10_000, shape)
    missed = generator.random(shape) < 0.3
    missed[:, 2] = True  # one method solves nothing
    runs = [
        checked(cost[i], [1] * sizes[i[0]], MISSED if missed[i] else MET, evaluations=effort[i])
        for i in np.ndindex(shape)
    ]
    dataset = made_up("problem=beam,truss method=auto,sborm,tail_sqp starts=12", runs)

    best = np.where(missed, np.inf, cost).min(axis=(1, 2), keepdims=True)
    gap = np.where(missed, np.inf, (cost - best) / abs(best))
    needed = np.where(gap <= 0.01, effort, np.inf)
    with np.errstate(invalid="ignore"):
        measure = {
            "performance_profile": needed / needed.min(axis=1, keepdims=True),
            "data_profile": needed / (np.array(sizes) + 1)[:, None, None],
            "accuracy_profile": gap,
        }[name]
    lines = sketch_of(dataset, name).draw()[0].axes[0].lines[:3]
    for method, line in enumerate(lines):
        own, (limits, shares) = measure[:, method], line.get_data()
        assert line.get_drawstyle() == "steps-post"
        assert set(own[(own >= limits[0]) & np.isfinite(own)]) <= set(limits)
        np.testing.assert_allclose(shares, [(own <= limit).mean() for limit in limits])
    assert [0.2 < line.get_ydata()[-1] < 1 for line in lines] == [True, True, False]


def test_labels_stay_text_everywhere(capsys):
    long = "x" * 40
    labels = [
        "_mine.py:halving",
        "../a b/<x>$1$.py:f",
        "=$\\oops{$",
        f"{long}1{long}",
        f"{long}2{long}",
    ]
    Path("own.yaml").write_text(yaml.safe_dump(bar()))
    runs = [checked(1, [7], 1e-5, history_cost=[3, 2, 1])] * 10
    dataset = made_up("problem=own.yaml method=auto seed=range(5) starts=2", runs)
    axes = {"method": labels, "start": [0, 1]}
    dataset = dataset.rename(seed="method").assign_coords(method=labels)
    dataset.attrs["axes"] = json.dumps(axes)
    assert publish_study(dataset, OUT)
    out, error = capsys.readouterr()
    assert labels[1] in out
    assert "Note on the figures" not in error
    page = (OUT / "report.html").read_text()
    assert "<x>" not in page
    assert "../a b/&lt;x&gt;$1$.py:f" in page
    with (OUT / "tables/benchmark.csv").open() as file:
        assert [row["method"].lstrip("'") for row in csv.DictReader(file)] == labels
    assert {path.parent.name for path in OUT.rglob("*.*")} == {"o", "tables", "figures"}
    for name, prefix in (("data_profile", ""), ("starts", "method=")):
        (legend,) = sketch_of(dataset, name).draw()[0].legends
        shown = [text.get_text().replace("\n", "") for text in legend.get_texts()]
        assert shown == [prefix + label for label in labels]
