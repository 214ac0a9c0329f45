"""`auto` on a costly model with too many inputs to learn: its designs, check and budget."""

import numpy as np
import pytest
from own_problems import beam_by_model, shipped, write
from scipy import stats
from systems import STANDARD, bar, normal, normal_superquantile

from rbo_dist import InputError, estimate_failure, solve
from rbo_dist.estimate.learning import options

CALLS = []


@pytest.fixture(autouse=True)
def too_many_inputs(monkeypatch):
    monkeypatch.setattr(options, "MOST_INPUTS", 0)


def costly(problem, function, **model):
    """`function` gives the one limit state."""

    def respond(**inputs):
        CALLS.append(tuple(inputs.values()))
        return {"y": function(**inputs)}

    CALLS.clear()
    model = {"python": respond, "outputs": ["y"], "vectorized": False} | model
    return problem | {"model": model, "failure": {"breaks": "y > 0"}}


def usage(b, h, P, M, Y):
    return 4 * M / (b * h**2 * Y) + (P / (b * h * Y)) ** 2


def plane(r, **changes):
    return bar(
        **{"design": {"r": {"bounds": [1, r]}}, "random": dict.fromkeys("abc", STANDARD)} | changes
    )


@pytest.mark.parametrize(
    ("target", "depth"),
    [
        ({"beta": 4}, 4),
        ({"pf": 1e-7}, stats.norm.isf(1e-7)),
        ({"buffered_pf": 1e-3}, normal_superquantile(1e-3)),
    ],
)
def test_every_kind_of_target_is_met_within_the_default_budget(target, depth):
    result = solve(costly(bar(target=target), lambda S, r: S / r - 1))
    assert (result.status, result.design["r"]) == ("converged", pytest.approx(10 + 2 * depth, 1e-3))
    assert len(set(CALLS)) == len(CALLS) == result.dataset["model_calls"] <= 300
    assert all(words in result.message for words in ("linearized", "first-order", "is coarse"))


def test_a_system_of_cut_sets_reaches_its_exact_optimum():
    result = solve(beam_by_model(costly=True))
    assert (result.status, result.cost) == ("converged", pytest.approx(2741.6, rel=2e-3))
    assert result.verified_buffered_pf_low < 1e-3 < result.verified_buffered_pf_high


@pytest.mark.parametrize("digits", [5, 17])
def test_the_column_keeps_a_constraint_and_bears_rounded_outputs(digits):
    def rounded(**inputs):
        return float(f"{usage(**inputs):.{digits}g}")

    problem = costly(shipped("short_column", constraints=["h <= 2*b"]), rounded)
    result = solve(problem | {"failure": {"yields": "y > 1"}})
    b, h = result.design.values()
    assert (result.status, h) == ("converged", pytest.approx(2 * b))
    assert result.cost == pytest.approx(227.63, rel=2e-3)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b, c, r: abs(a + 0.01) - r, stats.norm.isf(5e-4)),
        (lambda a, b, c, r: max(a, b, c) - r, stats.norm.ppf(0.999 ** (1 / 3))),
    ],
)
def test_regions_that_one_output_hides_are_found(function, expected):
    result = solve(costly(plane(20, target={"pf": 1e-3}), function))
    assert result.design["r"] == pytest.approx(expected, rel=3e-3)


def test_samples_correct_planes_that_promise_too_much():
    problem = costly(
        plane(20, target={"pf": 1e-3}), lambda a, b, c, r: a + 0.13 * (b * b + c * c) - r
    )
    designs = np.array([solve(problem, seed=seed).design["r"] for seed in range(5)])
    squares = stats.chi2(2).ppf((np.arange(20_000) + 0.5) / 20_000)
    truths = stats.norm.sf(designs[:, None] - 0.13 * squares).mean(axis=1)
    assert 0.5e-3 < np.median(truths) < 1.7e-3  # the first-order design has 3.8e-3


def test_a_target_out_of_reach_is_infeasible():
    result = solve(costly(plane(2, target={"pf": 1e-3}), lambda a, b, c, r: a - r))
    assert (result.status, result.design) == ("infeasible", {"r": 2})
    assert result.verified_pf_low < stats.norm.sf(2) < result.verified_pf_high


@pytest.mark.parametrize("budget", [3, 20, 45])
def test_a_small_budget_is_kept_and_never_called_convergence(budget):
    result = solve(costly(shipped("short_column"), lambda **v: usage(**v) - 1, budget=budget))
    assert (result.status, len(CALLS) <= budget) == ("not_converged", True)
    assert "NOT checked" in result.message


def test_a_raised_budget_goes_on_in_the_same_folder_without_a_repeated_call(run_json):
    source = (
        "def f(S, r):\n with open('log', 'a') as file: print(S, r, file=file)\n return {'y': S / r}"
    )
    write("m.py", source)
    model = {"python": "m.py:f", "outputs": ["y"], "vectorized": False}
    problem = write("p.yaml", bar(model=model, failure={"breaks": "y > 1"}))
    statuses = [run_json(f"problem={problem}", f"problem.model.budget={n}")[0] for n in (10, 150)]
    calls = problem.with_name("log").read_text().splitlines()
    assert (statuses, len(set(calls))) == ([3, 0], len(calls))


def test_samples_that_the_user_asks_for_give_the_design_of_the_formulas():
    settings = {"samples": 2000, "target": 0.1}
    result = solve(costly(bar(), lambda S, r: S - r), **settings)
    assert result.design == pytest.approx(solve(bar(), **settings).design, rel=1e-4)


def test_a_named_method_is_held_to_a_budget_before_its_first_pass():
    result = solve(costly(bar(), lambda S, r: S - r, budget=500), "sborm")
    assert (result.status, CALLS) == ("failed", [])
    assert "Raise model.budget" in result.message


def test_the_interval_of_an_estimate_holds_the_truth():
    problem = {"random": {"R": normal(20, 1.5), "S": normal(10, 2)}}
    problem = costly(problem, lambda R, S: S**3 - R**3)
    results = [estimate_failure(problem, seed=seed) for seed in range(10)]
    assert sum(each.pf_low < stats.norm.sf(4) < each.pf_high for each in results) >= 9
    assert all(each.pf_high < 3.5 * each.pf_low for each in results)
    assert len(CALLS) <= 10 * 300


@pytest.mark.parametrize("is_costly", [True, False])
def test_a_design_allows_for_points_that_count_as_failures(is_costly):
    def respond(a, b, c, r):
        return {"y": np.where(a > r + 0.5, np.nan, a - r)}

    model = {"python": respond, "outputs": ["y"], "costly": is_costly, "on_error": "failure"}
    result = solve(plane(9, model=model, failure={"breaks": "y > 0"}, target={"pf": 0.01}))
    assert (result.status, "counted as failures" in result.message) == ("converged", True)
    assert result.design["r"] == pytest.approx(stats.norm.isf(0.01), rel=0.01)


def test_rows_of_data_that_the_budget_cannot_pay_for_are_refused():
    np.save("rows.npy", np.arange(1000.0))
    problem = bar(random={}, data={"file": "rows.npy", "columns": ["S"]})
    with pytest.raises(InputError, match=r"Give model\.budget at least 20,000"):
        solve(costly(problem, lambda S, r: S - r))
