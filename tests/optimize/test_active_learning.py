"""Designs of costly models by active learning, against closed forms."""

import itertools

import numpy as np
import pytest
from own_problems import beam_by_model, shipped
from scipy import optimize, stats
from systems import STANDARD, bar, normal, normal_superquantile

from rbo_dist import InputError, solve

CALLS = []
N = stats.norm


@pytest.fixture(autouse=True)
def unexplained(request, monkeypatch):
    """Design points take time, so only the tests that count their calls get them."""
    if "further_call" not in request.node.name:
        monkeypatch.setattr("rbo_dist.study.run.explain", lambda *_: {})


def costly(problem, function, failure="y > 0", **model):
    """`function` gives the one output."""

    def respond(**inputs):
        CALLS.append(repr(inputs))
        return {"y": function(**inputs)}

    CALLS.clear()
    model = {"python": respond, "outputs": ["y"], "vectorized": False} | model
    return problem | {"model": model, "failure": {"breaks": failure}}


def plane(**changes):
    design, random = {"r": {"bounds": [1, 9]}}, dict.fromkeys("abc", STANDARD)
    return bar(**{"design": design, "random": random, "target": {"pf": 1e-3}} | changes)


def bowl(a, b, c, r):
    return a + 0.13 * (b * b + c * c) - r


def bowl_pf(r):
    squares = stats.chi2(2).ppf((np.arange(200_000) + 0.5) / 200_000)
    return N.sf(r - 0.13 * squares).mean()


@pytest.mark.parametrize(
    ("target", "depth"),
    [
        ({"beta": 4}, 4),
        ({"pf": 1e-7}, N.isf(1e-7)),
        ({"buffered_pf": 1e-3}, normal_superquantile(1e-3)),
    ],
)
def test_auto_meets_every_kind_of_target_and_explains_it_without_a_further_call(target, depth):
    result = solve(costly(bar(target=target), lambda S, r: S / r, "y > 1"))
    assert (result.status, result.design["r"]) == ("converged", pytest.approx(10 + 2 * depth, 2e-3))
    assert len(set(CALLS)) == len(CALLS) == result.dataset["model_calls"] <= 60
    assert result.dataset["check_calls"] == (result.dataset["call_role"] == 3).sum() == 20
    assert all(words in result.message for words in ("Chose active_learning", "cannot see"))
    assert result.design_point["breaks"]["S"] == pytest.approx(result.design["r"], rel=1e-3)


def test_a_curved_surface_gets_its_true_probability_and_confidence_a_margin():
    plain = solve(costly(plane(), bowl))
    truth = bowl_pf(plain.design["r"])
    assert plain.verified_pf_low < truth < plain.verified_pf_high
    assert truth == pytest.approx(1e-3, rel=0.08)  # the first-order design has 3.8e-3
    calls = [*CALLS]
    safe = solve(costly(plane(), bowl), confidence=0.95)
    assert (safe.status, safe.check, calls) == ("converged", "met", CALLS)
    assert bowl_pf(safe.design["r"]) < 1e-3
    assert plain.cost < safe.cost < 1.02 * plain.cost


def test_cut_sets_across_outputs_and_formulas_reach_the_exact_optimum():
    result = solve(beam_by_model(costly=True))
    assert (result.status, result.cost) == ("converged", pytest.approx(2741.6, rel=3e-3))
    assert result.verified_buffered_pf == pytest.approx(1e-3, rel=0.06)


def test_the_column_keeps_a_constraint_in_every_call_and_bears_rounded_outputs():
    designs = []

    def rounded(b, h, P, M, Y):
        designs.append(h / b)
        return float(f"{4 * M / (b * h**2 * Y) + (P / (b * h * Y)) ** 2:.4g}")

    problem = costly(shipped("short_column", constraints=["h <= 2*b"]), rounded, "y > 1")
    result = solve(problem)
    assert (result.status, result.cost) == ("converged", pytest.approx(227.63, rel=3e-3))
    assert max(designs) < 2 + 1e-6


def test_each_mode_meets_its_own_target_with_the_design_in_the_distributions():
    problem = {
        "design": {"m": {"bounds": [1, 12]}, "n": {"bounds": [1, 12]}},
        "random": {"A": normal("m", 0.5), "B": normal("n", 1)},
        "model": {
            "python": lambda A, B: {"a": A**3, "b": B},
            "outputs": ["a", "b"],
            "costly": True,
        },
        "cost": "m + n",
        "failure": {"first": "a < 8", "second": "abs(b - 20) > 19"},
        "target": {"pf": {"first": 1e-2, "second": 1e-5}},
    }
    exact = {"m": 2 + 0.5 * N.isf(1e-2), "n": 1 + N.isf(1e-5)}
    assert solve(problem).design == pytest.approx(exact, rel=5e-3)


def test_a_variable_that_the_first_surrogate_overlooks_leaves_its_bound():
    """t matters only far out along b, where few of the first calls lie."""
    design = {"r": {"bounds": [2, 9]}, "t": {"bounds": [1, 4], "start": 1}}
    problem = plane(design=design, random=dict.fromkeys("ab", STANDARD), cost="r + 0.3*t")
    squares = stats.chi2(1).ppf((np.arange(50_000) + 0.5) / 50_000)

    def cost(t):
        return optimize.brentq(lambda r: N.sf(r - 0.3 * squares / t).mean() - 1e-3, 2, 9) + 0.3 * t

    best = optimize.minimize_scalar(cost, bounds=(1, 4)).fun
    result = solve(costly(problem, lambda a, b, r, t: a + 0.3 * b * b / t - r))
    assert result.cost == pytest.approx(best, rel=5e-3)


def test_a_target_out_of_reach_is_infeasible():
    result = solve(costly(plane(design={"r": {"bounds": [1, 2]}}), lambda a, b, c, r: a - r))
    assert (result.status, result.design) == ("infeasible", {"r": 2})
    assert result.verified_pf == pytest.approx(N.sf(2), rel=0.05)


def test_an_open_bound_moves_out_and_keeps_the_calls():
    problem = bar(design={"r": {"bounds": [0, None], "start": 1}}, target={"pf": 1e-3})
    result = solve(costly(problem, lambda S, r: S - r))
    assert result.design["r"] == pytest.approx(10 + 2 * N.isf(1e-3), rel=2e-3)
    assert len(CALLS) == result.dataset["model_calls"] == result.dataset.sizes["call"]


def test_a_design_stays_clear_of_where_the_model_crashes():
    def crashing(a, b, c, r):
        return np.nan if a > r - 0.5 else a - r

    result = solve(costly(plane(), crashing, on_error="failure"))
    assert result.verified_pf_low < N.sf(result.design["r"] - 0.5) < result.verified_pf_high
    assert result.design["r"] == pytest.approx(N.isf(1e-3) + 0.5, rel=0.02)
    assert "counted as failures" in result.message


@pytest.mark.parametrize("budget", [3, 14, 27])
def test_a_small_budget_is_kept_and_never_called_convergence(budget):
    result = solve(costly(plane(), bowl, budget=budget))
    assert (result.status, len(CALLS)) == ("not_converged", budget)
    assert "problem.model.budget=100" in result.message
    if budget > 3:
        assert result.verified_pf_low < bowl_pf(result.design["r"]) < result.verified_pf_high


def test_rows_of_data_are_designed_for_with_far_fewer_calls_than_rows():
    rows = np.random.default_rng(0).gumbel(10, 2, 20_000)
    np.save("rows.npy", rows)
    problem = bar(random={}, data={"file": "rows.npy", "columns": ["S"]}, target={"pf": 0.01})
    result = solve(costly(problem, lambda S, r: np.sqrt(S / r), "y > 1"))
    assert (result.status, len(CALLS) <= 60) == ("converged", True)
    assert result.design["r"] == pytest.approx(np.quantile(rows, 0.99), rel=3e-3)
    assert result.verified_pf_low < 0.0095 < 0.0105 < result.verified_pf_high  # the rows' own error


ROWS = {f"S{i}": {"A": 10 + 3 * i + 4 * (i % 3), "W": 40 + 14 * i - 9 * (i % 2)} for i in range(9)}


def two_members(second, **changes):
    """The load is normal, and the larger of two stresses decides."""

    def respond(a, t, S):
        return {"first": 3 * S / a.W, "second": S / (a.A + 4 * t)}

    return {
        "design": {"a": {"catalogue": ROWS}, "t": second},
        "random": {"S": normal(10, 2)},
        "model": {"python": respond, "outputs": ["first", "second"], "vectorized": False},
        "cost": "a.A + 4.5*t",
        "failure": {"bends": "first > 0.6", "yields": "second > 0.4"},
        "target": {"pf": 1e-3},
    } | changes


@pytest.mark.parametrize("target", [{"pf": 1e-3}, {"beta": float(N.isf(1e-3)), "each": True}])
def test_stock_sizes_are_those_of_an_enumeration(target):
    load = 10 + 2 * N.isf(1e-3)
    best = min(
        row["A"] + 4.5 * t
        for row, t in itertools.product(ROWS.values(), range(1, 9))
        if 3 * load / row["W"] <= 0.6 and load / (row["A"] + 4 * t) <= 0.4
    )
    result = solve(two_members({"bounds": [1, 8], "step": 1}, target=target))
    assert (result.status, result.cost) == ("converged", pytest.approx(best))
    assert result.dataset["model_calls"] <= 80


def test_a_row_and_a_continuous_variable_are_chosen_together():
    load = 10 + 2 * N.isf(1e-3)
    best = min(
        row["A"] + 4.5 * max((load / 0.4 - row["A"]) / 4, 1)
        for row in ROWS.values()
        if 3 * load / row["W"] <= 0.6 and row["A"] <= 30
    )
    result = solve(two_members({"bounds": [1, 8]}, constraints=["a.A <= 30"]))
    assert (result.status, result.cost) == ("converged", pytest.approx(best, rel=3e-3))


def test_the_least_expected_cost_is_found_and_checked_without_a_further_call():
    best = optimize.minimize_scalar(lambda r: r + 2e3 * N.sf((r - 10) / 2), bounds=(10, 30))
    result = solve(costly(bar(cost="r + 2e3*pf", target=None), lambda S, r: S / r, "y > 1"))
    assert (result.status, result.design["r"]) == ("converged", pytest.approx(best.x, rel=5e-3))
    assert result.dataset["cost_low"] < best.fun < result.dataset["cost_high"]
    assert len(CALLS) == result.dataset.sizes["call"] <= 60


def test_the_safest_design_for_a_budget():
    problem = bar(cost="-beta", target=None, constraints=["r + mean(S) <= 27"])
    result = solve(costly(problem, lambda S, r: S / r, "y > 1"))
    assert (result.status, result.cost) == ("converged", pytest.approx(-3.5, rel=2e-3))
    assert len(CALLS) == result.dataset.sizes["call"]


def test_too_many_inputs_go_to_linearized_which_says_so():
    random = {"S": normal(10, 2) | {"size": 31}}
    result = solve(costly(bar(random=random, target={"beta": 3}), lambda S, r: np.mean(S) - r))
    assert "Chose linearized: the model is costly, and its 32 inputs are too many" in result.message
    assert result.design["r"] == pytest.approx(10 + 6 / np.sqrt(31), rel=1e-3)


@pytest.mark.parametrize(
    ("problem", "keys", "words"),
    [
        (bar(), {}, "only formulas. Use method=auto"),
        (costly(bar(), max), {"samples": 100}, "Remove samples"),
        (costly(bar(), max), {"options": {"batch": 0}}, "batch: must be from 1"),
        (costly(bar(), max), {"options": {"optimize": False}, "confidence": 0.9}, "for designs"),
        (costly(bar(target=None), max), {}, "method.optimize=false"),
    ],
)
def test_what_it_cannot_serve_is_refused_before_a_call(problem, keys, words):
    with pytest.raises(InputError, match=words):
        solve(problem, "active_learning", **keys)
