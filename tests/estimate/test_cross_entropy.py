import runpy

import numpy as np
import pytest
from scipy import stats
from systems import normal, standard_normals

from rbo_dist import InputError, estimate_failure, load_problem
from rbo_dist.estimate import cross_entropy
from rbo_dist.method import Job
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.shipped import EXPERIMENTS

EXACT = runpy.run_path(str(EXPERIMENTS / "dftr" / "exact.py"))
TAIL = stats.norm.sf


def system(*modes, size=2, **more):
    failure = {f"m{i}": mode for i, mode in enumerate(modes)}
    return load_problem({"random": standard_normals(size), "failure": failure, **more})


def estimate(problem, x=(), seed=0, samples=10_000, **options):
    job = Job(problem, Evaluator(problem, "numpy"), np.array(x, dtype=float), (seed,), samples)
    return cross_entropy.cross_entropy(job, cross_entropy.Options(**options))


@pytest.mark.parametrize(
    ("name", "x", "truth"),
    [
        ("disk", (3.19888, 0.222799), lambda x: EXACT["disk_pf"](*x)),
        ("cantilever", (2.173978, 2.173978), lambda x: EXACT["cantilever_pf"](*x, 0.01)),
    ],
)
def test_estimates_and_intervals_hold_at_the_rare_optima(name, x, truth):
    pfs = [estimate(load_problem(name), x, seed).estimates[0].pf for seed in range(20)]
    exact = truth(x)
    assert exact == pytest.approx(1e-6, rel=1e-3)
    assert np.median([pf.value for pf in pfs]) == pytest.approx(exact, rel=0.02)
    assert sum(pf.low <= exact <= pf.high for pf in pfs) >= 16
    assert all(pf.high < 1.2 * pf.low for pf in pfs)


FOUR_REGIONS = (
    "3 + 0.1*(u1-u2)^2 < (u1+u2)/sqrt(2)",
    "3 + 0.1*(u1-u2)^2 < -(u1+u2)/sqrt(2)",
    "u1 - u2 > 7/sqrt(2)",
    "u2 - u1 > 7/sqrt(2)",
)
GUMBEL = {"X": {"dist": "gumbel", "mean": 0.16, "std": 0.064}}
HARD = {
    "two design points": (system("u1*u2 > 4"), 3.2298e-3),
    "four regions": (system(*FOUR_REGIONS), 2.2228e-3),
    "unequal regions in one mode": (system("abs(u1 + 0.2) > 5"), TAIL(4.8) + TAIL(5.2)),
    "series in other units": (system("1e-3*u1 > 8e-3", "1e6*u2 > 4e6"), TAIL(4)),
    "parallel in other units": (
        system("1e-3*u1 > 3e-3", "1e6*u2 > 3e6", cut_sets=[["m0", "m1"]]),
        TAIL(3) ** 2,
    ),
    "the mean fails": (system("u1 - u2 < 2"), stats.norm.cdf(2**0.5)),
    "always fails": (system("u1 < 5000"), 1.0),
    "far tail": (system("X > 2.5", random=GUMBEL), 2.4202e-21),
    "correlation near 1": (
        system("u1 - u2 > 0.1", correlation=[["u1", "u2", 0.999]]),
        TAIL(5**0.5),
    ),
    "many variables": (
        system(" + ".join(standard_normals(100)) + " > 45", size=100),
        TAIL(4.5),
    ),
}


@pytest.mark.parametrize("case", HARD)
def test_hard_cases(case):
    problem, truth = HARD[case]
    outcome = estimate(problem, samples=20_000)
    assert outcome.status == "converged"
    assert outcome.estimates[0].pf.value == pytest.approx(truth, rel=0.08, abs=0)


def test_each_mode_gets_its_own_estimate_in_one_pass():
    problem = system("u1 > 2", "u2 > 5", target={"pf": 0.1, "each": True})
    result = estimate_failure(problem, "cross_entropy", engine="numpy")
    assert result.dataset["mode_pf"].values == pytest.approx([TAIL(2), TAIL(5)], rel=0.04)
    assert result.passes == 1


def test_what_cannot_fail_gets_a_bound_above_zero():
    random = {
        "R": {"dist": "uniform", "low": 2, "high": 3},
        "S": {"dist": "uniform", "low": 0, "high": 1},
    }
    outcome = estimate(system("S > R", random=random))
    assert (outcome.status, outcome.estimates[0].pf.value) == ("converged", 0)
    assert 0 < outcome.estimates[0].pf.high < 1e-15


@pytest.mark.parametrize(
    ("modes", "options"),
    [
        (["u1 > 5"], {"max_levels": 1}),
        (["tanh(1e6*(u1 - 5)) > 0"], {}),
        (["tanh(1e6*(u1 - 5)) > 0", "u2 > 7"], {}),
    ],
)
def test_levels_that_end_short_of_failure_are_not_convergence(modes, options):
    outcome = estimate(system(*modes), **options)
    assert outcome.status == "not_converged"
    assert outcome.estimates[0].pf.high > TAIL(5)


def test_undefined_values_fail_the_run():
    problem = system("sqrt(X) > 2", random={"X": normal(1, 1)})
    result = estimate_failure(problem, "cross_entropy")
    assert result.status == "failed"
    assert "'m0' is undefined" in result.message


def test_bad_settings_are_refused():
    with pytest.raises(InputError, match=r"method\.elite"):
        estimate_failure("disk", "cross_entropy", options={"elite": 0.9})
    with pytest.raises(InputError, match="Give samples=100"):
        estimate_failure("disk", "cross_entropy", samples=5)
