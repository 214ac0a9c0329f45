import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from systems import normal, normal_buffered_pf, standard_normals
from truths import estimation_cases

from rbo_dist import estimate_failure, solve
from rbo_dist.estimate.adaptive_mixture import AdaptiveMixture
from rbo_dist.numerics.quadratic import least_norm
from rbo_dist.sampling.importance_mixture import ImportanceMixture

CASES = estimation_cases()
PLANE = {"random": standard_normals(2), "failure": {"f": "u1 + u2 > 5*sqrt(2)"}}


def test_the_truths_are_the_known_ones():
    known = {"far tail": 2.4202e-21, "two design points": 3.2298e-3, "four regions": 2.2228e-3}
    for name, pf in (known | {"mixed magnitudes": 2.17e-3}).items():
        assert CASES[name][1] == pytest.approx(pf, rel=4e-3, abs=0)


@pytest.mark.parametrize("name", sorted(CASES.keys() - {"cannot fail"}))
def test_auto_finds_the_probability_to_its_precision(name):
    problem, truth = CASES[name]
    result = solve(problem)
    error = (result.pf_high - result.pf_low) / 3.92
    assert (result.status, result.message[:5]) == ("converged", "Chose")
    assert error <= 0.05 * result.pf
    assert abs(result.pf - truth) <= 3.5 * error


def test_what_cannot_fail_gets_a_bound():
    result = solve(CASES["cannot fail"][0], options={"max_evaluations": 300_000})
    assert (result.status, result.pf) == ("converged", 0)
    assert 0 < result.pf_high < 1e-4
    assert result.evaluations <= 300_000


@pytest.mark.parametrize(("method", "cov"), [("mixture", 0.05), ("subset", 0.2)])
def test_intervals_of_rare_events_hold_the_truth(method, cov):
    size = {"samples": 500} if method == "subset" else {}
    found = [
        estimate_failure(PLANE, method, options={"cov": cov}, seed=seed, **size)
        for seed in range(20)
    ]
    assert sum(r.pf_low <= stats.norm.sf(5) <= r.pf_high for r in found) >= 17
    buffered = normal_buffered_pf(5)
    assert sum(r.buffered_pf_low <= buffered <= r.buffered_pf_high for r in found) >= 17


@pytest.mark.parametrize("method", ["estimate", "mixture", "subset"])
def test_a_budget_that_ends_early_is_not_convergence(method):
    result = estimate_failure(PLANE, method, options={"cov": 0.001, "max_evaluations": 50_000})
    assert (result.status, result.evaluations <= 50_000) == ("not_converged", True)
    assert "max_evaluations" in result.message


def test_mixture_says_when_it_may_have_missed_a_region():
    random = standard_normals(20)
    sphere = {"random": random, "failure": {"f": f"{'^2 + '.join(random)}^2 > 70"}}
    result = estimate_failure(sphere, "mixture")
    assert result.status == "not_converged"
    assert "method=subset" in result.message


def test_an_undefined_region_fails_the_run_only_if_it_is_likely_enough():
    assert (
        solve({"random": {"X": normal(1, 1)}, "failure": {"f": "sqrt(X) > 2"}}).status == "failed"
    )
    hidden = {"random": standard_normals(2), "failure": {"f": "u1 + 0*sqrt(u2 + 5) > 5"}}
    assert "undefined" in solve(hidden).message
    remote = solve({"random": {"X": normal(12, 1)}, "failure": {"f": "sqrt(X) < sqrt(7)"}})
    assert remote.pf == pytest.approx(stats.norm.sf(5), rel=0.15)


@pytest.mark.parametrize("beta", [2.0, 5.0])
def test_cut_sets_get_their_shares_of_the_risk(beta):
    other = stats.norm.isf(3 * stats.norm.sf(beta))
    modes = {"a": f"1e6*u1 > 1e6*{beta}", "b": f"u2 > {other}", "c": "u3 > 9"}
    result = solve({"random": standard_normals(3), "failure": modes})
    assert result.dataset["cut_set_share"].values == pytest.approx([0.25, 0.75, 0], abs=0.05)


@given(st.integers(0, 10**6))
def test_a_mixtures_weights_are_the_ratio_of_densities(seed):
    random = np.random.default_rng(seed)
    means, stds, u = (
        random.normal(0, 3, (3, 2)),
        random.uniform(0.3, 2, (3, 2)),
        random.normal(size=(5, 2)),
    )
    shares = random.dirichlet(np.ones(3))
    density = stats.norm.pdf(u[:, None], means, stds).prod(axis=2) @ shares
    expected = np.log(stats.norm.pdf(u).prod(axis=1) / density)
    assert ImportanceMixture(means, stds, shares).log_weights(u.T) == pytest.approx(expected)


@given(st.integers(0, 10**6))
def test_the_nearest_point_of_a_corner_is_inside_it_and_cannot_come_closer(seed):
    random = np.random.default_rng(seed)
    normals, offsets = random.normal(size=(3, 4)), random.normal(1, 1, 3)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    point = least_norm(normals, offsets)
    others = point + random.normal(0, 0.1, (500, 4))
    inside = others[(others @ normals.T >= offsets).all(axis=1)]
    assert (normals @ point >= offsets - 1e-7).all()
    assert (np.linalg.norm(inside, axis=1) >= np.linalg.norm(point)).all()


def test_a_small_region_that_the_search_found_is_not_lost_by_the_fit():
    problem, truth = CASES["a speck near the origin"]
    assert min(solve(problem, seed=seed).pf for seed in range(40, 70)) > 0.85 * truth


def test_a_region_that_no_sample_can_hit_is_owned_up_to():
    modes = {"speck": "(u1 - 1)^2 + u2^2 < 1e-40", "plane": "u3 > 4.5"}
    problem = {"random": standard_normals(3), "failure": modes}
    result = estimate_failure(problem, "mixture", options={"max_evaluations": 200_000})
    assert (result.status, "too small" in result.message) == ("not_converged", True)


def test_the_fit_sees_many_slightly_heavy_tails():
    """Each exponential, tilted to a mean of 1.8, has a spread of 1.2 as a standard normal."""
    random = np.random.default_rng(0)
    u = stats.norm.isf(np.exp(-random.exponential(1.8, (50, 150))))
    cover = AdaptiveMixture.around(u.mean(axis=1)[None], np.zeros(1, int)).refit(u, np.ones(150))
    assert np.median(cover.fitted.stds) == pytest.approx(1.2, abs=0.05)
