"""Designs on which a local search can end wrong and look right, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from size import members_to_size
from systems import STANDARD, normal

from rbo_dist import load_problem, run_study, solve

isf = stats.norm.isf
QUICK = {"check_samples": 2000}


def problem_of(design, random, cost, failure, pf, **more):
    design = {n: e if isinstance(e, dict) else {"bounds": e} for n, e in design.items()}
    failure = failure if isinstance(failure, dict) else {"m": failure}
    keys = {"design": design, "random": random, "cost": cost, "failure": failure}
    return load_problem(keys | {"target": {"pf": pf}} | more)


def lognormal_quantile(mean, std, level):
    shape = np.sqrt(np.log1p((std / mean) ** 2))
    return mean * np.exp(shape * isf(level) - shape**2 / 2)


def assert_costs(result, truth, within=0.01):
    assert result.status == "converged"
    assert truth * 0.999 < result.cost < truth * (1 + within)


@pytest.mark.parametrize("level", [1e-3, 1e-6])
@pytest.mark.parametrize(
    "mode", ["max(t - c, 0) <= 0", "where(c > t, 1, 0) >= 1", "min(c/t, 1) >= 1"]
)
def test_a_limit_state_that_stays_at_0_while_it_fails(mode, level):
    wear = {"c": {"dist": "lognormal", "mean": 3, "std": 1}}
    result = solve(problem_of({"t": [1, 20]}, wear, "t", mode, level), **QUICK)
    assert_costs(result, lognormal_quantile(3, 1, level))


@pytest.mark.parametrize("method", ["auto", "tail_sqp"])
@pytest.mark.parametrize(
    ("power", "least", "level"), [(1, 1e-4, 1e-2), (2, 1e-5, 1e-2), (1, 1e-6, 1e-5)]
)
def test_a_start_at_a_pole_of_the_cost(power, least, level, method):
    entry = {"bounds": [least, 0.1], "start": least}
    random = {"A": normal(0, "a"), "B": normal(0, "b")}
    cost = f"1/a^{power} + 10/b^{power}"
    problem = problem_of({"a": entry, "b": entry}, random, cost, "A + B > 0.1", level)
    exponent = 2 / (power + 2)
    truth = (1 + 10**exponent) ** (1 / exponent) / (0.1 / isf(level)) ** power
    assert_costs(solve(problem, method, **QUICK), truth)


@pytest.mark.parametrize(("count", "power", "level"), [(12, 1, 1e-6), (6, 3, 1e-2)])
def test_every_start_passes_the_poles_of_a_flexibility(count, power, level):
    sizes, shares = {f"a{i}": [0.1, 100] for i in range(1, count + 1)}, np.arange(1, count + 1)
    mode = f"S*({' + '.join(f'{i}/a{i}^{power}' for i in shares)}) > 100"
    problem = problem_of(sizes, {"S": normal(10, 2)}, " + ".join(sizes), mode, level)
    runs = run_study(problem=problem, starts=4, cluster="serial", **QUICK, report=False)
    total = np.sum(shares ** (1 / (power + 1)))
    truth = total * (total * (10 + 2 * isf(level)) / 100) ** (1 / power)
    assert (runs["status"] == "converged").all()
    assert runs["cost"].values == pytest.approx(truth, rel=0.005)


def resonance(best, level):
    cost = f"(w - {best})^2 + 10"
    return problem_of({"w": [2, 30]}, {"F": normal(12, 0.817)}, cost, "abs(F - w) < 1", level)


@pytest.mark.parametrize(
    ("best", "side", "level"), [(11, -1, 1e-3), (13, 1, 1e-3), (11.5, -1, 1e-6)]
)
def test_the_cheaper_side_of_a_resonance_is_chosen_and_the_other_reported(best, side, level):
    result, gap = solve(resonance(best, level), **QUICK), 1 + 0.817 * isf(level)
    costs = [(12 + sign * gap - best) ** 2 + 10 for sign in (side, -side)]
    assert_costs(result, costs[0])
    assert "another local optimum" in result.message
    assert result.dataset["optimum_cost"].values == pytest.approx(costs, rel=0.06)


def test_starts_that_the_user_asks_for_are_each_one_search():
    runs = run_study(problem=resonance(11, 1e-3), starts=6, cluster="serial", **QUICK, report=False)
    assert {round(float(cost)) for cost in runs["cost"]} == {16, 31}


@pytest.mark.parametrize("level", [1e-3, 1e-5])
@pytest.mark.parametrize("prices", [(2, 1, 1.1), (1, 1, 1.1), (2, 2, 1)])
def test_the_cheapest_of_parallel_members_does_the_work(prices, level):
    loads = {"a": (10, 1), "b": (10, 2), "c": (12, 1)}
    problem = problem_of(
        {name: [1, 30] for name in loads},
        {f"S{name}": normal(*load) for name, load in loads.items()},
        " + ".join(f"{price}*{name}" for price, name in zip(prices, loads, strict=True)),
        {f"m{name}": f"S{name} > {name}" for name in loads},
        level,
        cut_sets=[["ma", "mb", "mc"]],
    )
    needs = [mean + std * isf(level) - 1 for mean, std in loads.values()]
    assert_costs(solve(problem, **QUICK), sum(prices) + min(np.multiply(prices, needs)))


@pytest.mark.parametrize("method", ["auto", "tail_sqp"])
@pytest.mark.parametrize(
    ("resistance", "level"),
    [("max(0.41*x, 12 - 1.5*x)", 1e-5), ("max(0.5*x, 12 - 1.5*x)", 1e-7)],
)
def test_a_dead_end_at_a_rare_target_is_not_infeasibility(resistance, level, method):
    design = {"x": {"bounds": [0, 10], "start": 9}}
    problem = problem_of(design, {"S": STANDARD}, "10 - x", f"S > {resistance}", level)
    assert_costs(solve(problem, method, **QUICK), 10 - (12 - isf(level)) / 1.5)


def test_a_smooth_dead_end_is_not_infeasibility():
    design, resistance = {"x": {"bounds": [0, 10], "start": 9}}, "3.5 + 0.06*(x - 8)^2"
    problem = problem_of(design, {"S": STANDARD}, "10 - x", f"S > {resistance}", 1e-6)
    assert_costs(solve(problem, **QUICK), 2 + np.sqrt((isf(1e-6) - 3.5) / 0.06))


@pytest.mark.parametrize(
    ("modes", "level"),
    [
        ({"stuck": "Y > 2.5"}, 1e-3),
        ({"stuck": "Y > 4.5"}, 1e-6),
        ({"stuck": "Y > 3.2", "too": "Y < -3.2"}, 1e-3),
    ],
)
def test_a_mode_that_no_design_helps_is_named(modes, level):
    random = {"X": normal(5, 1), "Y": STANDARD}
    result = solve(problem_of({"a": [1, 20]}, random, "a", {"x": "X > a", **modes}, level))
    assert (result.status, "'stuck'" in result.message) == ("infeasible", True)


def test_a_mode_that_no_design_helps_leaves_the_rest_of_the_target():
    modes, random = {"x": "X > a", "y": "Y > 3.3"}, {"X": normal(5, 1), "Y": STANDARD}
    result = solve(problem_of({"a": [1, 20]}, random, "a", modes, 1e-3), **QUICK)
    assert_costs(result, 5 + isf(1e-3 - stats.norm.sf(3.3)))


@pytest.mark.parametrize(("count", "level"), [(50, 1e-6), (10, 1e-8), (15, 1e-3)])
def test_many_members_share_one_target(count, level):
    problem, cost = members_to_size(level, count)
    assert_costs(solve(problem, **QUICK), cost)
