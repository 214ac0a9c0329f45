"""A quick sample of experiments/variables, and rare events that its cases do not hold."""

import runpy
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

from rbo_dist import estimate_failure, load_problem, solve
from rbo_dist.estimate.design_point.regions import find_regions
from rbo_dist.sampling.evaluator import Evaluator

FOLDER = Path(__file__).parents[2] / "experiments/variables"
sys.path.append(str(FOLDER))
variable_cases = import_module("variable_cases")
COMMAND = runpy.run_path(str(FOLDER / "run.py"))
SLOW = ("ten rare", "any of 4", "last of 6")
STANDARD = variable_cases.STANDARD


def test_intervals_hold_the_truth_at_their_rate(tmp_path):
    cases = [item for own in variable_cases.all_cases(tmp_path).values() for item in own.items()]
    levels = COMMAND["LEVELS"][1:]
    found = [
        trial
        for i, (name, case) in enumerate(cases)
        if not any(words in name for words in SLOW)
        for trial in COMMAND["trials"](name, case, [levels[i % len(levels)]], range(1))
    ]
    assert COMMAND["report"]("sample", found)
    assert all(trial.is_settled and 0.8 < trial.ratio < 1.25 for trial in found)


def test_a_ridge_of_tail_dependence_is_followed_to_its_end():
    content = variable_cases.joint("gumbel", 0.2, 2, 1, series=True).content
    problem = load_problem(content | {"failure": {"f": "X1 + 0*X0 > 5.5"}})
    regions = find_regions(Evaluator(problem, "numpy"), problem.start, np.random.default_rng(0))
    # Given X1 at its limit, 1% of the probability has X0 below this.
    w = -special.log_ndtr(5.5)
    a = optimize.brentq(lambda a: np.exp(-a) * (w / a) ** 0.25 - 0.01, w, 10)
    assert regions.points[:, 0].min() < special.ndtri(np.exp(-a)) + 1.6
    assert regions.points[:, 0].max() > 4.5


def test_a_rare_value_that_all_members_of_a_gate_share_is_sampled():
    shock = variable_cases.listed([0, 3], [1 - 1e-7, 1e-7])
    content = {
        "random": {"B": shock, "E": STANDARD | {"size": 30}},
        "failure": {"f": "B + E > 2.7"},
        "cut_sets": [{"at_least": 6, "of": ["f"]}],
    }
    found = estimate_failure(content)
    assert found.pf == pytest.approx(1e-7 + stats.binom.sf(5, 30, special.ndtr(-2.7)), rel=0.15)


def designed(content, pf, bounds):
    design = {"design": {"c": {"bounds": bounds}}, "cost": "c", "target": {"pf": 1e-6}}
    found = solve(content | design)
    assert found.status == "converged"
    return found.cost / optimize.brentq(lambda c: pf(c) - 1e-6, *bounds)


@pytest.mark.parametrize(("kind", "side"), [("gumbel", 1), ("clayton", -1)])
def test_a_design_under_a_copula_matches_its_closed_form(kind, side):
    case = variable_cases.joint(kind, 0.4, 2, side)
    assert 1 <= designed(case.content, case.truth, [0, 7]) < 1.01


def test_a_design_that_sets_a_limit_and_a_count_matches_its_closed_form():
    entry = STANDARD | {"truncate": [None, "7 - c"], "max_of": "10/c"}
    content = {"random": {"X": entry}, "failure": {"f": "X > 4.5"}}

    def pf(c):
        return -np.expm1(10 / c * (special.log_ndtr(4.5) - special.log_ndtr(7 - c)))

    assert 1 <= designed(content, pf, [0.5, 2.5]) < 1.01
