import numpy as np
import pytest
from scipy import stats
from systems import STANDARD, normal, normal_buffered_pf
from truths import substation_buffered_pf, substation_pf

from rbo_dist import estimate_failure, load_problem
from rbo_dist.sampling import probability
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.streams import Samples


def beyond(beta):
    return {"random": {"u": STANDARD}, "failure": {"f": f"u > {beta}"}}


def estimate(beta, samples):
    evaluator = Evaluator(load_problem(beyond(beta)), cache_bytes=0)
    return probability.estimate_probabilities(evaluator, np.empty(0), samples)[0]


@pytest.mark.parametrize(("beta", "shift"), [(2.0, 0), (3.0, 0), (5.0, 5.0)])
def test_intervals_hold_the_truth_95_times_in_100(beta, shift):
    proposal = ImportanceMixture.single(np.array([shift])) if shift else None
    found = [estimate(beta, Samples((seed,), 10_000, proposal)) for seed in range(300)]
    for name, truth in {"pf": stats.norm.sf(beta), "buffered_pf": normal_buffered_pf(beta)}.items():
        intervals = [getattr(each, name) for each in found]
        assert 275 <= sum(i.low <= truth <= i.high for i in intervals) < 300
        assert np.mean([i.value for i in intervals]) == pytest.approx(truth, rel=0.06)


def test_the_substation_matches_its_exact_probabilities():
    result = estimate_failure(
        "substation", "monte_carlo", design=dict.fromkeys(["x_DS", "x_CB"], 6.5)
    )
    assert result.pf_low < substation_pf(result.design) < result.pf_high
    assert result.buffered_pf_low < substation_buffered_pf(result.design) < result.buffered_pf_high


def test_a_buffer_larger_than_the_kept_tail_is_still_right(monkeypatch):
    whole = estimate(1.0, Samples((0,), 200_000)).buffered_pf.value
    monkeypatch.setattr(probability, "MAX_TAIL", 20_000)
    assert estimate(1.0, Samples((0,), 200_000)).buffered_pf.value == pytest.approx(whole, 1e-3)


def test_what_cannot_fail_has_a_bound_above_zero():
    uniforms = {"R": {"low": 2, "high": 3}, "S": {"low": 0, "high": 1}}
    random = {name: {"dist": "uniform", **ends} for name, ends in uniforms.items()}
    result = estimate_failure(
        {"random": random, "failure": {"f": "S > R"}}, "monte_carlo", samples=1000
    )
    assert (result.status, result.pf, result.buffered_pf) == ("converged", 0, 0)
    assert result.pf_high == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_what_always_fails_has_probability_one():
    result = estimate_failure(beyond(-5000), "monte_carlo", samples=1000)
    assert (result.status, result.pf, result.buffered_pf) == ("converged", 1, 1)


def test_an_undefined_value_fails_the_run():
    result = estimate_failure({"random": {"X": normal(1, 1)}, "failure": {"root": "sqrt(X) > 2"}})
    assert result.status == "failed"
    assert "'root'" in result.message
    assert "X=-" in result.message


def test_weighted_samples_that_miss_failure_are_not_called_converged():
    result = estimate_failure(beyond(6), "monte_carlo", samples=1000, options={"shift": {"u": -1}})
    assert (result.status, result.pf_high) == ("not_converged", 1)
