"""A default design aims just inside its target, on samples apart from its search and check."""

import numpy as np
import pytest
from scipy import stats
from systems import bar, normal, normal_buffered_pf

from rbo_dist import load_problem, run_study, solve


def repeated(problem, **keys):
    return run_study(problem=load_problem(problem), cluster="serial", report=False, **keys)


@pytest.mark.parametrize(
    ("kind", "level"), [("pf", 1e-2), ("buffered_pf", 1e-2), ("pf", 1e-7), ("buffered_pf", 1e-5)]
)
def test_every_seed_ends_a_few_percent_inside_the_target(kind, level):
    runs = repeated(bar(target={kind: level}), repeats=12)
    probability = stats.norm.sf if kind == "pf" else normal_buffered_pf
    ratios = [probability((cost - 10) / 2) / level for cost in runs["cost"].values]
    assert 0.92 < min(ratios) <= max(ratios) < 1.005
    assert not runs["target_missed"].any()


@pytest.mark.parametrize("level", [1e-2, 1e-6])
def test_the_check_has_no_part_in_the_design(level):
    problem = bar(target={"pf": level})
    small, large = (solve(problem, check_samples=count) for count in (1000, 200_000))
    assert small.design == large.design
    assert small.verified_pf != large.verified_pf


def test_a_rare_sample_far_from_the_design_point_does_not_decide():
    random = {"X": normal(2, 1), "Y": normal(0, 1), "Z": normal(0, 1)}
    problem = bar(random=random, failure={"m": "sqrt(X^2 + Y^2 + Z^2) > r"}, target={"pf": 1e-5})
    runs = repeated(problem, repeats=12, check_samples=1000)
    assert stats.ncx2.sf(runs["cost"].values ** 2, 3, 4) == pytest.approx(0.96e-5, rel=0.05)


@pytest.mark.parametrize("level", [1e-2, 1e-6])
@pytest.mark.parametrize("budget", [60_000, 300_000])
def test_the_finish_keeps_to_a_budget(budget, level):
    result = solve(
        bar(target={"pf": level}), options={"max_evaluations": budget}, check_samples=1000
    )
    assert result.status == "converged"
    assert result.evaluations <= budget
    assert result.cost == pytest.approx(10 + 2 * stats.norm.isf(level), rel=0.01)


def test_confidence_holds_through_the_finish():
    runs = repeated(bar(target={"pf": 1e-5}), repeats=10, confidence=0.99)
    ratios = stats.norm.sf((runs["cost"].values - 10) / 2) / 1e-5
    assert np.all((ratios > 0.88) & (ratios < 1))
