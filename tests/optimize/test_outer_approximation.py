import csv
import json
import math

import numpy as np
import pytest
from first_order_cases import estimate_of, failing_when, normal, run, uniform
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from rbo_dist import load_problem
from rbo_dist.numerics.sqp import Linearization, Program
from rbo_dist.study.plan import latin_hypercube

OUTER = "outer_approximation"
BOTH = pytest.mark.parametrize("method", [OUTER, "nested_form"])
COLUMN = json.loads(load_problem("short_column").source)
OPTIMUM = [8.668498, 25]


def within(low, high):
    return {"bounds": [low, high]}


def design_of(source, method=OUTER, **arguments):
    outcome, _ = run(source, method, **arguments)
    assert outcome.status == "converged", outcome.message
    return outcome.x


def sizing(*modes, **entries):
    """The least w, for a beta of 3."""
    task = {"design": {"w": within(0.1, 20)}, "cost": "w", "target": {"beta": 3}}
    return failing_when(*modes, **task | entries)


@BOTH
def test_the_short_column_from_many_starts(method):
    problem = load_problem("short_column")
    for start in (problem.start, *latin_hypercube(problem, 5, seed=0)):
        assert design_of(problem, method, start=start) == pytest.approx(OPTIMUM, abs=2e-5)


def test_the_short_column_takes_fewer_evaluations_than_published():
    _, exact = run("short_column", OUTER)
    _, nested = run("short_column", "nested_form")
    assert exact.evaluations < min(98, nested.evaluations)
    assert exact.gradient_evaluations < 77
    outcome, black_box = run("short_column", OUTER, black_box=True)
    assert outcome.x == pytest.approx(OPTIMUM, abs=2e-5)
    assert black_box.evaluations < 160


@pytest.mark.parametrize("schedule", [1, 1e-4])
def test_the_published_schedule_ends_at_the_same_design(schedule):
    found = design_of("short_column", schedule=schedule, drop_inactive=False)
    assert found == pytest.approx(OPTIMUM, abs=2e-5)


@given(st.floats(-0.9, 0.9), st.floats(0, 6.28))
def test_the_optimality_function_is_the_papers(slack, angle):
    rows = np.array([[1, 0], [math.cos(angle), math.sin(angle)]])
    ones = np.ones(2)
    program = Program(
        lambda _: np.array([7, slack]),
        lambda _: rows,
        -99 * ones,
        99 * ones,
        lambda _: ones,
        lambda _: 0,
    )
    weight = np.linspace(0, 1, 2001)[:, None]
    mixed = (1 - weight) * rows[0] + weight * rows[1]
    expected = -np.min(-weight[:, 0] * slack + np.sum(mixed**2, axis=1) / 2) - max(slack, 0)
    assert Linearization.at(program, 0 * ones).optimality == pytest.approx(expected, abs=1e-6)


@BOTH
@settings(max_examples=5)
@given(st.floats(0.5, 6), st.floats(0.5, 6), st.booleans())
def test_modes_with_unequal_targets(method, first, second, black_box):
    problem = {
        "design": {"a": within(1, 60), "b": within(1, 60)},
        "random": {"A": normal("a", 2), "B": normal("b", 1.5), "S": normal(10, 2)},
        "cost": "a + 3*b",
        "failure": {"one": "S > A", "two": "S > B"},
        "target": {"beta": {"one": first, "two": second}},
    }
    expected = [10 + first * math.sqrt(8), 10 + second * 2.5]
    assert design_of(problem, method, black_box=black_box) == pytest.approx(expected, abs=1e-4)


@BOTH
def test_a_series_system_meets_its_target_as_a_system_at_the_least_cost(method):
    design = {"a": within(0, 10), "b": within(0, 10)}
    problem = sizing("u1 > a", "u2 > b", design=design, cost="a + 4*b")

    def cost(a):
        return a + 4 * special.ndtri(special.ndtr(3) / special.ndtr(a))

    best = optimize.minimize_scalar(cost, bounds=(3.001, 6))
    a, b = design_of(problem, method)
    assert special.ndtri(special.ndtr(a) * special.ndtr(b)) == pytest.approx(3, abs=2e-4)
    assert a + 4 * b == pytest.approx(best.fun, rel=1e-4)


@BOTH
@pytest.mark.parametrize(
    ("changes", "unit"),
    [
        ({"cost": "1e-9*b*h"}, 1),
        ({"failure": {"yields": "1e6*(4*M/(b*h^2*Y) + (P/(b*h*Y))^2) > 1e6"}}, 1),
        ({"design": {"B": within(5e4, 15e4), "h": within(15, 25)}, "define": {"b": "B/1e4"}}, 1e4),
    ],
)
def test_other_units(method, changes, unit):
    assert design_of(COLUMN | changes, method) / [unit, 1] == pytest.approx(OPTIMUM, abs=2e-5)


@BOTH
@pytest.mark.parametrize(
    "changes",
    [
        {"constraints": ["h <= 2*b"]},
        {"constraints": ["h^2 == 4*b^2"]},
        {"failure": COLUMN["failure"] | {"slender": "h > 2*b"}},
    ],
)
def test_deterministic_limits(method, changes):
    b, h = design_of(COLUMN | changes, method)
    assert h == pytest.approx(2 * b, rel=1e-5)
    assert estimate_of("short_column", "trsqp", start=[b, h]).beta == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize("black_box", [False, True])
@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (sizing("u1*u2 > w"), 4.5),  # no gradient at the medians
        (sizing("u1 + u2^2/2 > w"), 5),  # the first worst point is a saddle
        (sizing("max(u1, -2*u1 - 1) > w"), 5),  # the gradient leads to the milder side
        (sizing("X > w", random={"X": uniform(1, 2)}), 1 + special.ndtr(3)),
        (sizing("5 - (u1 - 1)^2 - u2^2 > w"), 5),  # the worst point lies inside the ball
    ],
)
def test_awkward_surfaces(problem, expected, black_box):
    assert design_of(problem, black_box=black_box) == pytest.approx([expected], abs=1e-3)


def test_an_optimum_that_is_no_vertex():
    names = ["a", "b", "c", "d"]
    problem = {
        "design": {name: within(0, 20) for name in names},
        "random": {name.upper(): normal(1, 0.2) for name in names},
        "cost": "a + b + c + d",
        "failure": {"weak": "a*A + b*B + c*C + d*D < 14"},
        "target": {"beta": 3},
    }
    assert design_of(problem) == pytest.approx([5] * 4, abs=1e-3)  # 4 x - 3 * 0.4 x = 14


def test_inactive_points_are_dropped():
    design = {"a": within(0, 20), "b": within(0, 20)}
    problem = sizing("a*(1 + u1/5) + b*(1 + u2/5) < 10", design=design, cost="a + 1.2*b")
    dropping, _ = run(problem, OUTER, nested_after=100)
    keeping, _ = run(problem, OUTER, nested_after=100, drop_inactive=False)
    share = np.linspace(0, 1, 10_001)
    least = np.min(10 * (1.2 - 0.2 * share) / (1 - 0.6 * np.hypot(share, 1 - share)))
    for outcome in (dropping, keeping):
        assert outcome.x @ [1, 1.2] == pytest.approx(least, rel=1e-5)
    kept = [outcome.details["history_points"].values.max() for outcome in (dropping, keeping)]
    assert kept[0] < kept[1]


@BOTH
def test_a_target_out_of_reach(method):
    outcome, _ = run(COLUMN | {"target": {"beta": 9}}, method)
    assert (outcome.status, outcome.x.tolist()) == ("infeasible", [15, 25])
    assert "b at its upper bound 15, h at its upper bound 25" in outcome.message
    best = estimate_of("short_column", "trsqp", start=[15, 25]).beta
    assert outcome.estimates[0].beta == pytest.approx(best)


def test_the_most_reliable_design_may_lie_between_the_bounds():
    problem = sizing("u1 > w", "2*u2 > 6 - w", target={"beta": 3, "each": True})
    outcome, _ = run(problem, OUTER)
    assert outcome.status == "infeasible"
    assert outcome.x == pytest.approx([2], abs=1e-4)


def test_constraints_that_no_design_satisfies():
    outcome, evaluator = run(COLUMN | {"constraints": ["b*h >= 400"]}, OUTER)
    assert (outcome.status, evaluator.evaluations) == ("infeasible", 0)


@BOTH
@pytest.mark.parametrize("low", [3, 5])
def test_the_cheapest_corner_meets_the_target(method, low):
    found = design_of(sizing("u1 > w", design={"w": within(low, 9)}), method)
    assert found == pytest.approx([low], abs=1e-5)


@BOTH
@pytest.mark.parametrize("limit", [{"max_evaluations": 50}, {"max_iterations": 1}])
def test_running_out_is_not_convergence(method, limit):
    outcome, evaluator = run("short_column", method, black_box=True, **limit)
    assert outcome.status == "not_converged"
    assert f"method.{next(iter(limit))}" in outcome.message
    assert evaluator.evaluations <= limit.get("max_evaluations", math.inf)


@BOTH
def test_a_noisy_model(method):
    found = design_of("short_column", method, black_box=True, decimals=6, difference_step=1e-3)
    assert found == pytest.approx(OPTIMUM, abs=0.01)


@BOTH
def test_a_probability_target_is_refused(command, method):
    status, _, error = command("run", "problem=beam", f"method={method}")
    assert status == 2
    assert "needs a beta target" in error


def test_the_short_column_is_reproduced(command, tmp_path):
    line = (OUTER, "tables=comparison", "cluster=serial", "engine=numpy", "out=papers")
    assert command("reproduce", *line)[0] == 0
    card = (tmp_path / "papers" / OUTER / "tables/scorecard.csv").read_text()
    verdicts = {row["item"]: row["verdict"] for row in csv.DictReader(card.splitlines())}
    assert verdicts["outer_approximation b"] == verdicts["nested_form h"] == "agrees"
    assert verdicts["outer_approximation evaluations"] == "better"
