"""Valid problems that are probably not what their authors meant."""

from pathlib import Path

import pytest
from scipy import stats
from stores import checked, made_up
from systems import bar, normal

from rbo_dist import InputError, estimate_failure, load_problem, solve
from rbo_dist.report.study import Study

QUICK = {"samples": 20_000}


def test_a_probability_is_not_taken_for_a_beta():
    with pytest.raises(InputError, match=r"looks like a probability.* Give 3\.72"):
        solve(bar(target={"beta": 3.8}), target=1e-4)


def test_one_level_does_not_replace_the_levels_of_the_modes():
    modes = {"bends": "S > r", "breaks": "S > 2*r"}
    problem = bar(failure=modes, target={"pf": {"bends": 1e-2, "breaks": 1e-6}})
    with pytest.raises(InputError, match=r"problem\.target\.pf\.bends=0\.001"):
        solve(problem, target=1e-3)


@pytest.mark.parametrize("level", [1e-2, 1e-7])
@pytest.mark.parametrize(
    ("mode", "is_idle"), [("S > r", False), ("S < r - 20", True), ("S/1000 > r", True)]
)
def test_a_target_that_does_not_govern_is_pointed_out(mode, is_idle, level):
    result = solve(bar(failure={"breaks": mode}, target={"pf": level}))
    assert ("does not govern" in result.message) == is_idle


def test_a_check_too_coarse_to_see_a_failure_does_not_call_the_design_safe():
    message = solve(bar(target={"pf": 1e-3}), check_samples=10).message
    assert "too coarse" in message
    assert "does not govern" not in message


@pytest.mark.parametrize(
    ("mode", "resistance", "warns"),
    [
        ("S/(r*R) > 1", normal(10, 3), True),
        ("S/(r*R) > 1", normal(10, 1), False),
        ("S/(r*R) > 1", normal(10, 3) | {"dist": "lognormal"}, False),
        ("1/(r*R*S) > 0.01", normal(10, 3), True),
        ("S > r*R", normal(10, 3), False),
    ],
)
def test_a_denominator_that_changes_sign_is_pointed_out(mode, resistance, warns):
    random = {"S": normal(10, 1), "R": resistance}
    problem = bar(random=random, failure={"breaks": mode}, target={"pf": 1e-3})
    message = estimate_failure(problem, "monte_carlo", **QUICK).message
    assert ("denominator in the mode 'breaks'" in message) == warns
    if warns:
        stated = float(message.split("of about ")[1].split(",")[0])
        assert stated == pytest.approx(stats.norm.cdf(-10 / 3), rel=0.35)


def test_a_design_that_breaks_a_constraint_is_not_said_to_meet_its_target():
    result = solve(bar(constraints=["r >= 50"]))
    assert (result.status, result.check) == ("infeasible", None)


def test_a_parameter_that_keeps_its_default_is_named():
    Path("model.py").write_text("def stress(S, r, Gamma=1.0):\n    return Gamma * S / r\n")
    model = {"python": "model.py:stress", "outputs": ["stress"]}
    problem = bar(model=model, failure={"breaks": "stress > 1"})
    (note,) = load_problem(problem | {"constants": {"gamma": 1.5}}).notes
    assert note.endswith("default for: Gamma.")
    assert not load_problem(problem | {"constants": {"Gamma": 1.5}}).notes


def test_a_huge_fixed_cost_does_not_end_the_search():
    designs = [solve(bar(cost=cost), **QUICK).design["r"] for cost in ("r", "1e9 + r")]
    assert designs[1] == pytest.approx(designs[0], rel=1e-3)


@pytest.mark.parametrize(("key", "best"), [("", 100.0), ("confidence=0.95", 100.1)])
def test_with_a_guarantee_the_best_start_is_not_the_luckiest(key, best):
    runs = [checked(cost, [1000, 100], 9.5e-4) for cost in (100.2, 120.0, 100.0, 130.0, 100.1)]
    study = Study(made_up(f"problem=beam starts=5 {key}", runs))
    assert study.values("cost")[study.leaders].tolist() == [best]


def test_a_beta_out_of_reach_gets_no_advice_to_ask_for_a_pf():
    found = solve(bar(design={"r": {"bounds": [5, 13]}}, target={"beta": 3.0}))
    assert found.status == "infeasible"
    assert "give a pf target" not in found.message
