"""The reported cost: its check, its interval, and what the command and the page make of it."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from closed_forms import dike, shortage
from scipy import stats

import rbo_dist
from rbo_dist.method import Detail
from rbo_dist.verify.means import FreshMeans

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
BASE = {
    "design": {"x": {"bounds": [0, 10], "start": 3}},
    "random": {"S": NORMAL},
    "failure": {"f": "S > x"},
    "cost": "x + 1e3*pf",
}


def test_a_mean_that_the_fixed_points_get_wrong_is_caught_and_solved_again():
    case = shortage(30, 1e7)
    seen = rbo_dist.load_problem(case.problem).cost(case.design)
    assert abs(seen / case.cost - 1) > 0.005
    result = rbo_dist.solve(case.problem)
    assert result.status == "converged"
    assert result.design["x"] == pytest.approx(case.design[0], rel=0.002)
    assert result.cost == pytest.approx(case.cost, rel=0.002)


def test_the_interval_of_a_mean_covers_the_truth_at_its_rate():
    problem = rbo_dist.load_problem(shortage(3, 1e3).problem)
    x, covered = np.array([8.0]), 0
    for seed in range(30):
        found = FreshMeans(problem, problem.formulas.at_design(x), (seed,)).of(problem.cost_node)
        covered += abs(found.value - shortage(3, 1e3).true_cost(x)) <= found.error
    assert covered >= stats.binom.ppf(0.001, 30, 0.95)


def test_a_mean_over_data_has_the_interval_of_a_sample_mean(tmp_path):
    rows = np.random.default_rng(1).normal(5, 2, 40)
    np.savetxt(tmp_path / "d.csv", rows, header="D", comments="")
    changes = {"data": {"file": "d.csv", "columns": ["D"]}, "cost": "x*mean(D)"}
    result = rbo_dist.solve(BASE | changes, "form")
    ends = stats.t.interval(0.95, 39, 3 * rows.mean(), 3 * stats.sem(rows))
    assert [result.cost_low, result.cost_high] == pytest.approx(ends)


def test_a_mean_that_does_not_exist_is_doubted():
    random = {"S": NORMAL, "T": {"dist": "scipy.pareto", "b": 0.9}}
    result = rbo_dist.solve(BASE | {"random": random, "cost": "x + mean(T)"}, "form")
    assert "not exist" in result.message
    assert np.isnan(result.cost_high)


@pytest.mark.parametrize("method", ["form", "monte_carlo"])
def test_an_estimate_reports_the_cost_of_its_design_with_an_interval(method):
    result = rbo_dist.solve(BASE, method)
    assert result.cost_low < 3 + 1e3 * stats.norm.sf(3) < result.cost_high
    assert np.isnan(result.verified_pf)


def test_a_search_that_saw_another_pf_has_not_converged():
    @rbo_dist.optimizer(takes_risk=True)
    def hopeful(job):
        details = {"cost_pf": Detail((), 1e-5)}
        return rbo_dist.Outcome(status="converged", x=[3.0], details=details)

    result = rbo_dist.solve(BASE, hopeful)
    assert result.status == "not_converged"
    assert result.cost == pytest.approx(3 + 1e3 * stats.norm.sf(3), rel=0.01)


def test_a_method_of_ones_own_must_say_that_it_takes_a_risk_cost():
    def grid(job):
        return rbo_dist.Outcome(status="converged", x=min([[2.0], [3.5], [5.0]], key=job.cost))

    with pytest.raises(rbo_dist.InputError, match="Use method=auto"):
        rbo_dist.solve(BASE, rbo_dist.optimizer(grid))
    result = rbo_dist.solve(BASE, rbo_dist.optimizer(takes_risk=True)(grid), samples=100_000)
    assert (result.design["x"], result.evaluations) == (3.5, 300_000)


@pytest.mark.parametrize("method", ["tail_sqp", "sborm", "outer_approximation", "dftr"])
def test_other_optimizers_refuse_a_risk_cost(method):
    with pytest.raises(rbo_dist.InputError, match=r"without pf or beta\. Use method=auto"):
        rbo_dist.solve(BASE | {"target": {"pf": 1e-3}}, method)


def test_a_mean_of_a_slow_model_is_refused_and_the_remedy_works():
    model = {"python": lambda x, S: {"y": max(x * S, 0)}, "outputs": ["y"], "vectorized": False}
    problem = BASE | {"model": model, "cost": "mean(y)"}
    with pytest.raises(rbo_dist.InputError, match=r"problem\.model\.costly=false"):
        rbo_dist.solve(problem, "form")
    result = rbo_dist.solve(problem, "form", **{"problem.model.costly": False})
    assert result.cost == pytest.approx(3 / np.sqrt(2 * np.pi), rel=0.005)


def test_a_model_that_only_a_mean_uses_is_tried_for_slips():
    model = {"python": lambda x, S: {"y": x + S - S.max()}, "outputs": ["y"]}
    result = rbo_dist.solve(BASE | {"model": model, "cost": "mean(y)"}, "form")
    assert "its own point alone" in result.message


def test_the_cost_has_only_the_sensitivities_that_are_right():
    changes = {"constants": {"c": 2}, "cost": "c*mean((x + S)^2)", "target": {"beta": 3}}
    by = rbo_dist.solve(BASE | changes).sensitivity["cost"]
    assert by["constant"]["c"] == pytest.approx(10, rel=1e-3)
    assert not by.get("mean")


def test_the_page_draws_the_balance_and_strict_follows_the_cost(command):
    Path("dike.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(dike().problem))))
    status, out, _ = command("run", "problem=dike.yaml", "cluster=serial", "out=a", "--strict")
    assert (status, "expected loss" in out) == (0, True)
    assert Path("a/figures/risk_balance.svg").exists()
    assert "cost_high" in Path("a/tables/runs.csv").read_text()
    stored = rbo_dist.open_results("a")
    heights = 2 - 0.38 * np.log(stored["risk_curve_pf"].values)
    assert stored["risk_curve_building"].values == pytest.approx(30 + 40 * heights, rel=0.01)
    coarse = ("problem=dike.yaml", "cluster=serial", "check_samples=3", "--no-page", "--strict")
    assert command("run", *coarse)[0] == 4
    assert "uses the system's pf" in command("check", "problem=dike.yaml")[1]
