"""`auto` with a beta target: poles, kinks, jumps, dead ends and other optima."""

import re

import numpy as np
import pytest
from first_order_cases import normal, run, uniform
from scipy import optimize, stats

from rbo_dist import load_problem, solve
from rbo_dist.method import Job
from rbo_dist.optimize import beta_target
from rbo_dist.sampling.evaluator import Evaluator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ALL = pytest.mark.parametrize("method", ["auto", "outer_approximation", "nested_form"])
LOAD = {"S": normal(10, 2), "T": normal()}
PAIR = {"a": (1, 50), "b": (1, 50)}
SF = stats.norm.sf


def problem_of(design, random, cost, *modes, beta=3):
    """Each design variable is (lower, upper), or (lower, upper, start)."""
    return {
        "design": {
            name: {"bounds": [*own[:2]], "start": own[2] if own[2:] else None}
            for name, own in design.items()
        },
        "random": random,
        "cost": cost,
        "failure": {f"m{i}": mode for i, mode in enumerate(modes)},
        "target": {"beta": beta},
    }


def converged(problem, method="auto"):
    outcome, _ = run(problem, method)
    assert outcome.status == "converged", outcome.message
    return outcome


@ALL
@pytest.mark.parametrize(
    ("bounds", "mode", "power"),
    [
        ((0, 10), "S/a^3 > 300", 3),
        ((0, 10, 0), "S/a^3 > 300", 3),
        ((0, 1e4), "S/a^2 > 300", 2),
        ((0, 10, 0), "S > 300*sqrt(a)", 0.5),
        ((0, 10, 0), "2*S/a - S/a > 300", 1),
    ],
)
def test_a_bound_of_0(bounds, mode, power, method):
    load = {"S": {"dist": "lognormal", "mean": 100, "std": 20}}
    worst = 100 / np.sqrt(1.04) * np.exp(3.8 * np.sqrt(np.log(1.04)))
    outcome = converged(problem_of({"a": bounds}, load, "a", mode, beta=3.8), method)
    assert outcome.x == pytest.approx([(worst / 300) ** (1 / power)], rel=1e-5)


@ALL
@pytest.mark.parametrize(
    ("modes", "expected"),
    [
        (["S > min(a, b)"], [16, 16]),
        (["max(S/a, S/(2*b)) > 1"], [16, 8]),
        (["S + abs(a - b) > (a + b)/2"], [16, 16]),
        # Only a trial shows these to be in series, since S could be negative.
        (["S/min(a, b) > 1"], [16, 16]),
        (["S*max(1/a, 2/b) > 1"], [16, 32]),
        (["S > min(a, b)^2"], [4, 4]),
        (["S > a", "S > b"], [16, 16]),
        # One mode's beta is the distance of its nearest design point, however many it has.
        (["max(S - a, abs(T) - b) > 0"], [16, 3]),
    ],
)
def test_a_kink(modes, expected, method):
    outcome = converged(problem_of(PAIR, LOAD, "a + b", *modes), method)
    assert outcome.x == pytest.approx(expected, rel=1e-5)
    assert outcome.estimates[0].beta == pytest.approx(3, abs=1e-4)
    assert len(outcome.details["design_point_beta"].values) == len(modes)


def test_a_kink_in_a_mean_and_one_that_is_parallel():
    random = LOAD | {"R": normal("min(a, b)", 1.5)}
    outcome = converged(problem_of(PAIR, random, "a + b", "S > R"))
    assert outcome.x == pytest.approx([17.5, 17.5], rel=1e-5)
    outcome = converged(problem_of(PAIR, LOAD, "a + 2*b", "S/max(a, b) > 1"))
    assert outcome.x == pytest.approx([16, 1], rel=1e-5)


def test_a_kink_in_a_series_system():
    def cost(beta):
        return 2 * (10 + 2 * beta) + stats.norm.isf(1 - (1 - SF(3)) / (1 - SF(beta)))

    problem = problem_of(PAIR | {"c": (1, 50)}, LOAD, "a + b + c", "S > min(a, b)", "T > c")
    outcome = converged(problem)
    assert "Chose outer_approximation" in outcome.message
    least = optimize.minimize_scalar(cost, bounds=(3.001, 5)).fun
    assert outcome.x.sum() == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(
    ("mode", "pf", "reason"),
    [
        ("G + where(u < 0.9, 0, 2) > m", lambda m: 0.9 * SF(m) + 0.1 * SF(m - 2), "'m0' jumps"),
        ("G*where(u > 0.98, 2, 1) > m", lambda m: 0.98 * SF(m) + 0.02 * SF(m / 2), "'m0' jumps"),
        ("where(G > m, 1, 0) + G/100 > 0.5", SF, "'m0' jumps"),
        ("min(G, H) > m", lambda m: SF(m) ** 2, "as at a corner"),
    ],
)
def test_a_jump_or_a_corner_is_met_by_the_probability(mode, pf, reason):
    random = {"G": normal(), "H": normal(), "u": uniform(0, 1)}
    outcome = converged(problem_of({"m": (0, 10)}, random, "m", mode, beta=3.8))
    assert 0.85 < pf(outcome.x[0]) / SF(3.8) < 1.05
    assert "the pf that beta stands for" in outcome.message
    assert reason in outcome.message


def test_a_jump_that_only_the_optimum_comes_near():
    problem = problem_of({"a": (12, 1e4)}, LOAD, "a", "S + where(S > a - 1, 0.5, 0) > a")
    outcome = converged(problem)
    assert "jumps" in outcome.message
    assert outcome.x == pytest.approx([16.5], rel=0.005)


@pytest.mark.parametrize("mode", ["where(T > 0, T, -T) > a", "T + where(T > 9, 5, 0) > a"])
def test_a_switch_without_a_jump_that_matters_stays_first_order(mode):
    assert converged(problem_of({"a": (0, 10)}, LOAD, "a", mode)).x == pytest.approx([3], rel=1e-5)


@pytest.mark.parametrize(
    ("modes", "words"),
    [
        (["Y > 2.5"], "does not enter 'm1', which alone has a beta of 2.5,"),
        (["Y > 3.1", "T > 3.1"], "does not enter 'm1', 'm2'"),
        (["Y > min(a, 2.5)"], "does not enter 'm1 (branch 2)'"),
        (["Y > 2.5*tanh(a)"], "The weakest mode is 'm1', with beta 2.5."),
    ],
)
def test_a_mode_that_no_design_helps_is_named(modes, words):
    problem = problem_of({"a": (1, 40)}, LOAD | {"Y": normal()}, "a", "S > a", *modes)
    outcome, _ = run(problem, "auto")
    assert outcome.status == "infeasible"
    assert words in outcome.message


@ALL
@pytest.mark.parametrize(
    ("limit", "bracket"),
    [
        ("0.25*x + 5*exp(-(x - 1.5)**2)", (1.5, 4)),
        ("0.29*x + 4*exp(-9*(x - 3)**2)", (3, 4)),
        ("max(0.29*x, 6 - 1.5*x)", (0, 4)),
    ],
)
def test_a_dead_end_is_not_infeasibility(limit, bracket, method):
    def excess(x):
        return eval(limit, {"exp": np.exp, "x": x}) - 3

    outcome = converged(problem_of({"x": (0, 10, 9)}, LOAD, "10 - x", f"T > {limit}"), method)
    assert outcome.x == pytest.approx([optimize.brentq(excess, *bracket)], rel=1e-5)


@pytest.mark.parametrize("mode", ["abs(F - w) < 1", "(F - w)^2 < 1"])
def test_the_cheaper_of_two_optima_is_chosen_and_the_other_reported(mode):
    content = problem_of({"w": (2, 30)}, {"F": normal(12, 0.8)}, "(w - 11)^2 + 10", mode)
    outcome = converged(content)
    assert outcome.details["optimum_design"].values[:, 0] == pytest.approx([8.6, 15.4], rel=1e-5)
    assert outcome.details["optimum_cost"].values == pytest.approx([15.76, 29.36], rel=1e-4)
    assert "29.36 at w=15.4" in outcome.message
    problem = load_problem(content)
    job = Job(problem, Evaluator(problem), problem.start, (0, 0), may_screen=False)
    alone = beta_target.design(job, None)
    assert alone.x == pytest.approx([15.4], rel=1e-5)
    assert "optimum_cost" not in alone.details


@pytest.mark.parametrize(
    ("mode", "keys", "remedy"),
    [
        ("min(G, H) > m", {"options": {"max_evaluations": 1000}}, "method.max_evaluations"),
        ("min(G, H) > m", {"samples": 50}, "Raise samples, or leave it out"),
    ],
)
def test_advice_names_only_keys_that_auto_takes(mode, keys, remedy):
    problem = problem_of({"m": (0, 10)}, {"G": normal(), "H": normal()}, "m", mode, beta=3.8)
    result = solve(problem, **keys)
    assert result.status == "not_converged"
    assert remedy in result.message
    assert {*re.findall(r"method[.=]\w+", result.message)} <= {"method.max_evaluations"}


def test_the_first_order_methods_advise_no_estimator():
    problem = problem_of({"m": (0, 10)}, {"G": normal(), "H": normal()}, "m", "min(G, H) > m")
    outcome, _ = run(problem, "outer_approximation")
    assert outcome.status == "not_converged"
    assert re.findall(r"method=\w+", outcome.message) == ["method=auto"]
