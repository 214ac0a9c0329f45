"""A random variable without spread acts as a constant."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats
from systems import STANDARD, bar, normal

from rbo_dist import InputError, estimate_failure, load_problem, run_study, solve
from rbo_dist.papers.double_loop.reweighting import reweighting_obstacle
from rbo_dist.sampling.evaluator import Evaluator

NAMED = ["normal", "lognormal", "gumbel", "weibull", "gamma"]
TWO = [
    *({"dist": name, "mean": 2, spread: 0} for name in NAMED for spread in ("std", "cov")),
    {"dist": "uniform", "low": 2, "high": 2},
    {"dist": "scipy.t", "df": 1, "loc": 2, "scale": 0},
    normal("1 + 1", "3 - 3"),
]


@pytest.mark.parametrize("entry", TWO)
def test_every_family_can_be_held_fixed_also_in_a_correlation(entry):
    problem = {
        "random": {"X": entry, "U": STANDARD, "V": STANDARD},
        # As random variables, these three could not have these correlations.
        "correlation": [["X", "U", 0.9], ["X", "V", -0.9], ["U", "V", 0.5]],
        "failure": {"f": "U + V + X > 7"},
    }
    assert "held fixed: X" in " ".join(load_problem(problem).notes)
    assert estimate_failure(problem, "form").beta == pytest.approx(5 / np.sqrt(3), rel=1e-6)


@pytest.mark.parametrize(
    "entry", [{"dist": "exponential", "mean": 0}, {"dist": "normal", "mean": 0, "cov": 0}]
)
def test_a_load_that_is_switched_off(entry):
    problem = {"random": {"X": entry, "U": STANDARD}, "failure": {"f": "U + X > 2"}}
    assert estimate_failure(problem).pf == pytest.approx(stats.norm.sf(2), rel=0.1)


@pytest.mark.parametrize(
    "entry",
    [
        normal(2, -1e-9),
        {"dist": "gamma", "mean": 2, "cov": -0.1},
        {"dist": "uniform", "low": 2, "high": 1},
        {"dist": "exponential", "mean": -1},
        {"dist": "scipy.t", "df": 3, "scale": -1},
        {"dist": "normal", "mean": 0, "cov": 0.1},
    ],
)
def test_a_negative_spread_is_refused(entry):
    with pytest.raises(InputError, match=r"random\.X.* must"):
        load_problem({"random": {"X": entry}, "failure": {"f": "X > 1"}})


@pytest.mark.parametrize("name", NAMED)
def test_a_spread_that_is_0_only_at_the_start(name):
    problem = load_problem(
        {
            "design": {"s": {"bounds": [0, 3], "start": 0}},
            "random": {"X": {"dist": name, "mean": 10, "std": "s"}, "U": STANDARD},
            "correlation": [["X", "U", 0.3]],
            "cost": "-s",
            "failure": {"f": "X + U > 15"},
            "target": {"beta": 3},
        }
    )
    evaluator, u = Evaluator(problem), np.array([[1.5], [0.0]])
    assert problem.physical(problem.start, u)[0] == pytest.approx(10, rel=1e-14)
    slope = evaluator.gradients(problem.start, u, by_design=True)[1][0, 0, -1]
    ahead = (problem.physical(np.array([0.01]), u)[0, 0] - 10) / 0.01
    assert slope == pytest.approx(ahead, rel=0.01)
    (s,) = solve(problem, "outer_approximation").design.values()
    assert estimate_failure(problem, "form", design={"s": s}).beta == pytest.approx(3, abs=1e-4)
    if name == "normal":
        assert 3 * np.sqrt(s**2 + 0.6 * s + 1) == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize("target", [{"beta": 3}, {"pf": stats.norm.sf(3)}, {"pf": 1e-7}])
def test_a_mode_whose_variables_are_all_fixed_is_a_constraint(target):
    problem = bar(
        design={"r": {"bounds": [5, 40]}, "t": {"bounds": [1, 20]}},
        random={"S": normal(10, 2), "T": {"dist": "lognormal", "mean": "t", "cov": 0}},
        cost="r + t",
        failure={"breaks": "S > r", "slips": "T < 7"},
        target=target,
    )
    beta = target.get("beta") or stats.norm.isf(target["pf"])
    result = solve(problem)
    assert result.status == "converged"
    assert list(result.design.values()) == pytest.approx([10 + 2 * beta, 7], rel=0.01)
    assert "'T', which has no spread" in reweighting_obstacle(
        load_problem(problem | {"failure": {"f": "S > T"}})
    )


def test_a_sweep_over_the_spread_starts_at_0():
    problem = {
        "constants": {"s": 1},
        "random": {"X": normal(1, "s"), "U": STANDARD},
        "failure": {"f": "X + U > 4"},
    }
    Path("p.yaml").write_text(yaml.safe_dump(problem))
    runs = run_study("problem=p.yaml", "method=form", "problem.constants.s=0,1,2", cluster="serial")
    assert runs["beta"].values.ravel() == pytest.approx(3 / np.sqrt([1, 2, 5]), rel=1e-6)
