"""Designs for a cost that uses pf, beta or means, against closed forms."""

import numpy as np
import pytest
from closed_forms import CASES
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import rbo_dist
from rbo_dist.optimize.risk.smoothing import smoothed_index

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
BASE = {
    "design": {"x": {"bounds": [0, 10], "start": 2}},
    "random": {"S": NORMAL},
    "failure": {"f": "S > x"},
    "cost": "x + 1e4*pf",
}
BEST = np.sqrt(2 * np.log(1e4 / np.sqrt(2 * np.pi)))  # where 1e4 times the density is 1
THROUGH_MODEL = {"failure": {"f": "g > 0"}}


def margin(x, S):
    return {"g": S - x}


def yes_or_no(x, S):
    return {"g": np.where(x < S, 1.0, -1.0)}


@pytest.mark.parametrize(
    "name",
    [
        *("dike", "member at 1e-7", "target binds", "some of each bind", "start in failure"),
        *("nothing is best", "parallel, beta", "safest section", "least pf, 4 members"),
    ],
)
def test_the_design_and_its_cost_are_within_a_percent_of_the_closed_form(name):
    case = CASES[name]()
    result = rbo_dist.solve(case.problem)
    x = np.array([*result.design.values()])
    assert result.status == "converged"
    assert x == pytest.approx(case.design, rel=0.01)
    assert [case.true_cost(x), result.cost] == pytest.approx([case.cost] * 2, rel=0.01)
    width = result.cost_high - result.cost_low
    assert abs(result.cost - case.true_cost(x)) <= width + 1e-6
    assert width < 0.02 * abs(case.cost)
    assert ("index of pf" in result.message) == (name == "parallel, beta")
    assert ("safety does not pay" in result.message) == (name == "nothing is best")


@pytest.mark.parametrize(
    ("changes", "best"),
    [
        ({"target": {"beta": 5}}, 5),
        ({"design": {"x": {"bounds": [0, None], "start": 0.01}}}, BEST),
        ({"design": {"x": {"bounds": [0, 1e3], "start": 0}}, "failure": {"f": "S/x > 1"}}, BEST),
        ({"failure": {"f": "S^2 > x^2"}, "cost": "x + 5e3*pf"}, BEST),
        ({"random": {"S": {"dist": "scipy.poisson", "mu": 1.5}}, "cost": "x + 1e3*pf"}, 6),
        (THROUGH_MODEL | {"model": {"python": margin, "outputs": ["g"]}}, BEST),
        (THROUGH_MODEL | {"model": {"python": yes_or_no, "outputs": ["g"]}}, BEST),
    ],
    ids=["beta target", "open", "pole", "two regions", "steps", "model", "yes or no"],
)
def test_other_forms_of_one_problem(changes, best):
    result = rbo_dist.solve(BASE | changes)
    assert result.status == "converged"
    assert result.design["x"] == pytest.approx(best, rel=0.005)


def test_a_buffered_target_is_met_with_confidence():
    result = rbo_dist.solve(BASE | {"target": {"buffered_pf": 1e-6}}, confidence=0.999)
    least = stats.norm.pdf(stats.norm.isf(1e-6)) / 1e-6  # the superquantile
    assert least < result.design["x"] < 1.005 * least
    assert result.check == "met"


def test_beta_is_the_first_order_index_and_not_that_of_pf():
    random = {"S": NORMAL, "Q": NORMAL}
    curved = {"random": random, "failure": {"f": "S + 0.1*Q^2 > x"}, "cost": "x^2 - 6*beta"}
    result = rbo_dist.solve(BASE | curved)
    assert [result.design["x"], result.beta, result.cost] == pytest.approx([3, 3, -9], rel=1e-4)
    assert stats.norm.isf(result.verified_pf) < 2.9


def test_a_target_out_of_reach_is_infeasible():
    result = rbo_dist.solve(BASE | {"target": {"pf": 1e-30}})
    assert (result.status, result.design["x"]) == ("infeasible", 10)


def test_a_spent_budget_is_not_converged():
    result = rbo_dist.solve(BASE, **{"method.max_evaluations": 5000})
    assert result.status == "not_converged"
    assert result.evaluations <= 5000


def test_rows_of_data_give_the_optimum_of_their_distribution(tmp_path):
    rows = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    np.savetxt(tmp_path / "d.csv", rows, header="S", comments="")
    changes = {"random": None, "data": {"file": "d.csv", "columns": ["S"]}, "cost": "x + 100*pf"}
    result = rbo_dist.solve(BASE | changes)
    assert result.design["x"] == pytest.approx(np.sqrt(2 * np.log(100 / 2.5066)), rel=0.01)
    assert result.cost_high - result.cost_low > 0.1  # from some 66 failing rows


def test_a_mean_in_a_constraint_holds_the_design():
    changes = {"cost": "x", "target": {"pf": 0.1}, "constraints": ["mean(max(S - x, 0)) <= 1e-5"]}
    best = optimize.brentq(lambda x: stats.norm.pdf(x) - x * stats.norm.sf(x) - 1e-5, 1, 6)
    assert rbo_dist.solve(BASE | changes).design["x"] == pytest.approx(best, rel=1e-3)


@given(st.floats(-12, 12), st.floats(0.1, 0.4))
def test_the_smoothed_index_has_the_derivatives_of_its_value(shift, width):
    generator = np.random.default_rng(0)
    z, direction = generator.standard_normal((2, 500))
    weights, step = np.full(500, 1 / 500), 1e-7
    here, ahead = (smoothed_index(z + shift + s * direction, weights, width) for s in (0, step))
    slope = here.derivatives @ direction[here.samples]
    assert (ahead.value - here.value) / step == pytest.approx(slope, abs=1e-4)
    assert here.value == pytest.approx(-shift, abs=0.6)
