"""Discrete variables: their values, the regions that they open, and designs, against sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from rbo_dist import InputError, estimate_failure, load_problem, solve
from rbo_dist.problem.branches import branched, unseen_probabilities
from rbo_dist.sampling.evaluator import Evaluator

NO_DESIGN = np.empty(0)
STANDARD = {"dist": "normal", "mean": 0, "std": 1}
POISSON = {"dist": "scipy.poisson", "mu": 3}
COUNTS = np.arange(200)


def listed(values, probabilities, **more):
    return {"dist": "discrete", "values": values, "probabilities": probabilities, **more}


def content_of(entry, failure="N + E > 9", **more):
    return {"random": {"N": entry, "E": STANDARD}, "failure": {"f": failure}, **more}


def values_of(entry, z):
    return load_problem(content_of(entry, "N > 1")).physical(NO_DESIGN, np.atleast_2d(z))[0]


def holds(found, truth):
    """Within twice its interval, which chance passes once in 10,000."""
    return found.status == "converged" and abs(found.pf - truth) < found.pf_high - found.pf_low


@pytest.mark.parametrize(
    ("entry", "truth"),
    [
        (POISSON | {"loc": 2}, stats.poisson(3, 2)),
        (POISSON | {"mu": 1e6}, stats.poisson(1e6)),
        ({"dist": "scipy.binom", "n": 50, "p": 0.6}, stats.binom(50, 0.6)),
        ({"dist": "scipy.nbinom", "n": 2.5, "p": 0.1}, stats.nbinom(2.5, 0.1)),
        ({"dist": "scipy.dlaplace", "a": 0.5}, stats.dlaplace(0.5)),
        ({"dist": "scipy.randint", "low": -3, "high": 4}, stats.randint(-3, 4)),
    ],
)
def test_scipys_families_have_their_quantiles(entry, truth):
    z = np.array([-7, -5.6, -1, 0.1, 2])
    assert values_of(entry, z).tolist() == truth.ppf(special.ndtr(z)).tolist()


def test_far_tails_hold_where_scipys_quantiles_do_not():
    (value,) = values_of(POISSON, [20.0])
    assert stats.poisson.sf(value, 3) <= special.ndtr(-20) < stats.poisson.sf(value - 1, 3)
    (value,) = values_of({"dist": "scipy.zipf", "a": 2}, [5.6])
    assert special.zeta(2, value) / special.zeta(2) == pytest.approx(special.ndtr(-5.6), rel=1e-3)


@given(st.lists(st.floats(0.05, 1), min_size=3, max_size=6), st.sampled_from(["max_of", "min_of"]))
def test_truncation_and_extremes_of_listed_values(weights, kind):
    masses, values = np.divide(weights, sum(weights)), np.arange(len(weights))[::-1]
    entry = listed(values.tolist(), masses.tolist(), truncate=[1, None]) | {kind: 2}
    below = np.cumsum(masses[-2::-1]) / masses[:-1].sum()
    below = below**2 if kind == "max_of" else 1 - (1 - below) ** 2
    found = values_of(entry, special.ndtri((np.arange(4000) + 0.5) / 4000))
    assert [np.mean(found <= k) for k in range(1, len(values))] == pytest.approx(below, abs=2e-3)


@given(
    st.sampled_from(
        [
            "N + E > 4",
            "N*E > 2",
            "E - 2*N >= 0",
            "where(N == 2, E, -E) > 1",
            "N >= 3",
            "max(N, E) < 2",
        ]
    ),
    st.sampled_from(
        [
            POISSON | {"mu": "a"},
            POISSON | {"mu": 2, "truncate": [1, "2*a"], "loc": -1},
            listed([3, "a", 0], ["a/10", 0.5, "0.5 - a/10"], max_of=2),
        ]
    ),
    st.floats(1, 4),
)
def test_the_cases_fail_where_the_mode_does(failure, entry, a):
    problem = load_problem(content_of(entry, failure, design={"a": {"bounds": [1, 4]}}, cost="a"))
    u = 4 * np.random.default_rng(0).standard_normal((len(problem.random_names), 2000))
    whole, split = (
        own.events[0].combine(Evaluator(own).limit_states(np.array([a]), u)) > 0
        for own in (problem, branched(problem))
    )
    assert branched(problem) is not problem
    assert (whole == split).all()


def test_two_rare_values_together_open_a_region_far_from_the_medians():
    flaw = listed([0, 1], [1 - 1e-4, 1e-4])
    random = {"A": flaw, "B": flaw, "E": STANDARD}
    found = estimate_failure({"random": random, "failure": {"f": "E + 6*A*B > 6"}})
    assert holds(found, 0.5e-8 + special.ndtr(-6))
    assert found.design_point["f"] == pytest.approx({"A": 1, "B": 1, "E": 0}, abs=1e-6)


def test_a_python_model_gets_the_values_and_its_regions_are_found():
    model = {"python": lambda N, E: {"load": N + E}, "outputs": ["load"], "vectorized": True}
    entry = listed([0, 7], [1 - 1e-5, 1e-5])
    found = estimate_failure(content_of(entry, "load > 8", model=model | {"costly": False}))
    assert holds(found, 1e-5 * special.ndtr(-1))


def test_a_copula_keeps_the_values_in_order():
    copulas = [{"type": "gaussian", "variables": ["N", "E"], "tau": 1 / 3}]
    entry = listed([5, 0], [1e-3, 1 - 1e-3])
    found = estimate_failure(content_of(entry, "N + E > 9", copulas=copulas))
    z = np.linspace(4, 10, 4001)
    beyond = special.ndtr((z / 2 + special.ndtri(1e-3)) / np.sqrt(0.75))
    assert holds(found, np.trapezoid(stats.norm.pdf(z) * beyond, z))


def test_a_rare_value_that_samples_cannot_be_aimed_at_is_admitted():
    copulas = [{"type": "frank", "variables": ["N", "E"], "tau": 0.2}]
    entry = listed([1, 2, 3], [0.5, 1e-7, 0.5 - 1e-7])
    found = estimate_failure(content_of(entry, "where(N == 2, 9, 0) + E > 5.5", copulas=copulas))
    assert found.status == "not_converged"
    assert "rare value between common ones" in found.message


@pytest.mark.parametrize("method", ["form", "sorm", "importance", "line", "hlrf"])
def test_first_order_methods_refuse(method):
    with pytest.raises(InputError, match=r"discrete variable N has none\. Use method=estimate"):
        estimate_failure(content_of(POISSON), method)


def design_of(entry, failure, target, bounds):
    return content_of(entry, failure, design={"c": {"bounds": bounds}}, cost="c", target=target)


@pytest.mark.parametrize(
    ("content", "pf"),
    [
        (
            design_of(listed([1, 100], [1 - 1e-4, 1e-4]), "N + E > c", {"pf": 1e-6}, [0, 120]),
            lambda c: 1e-4 * special.ndtr(100 - c) + (1 - 1e-4) * special.ndtr(1 - c),
        ),
        (
            design_of(POISSON, "N + E > c", {"beta": -special.ndtri(1e-6)}, [0, 60]),
            lambda c: special.ndtr(COUNTS - c) @ stats.poisson.pmf(COUNTS, 3),
        ),
        (
            design_of(POISSON | {"mu": "10/c"}, "N > 12", {"pf": 1e-6}, [1, 40]),
            lambda c: stats.poisson.sf(12, 10 / c),
        ),
        (
            design_of(listed([0, 3], ["1 - 10^-c", "10^-c"]), "N + E > 5", {"pf": 1e-6}, [1, 8]),
            lambda c: (1 - 10**-c) * special.ndtr(-5) + 10**-c * special.ndtr(-2),
        ),
    ],
)
def test_designs_match_sums(content, pf):
    found = solve(content)
    optimum = optimize.brentq(lambda c: pf(c) - 1e-6, *content["design"]["c"]["bounds"])
    assert found.status == "converged"
    assert optimum <= found.cost < 1.01 * optimum


def test_probabilities_that_no_gradient_shows_are_an_objection():
    content = design_of(POISSON | {"mu": "c"}, "N + E > 12", {"buffered_pf": 1e-3}, [1, 9])
    with pytest.raises(InputError, match="Give a pf target"):
        solve(content, "sborm")
    assert unseen_probabilities(load_problem(content | {"target": {"pf": 1e-3}})) is None
    many = design_of(POISSON | {"mu": "c"}, "N + E > 1e5", {"pf": 1e-3}, [1, 1e5])
    assert "method=dftr" in unseen_probabilities(load_problem(many))


def test_the_explanation_names_the_likeliest_values():
    random = {
        "N": POISSON | {"characteristic": 0.5},
        "M": listed([0, 2], [0.9, 0.1]),
        "E": STANDARD,
    }
    found = estimate_failure({"random": random, "failure": {"f": "N + M + 2*E > 17"}})
    edges = np.maximum(-special.ndtri(stats.poisson.sf(COUNTS[:20] - 1, 3)), 0)
    best = np.argmin(edges**2 + np.maximum(15 - COUNTS[:20], 0) ** 2 / 4)
    assert found.design_point["f"] == pytest.approx({"N": best, "M": 2, "E": (15 - best) / 2})
    assert found.partial_factor["f"]["N"] == pytest.approx(best / 3)
    assert any("discrete variable" in caution for caution in found.cautions)
    assert "N" not in found.sensitivity["beta"]["mean"]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (listed([1, 2], [0.7, 0.25]), "N.probabilities: must sum to 1, not 0.95"),
        (listed([1, 2], [1.2, -0.2]), r"probabilities\[1\]: .* not be negative"),
        (listed([1, 2, 3], [0.5, 0.5]), "2 entries for 3 values"),
        (listed([], []), "needs 'values'"),
        (listed([1, "two"], [0.5, 0.5]), r"values\[1\]: unknown name"),
        (listed([1, 2], [0.5, 0.5], mean=1), "unknown key 'mean'"),
        (listed([1, 2], [0.5, 0.5], truncate=[1.2, 1.8]), "no values within"),
        (POISSON | {"mu": -1}, "range that scipy.stats.poisson allows"),
        (POISSON | {"scale": 2}, "unknown key 'scale'"),
        ({"dist": "scipy.poison", "mu": 1}, "Did you mean 'poisson'"),
    ],
)
def test_bad_entries_are_refused_with_their_place(entry, words):
    with pytest.raises(InputError, match=words):
        load_problem(content_of(entry))


def test_a_correlation_is_refused_for_a_copula():
    with pytest.raises(InputError, match=r"N is discrete.*type: gaussian"):
        load_problem(content_of(POISSON, correlation=[["N", "E", 0.3]]))


def test_a_frozen_scipy_distribution_serves():
    assert values_of(stats.poisson(3), [0.0, 3.0]).tolist() == [3, 9]
