"""`zip`, `interval` and variants of a problem. For the bar, beta = (r - 10 a - b) / (2 a)."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from hypothesis import given
from hypothesis import strategies as st
from systems import bar

import rbo_dist
from rbo_dist.report.markup import page_html
from rbo_dist.report.publish import finding_tables
from rbo_dist.report.study import Study
from rbo_dist.report.study_page import study_page
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.study.continuing import command_line
from rbo_dist.study.keys.hypercube import Interval, values_of
from rbo_dist.study.keys.sweep import entries_from_overrides, read_sweep
from rbo_dist.study.keys.variants import entries_from_python
from rbo_dist.study.plan import make_plan
from rbo_dist.study.stored_sweep import stored_sweep

A, B = "problem.constants.a", "problem.constants.b"
BAR = bar(
    constants={"a": 1, "b": 0},
    design={"r": {"bounds": [5, 40], "start": 18}},
    failure={"breaks": "a*S + b > r"},
    target={"pf": 0.01},
)
FORM = ["problem=bar.yaml", "method=form"]
ZIP = f"zip=[{A},{B}]"
QUIET = {"method": "form", "cluster": "serial", "progress": False, "report": False}


def beta(a, b):
    return pytest.approx((18 - 10 * a - b) / (2 * a), abs=1e-5)


def plan_of(*words):
    return make_plan(read_sweep(entries_from_overrides(words)))


@pytest.fixture(autouse=True)
def bar_file(in_scratch_folder):
    Path("bar.yaml").write_text(yaml.safe_dump(BAR))


def test_zipped_lists_advance_together_and_extend(run_json, executed):
    _, runs = run_json(*FORM, f"{A}=1,1,1.2", "seed=0,1", f"{B}=0,1,1", ZIP, "out=o")
    places = [(a, b, seed) for a, b in [(1, 0), (1, 1), (1.2, 1)] for seed in (0, 1)]
    assert [(run[A], run[B], run["seed"]) for run in runs] == places
    assert [run["beta"] for run in runs] == [beta(a, b) for a, b, _ in places]
    with open("o/tables/runs.csv") as file:
        rows = [(float(r[A]), float(r[B]), int(r["seed"])) for r in csv.DictReader(file)]
    assert rows == places
    run_json(*FORM, f"{A}=1.2,1.1", "seed=0,1", f"{B}=1,0", ZIP, "out=o")
    stored = xr.open_zarr("o/results.zarr")
    assert len(executed) == 8
    assert stored["beta"].dims == ("zip", "seed")
    assert stored["beta"][A].values.tolist() == [1, 1, 1.2, 1.1]
    assert stored["beta"].values[:, 0].tolist() == [*map(beta, stored[A].values, stored[B].values)]


def test_problems_methods_and_targets_can_be_zipped(command):
    keys = {
        "problem": ["bar.yaml", "beam", "beam"],
        "method": ["form", "monte_carlo", "monte_carlo"],
    }
    keys |= {"target": [0.1, 0.2, 0.3]}
    Path("s.yaml").write_text(yaml.safe_dump(keys | {"zip": [*keys], "engine": "numpy"}))
    study = Study(rbo_dist.run_study(study="s.yaml", cluster="serial", report=False))
    assert [study.section("target", cell) for cell in range(3)] == [
        *({"pf": 0.1}, {"buffered_pf": 0.2}, {"buffered_pf": 0.3})
    ]
    page = page_html(study_page(study, finding_tables(study), {}))
    assert "Problem: bar<" in page
    assert "Problem: beam<" in page
    _, out, _ = command("check", "study=s.yaml")
    assert out.count("Problem beam is valid") == 1
    assert "It has 3 runs" in out


@given(st.integers(1, 200), st.integers(0, 99), st.booleans())
def test_each_part_of_an_interval_holds_one_point_and_doubling_keeps_them(count, seed, is_log):
    interval, scale = Interval(0.01, 10.0, is_log), np.log if is_log else np.asarray
    values = values_of("key", interval, count, seed)
    parts, _ = np.histogram(scale(values), np.linspace(scale(0.01), scale(10), count + 1))
    assert (parts == 1).all()
    assert values_of("key", interval, 2 * count, seed)[:count] == values
    assert values_of("other", interval, count, seed) != values


def test_whole_numbers_take_both_ends_equally_often():
    values = values_of("key", Interval(2, 5, is_whole=True), 12, 0)
    assert sorted(values) == [2] * 3 + [3] * 3 + [4] * 3 + [5] * 3
    assert {type(value) for value in values} == {int}


def test_a_hypercube_resumes_doubles_and_refuses_another_size(command, run_json, executed):
    study = [*FORM, f"{A}=tag(log,interval(0.5,1.5))", f"{B}=interval(-1,1)"]
    _, first = run_json(*study, "points=3")
    _, runs = run_json(*FORM, study[3], study[2], "points=6")
    assert len(executed) == 6
    assert runs[:3] == first
    assert [run["beta"] for run in runs] == [beta(run[A], run[B]) for run in runs]
    (out,) = Path("outputs").iterdir()
    stored = rbo_dist.open_results(out)
    assert stored["beta"][B].values.tolist() == [run[B] for run in runs]
    status, _, error = command("run", *study, "points=7", f"out={out}")
    assert status == 2
    assert "points=12" in error
    again = make_plan(stored_sweep(stored, out))
    assert [run.key for run in again.runs] == stored["run_key"].values.tolist()
    assert plan_of(*study, "points=6", "seed=1").linked != plan_of(*study, "points=6").linked


def test_the_printed_config_and_the_printed_command_are_the_same_study(command):
    words = [*FORM, "samples=int(interval(100,900))", "points=2", f"{A}=1,2", f"{B}=3,4", ZIP]
    Path("s.yaml").write_text(command("run", *words, "--cfg", "job")[1].replace("study: null", ""))
    plan, keys = plan_of(*words), lambda plan: {run.key for run in plan.runs}
    assert keys(plan_of("study=s.yaml")) == keys(plan)
    assert len(keys(plan)) == 4
    printed = [word for word in shlex.split(command_line(plan, 9))[2:] if "budget" not in word]
    assert keys(plan_of(*printed)) == keys(plan)


def test_the_default_folders_of_earlier_studies_stay():
    """As release 0.2.0 named them."""
    assert plan_of("problem=beam", "target=0.1,0.2", "repeats=2").out.name == "beam-auto-cb6a572f"
    assert (
        plan_of("problem=beam,disk", "method=monte_carlo").out.name == "beam-monte_carlo-baf7a263"
    )


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (f"{A}=1,2 {B}=1,2,3 {ZIP}", "has 3. Make them equally long"),
        (f"{A}=1,2 {B}=1 {ZIP}", "has a single value"),
        (f"{A}=1,1 {B}=2,2 {ZIP}", "places 1 and 2"),
        (f"{A}=1,2 target=0.1,0.2 zip=[{A},taget]", "Did you mean 'target'"),
        (f"{A}=1,2 zip=[{A}]", "two or more"),
        ("zip=[[a,b],[c,d]]", "one such axis"),
        (f"{A}=1,2 repeats=2 zip=[{A},repeats]", "is a count"),
        (f"{A}=1,2 {B}=interval(1,2) points=2 {ZIP}", "is an interval"),
        (f"{A}=interval(1,2)", "Add points=10"),
        ("points=4", "no key has an interval"),
        (f"{A}=interval(1,2) points=2.5", "whole number"),
        (f"{A}=interval(1,2) points=2,4", "a single value"),
        (f"{A}=interval(2,1) points=2", "the lower first"),
        (f"{A}=interval(1,inf) points=2", "finite"),
        (f"{A}=tag(log,interval(0,1)) points=2", "above 0"),
        (f"{A}=tag(lg,interval(1,2)) points=2", "The only one is log"),
        (f"{A}=log(interval(1,2)) points=2", "tag(log,interval("),
        (f"{A}=interval(1) points=2", "Write interval(4,6)"),
        ("samples=interval(100,900) points=2", "int(interval(a,b))"),
        ("seed=int(interval(1,9)) points=2", "repeats=N"),
        ("repeats=int(interval(1,9)) points=2", "a single value"),
    ],
)
def test_bad_input_names_its_remedy(command, words, remedy):
    status, _, error = command("run", *FORM, *words.split())
    assert status == 2
    assert remedy in error
    assert not Path("outputs").exists()


def test_a_slip_in_a_study_file_has_its_line(command):
    Path("s.yaml").write_text("problem: beam\ntarget: [0.1, 0.2]\nzip: [target, samples]\n")
    assert "s.yaml, line 3: zip" in command("check", "study=s.yaml")[2]


def test_variants_of_one_problem_share_an_axis(executed):
    variants = [rbo_dist.load_problem("bar.yaml", {"constants.b": b}) for b in (1, 2, 3)]
    rbo_dist.run_study(problem=variants[:2], out="o", **QUIET)
    dataset = rbo_dist.run_study(problem=variants, out="o", **QUIET)
    labels = [f"bar (constants.b={b})" for b in (1, 2, 3)]
    assert len(executed) == 3
    assert dataset["problem"].values.tolist() == labels
    assert dataset["beta"].values.tolist() == [beta(1, b) for b in (1, 2, 3)]
    assert [*map(Study(dataset).problem_name, range(3))] == labels
    assert json.loads(dataset.attrs["problems"])[labels[1]]["constants"]["b"] == 2
    with pytest.raises(rbo_dist.InputError, match="twice"):
        rbo_dist.run_study(problem=[variants[0], variants[0]], **QUIET)


def test_a_dict_is_a_problem_unless_it_changes_one():
    def margins(*overrides, problem):
        """At the medians, 8 - b."""
        plan = make_plan(read_sweep(entries_from_python([*overrides, {"problem": problem}])))
        problems = [run.problem for run in plan.runs]
        return [-Evaluator(p, "numpy").limit_states(p.start, p.middle()).item() for p in problems]

    other, changes = BAR | {"failure": {"breaks": "S + 4 > r"}}, {"constants": {"b": 1}}
    assert rbo_dist.run_study(problem=other, **QUIET)["beta"].item() == beta(1, 4)
    assert margins(problem=changes | {"name": "bar.yaml"}) == [7]
    assert margins("problem=bar.yaml", problem={"failure": other["failure"]}) == [4]
    assert margins(problem=[BAR, other, "bar.yaml", changes | {"name": "bar.yaml"}]) == [8, 4, 8, 7]
    with pytest.raises(rbo_dist.InputError, match="Did you mean 'failure'"):
        margins(problem={"random": BAR["random"], "failures": {}})
