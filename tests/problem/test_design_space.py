"""Feasible starts and scaled constraints, against geometry."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from systems import bar

import rbo_dist
from rbo_dist.numerics.slsqp import slsqp

POINTS = st.tuples(st.floats(-5, 5), st.floats(-5, 5)).map(np.array)


def space_with(*constraints):
    design = {name: {"bounds": [-5, 5]} for name in "ra"}
    return rbo_dist.load_problem(bar(design=design, constraints=list(constraints))).space


def first_start(space, x):
    return next(space.feasible_starts(x, np.random.default_rng(0)), None)


@given(POINTS)
def test_a_start_moves_to_the_nearest_point_of_a_disk(x):
    expected = x * min(1, 2 / max(np.linalg.norm(x), 1e-9))
    np.testing.assert_allclose(first_start(space_with("r^2 + a^2 <= 4"), x), expected, atol=1e-7)


@example(np.array([0.0, 3e-156]))
@given(POINTS)
def test_a_start_is_found_where_constraints_are_curved_or_level(x):
    r, a = first_start(space_with("a^2 >= 4", "r*a == 3"), x)
    assert (abs(a) > 2 - 1e-8, r * a) == (True, pytest.approx(3))


def test_no_start_is_made_up():
    assert first_start(space_with("r^2 + a^2 >= 51"), np.zeros(2)) is None


def test_slsqp_keeps_scaled_rows_of_both_kinds():
    space, center, unit = space_with("1e6*r <= 1e6", "r + a == 3"), np.ones(2), np.array([2, 0.5])
    rows = space.constraint_rows(center, unit)
    bounds = np.full(2, -9.0), np.full(2, 9.0)
    found = slsqp((lambda y: y[1], lambda y: np.array([0.0, 1.0])), np.zeros(2), bounds, [rows])
    np.testing.assert_allclose(center + unit * found.x, [1, 2], atol=1e-8)
    np.testing.assert_allclose(np.linalg.norm(rows.jacobian(np.zeros(2)), axis=1), 1)


@pytest.mark.parametrize(
    ("method", "target"),
    [
        ("dftr", {"pf": 0.1}),
        ("dftr_ce", {"pf": 0.1}),
        ("score_function", {"pf": 0.1}),
        ("nested_form", {"beta": 1.2816}),
    ],
)
def test_every_method_leaves_a_start_at_which_a_constraint_is_level(method, target):
    problem = bar(
        design={"r": {"bounds": [10, 20]}, "a": {"bounds": [-5, 5]}},
        random={"S": {"dist": "normal", "mean": "10 - r", "std": 2}},
        failure={"breaks": "S > 0"},
        cost="r + a^2",
        constraints=["a^2 >= 4"],
        target=target,
    )
    result = rbo_dist.solve(problem, method, check_samples=1000)
    assert result.cost == pytest.approx(10 + 2 * 1.2816 + 4, rel=0.02), result.message
