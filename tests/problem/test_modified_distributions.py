"""`truncate`, `max_of`, `min_of` and `fractile`, against SciPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from rbo_dist import InputError, estimate_failure, load_problem

NO_DESIGN = np.empty(0)
Z = np.array([-20.0, -8, -5.6, -1, 0, 2, 5.6, 8, 20])
NORMAL = {"dist": "normal", "mean": 30, "std": 7.5}


def problem_of(entry, **more):
    return load_problem({"random": {"X": entry}, "failure": {"f": "X > 1"}} | more)


def values_of(entry, z):
    return problem_of(entry).physical(NO_DESIGN, np.atleast_2d(z))[0]


@pytest.mark.parametrize("limits", [(0, None), (None, 35), (20, 50), (105, None), (-90, -60)])
def test_a_truncated_normal_matches_scipys(limits):
    a, b = (
        (end if x is None else (x - 30) / 7.5)
        for x, end in zip(limits, (-np.inf, np.inf), strict=True)
    )
    z, truth = np.array([-5.6, -1, 0, 2, 5.6]), stats.truncnorm(a, b, 30, 7.5)
    values = values_of(NORMAL | {"truncate": list(limits)}, z)
    tails = np.where(z < 0, truth.cdf(values), truth.sf(values))
    assert tails == pytest.approx(special.ndtr(-np.abs(z)), rel=1e-4)


def test_a_value_near_its_limit_keeps_its_digits_and_stays_within():
    values = values_of(NORMAL | {"truncate": [0, 40]}, Z)
    parent = stats.norm(30, 7.5)
    expected = special.ndtr(Z[:2]) * (parent.cdf(40) - parent.cdf(0)) / parent.pdf(0)
    assert values[:2] == pytest.approx(expected, rel=1e-7, abs=0)
    assert values.max() <= 40


def test_a_limit_outside_the_range_changes_nothing():
    for entry in (
        {"dist": "gamma", "mean": 3, "cov": 0.4},
        {"dist": "uniform", "low": 0, "high": 5},
    ):
        cut = values_of(entry | {"truncate": [0, 1e9]}, Z)
        assert cut == pytest.approx(values_of(entry, Z), rel=1e-9, abs=0)


def test_extremes_of_stable_families_stay_in_them():
    gumbel = {"dist": "gumbel", "mean": 0.6, "std": 0.24}
    shift = 0.24 * np.sqrt(6) / np.pi * np.log(50)
    assert values_of(gumbel | {"max_of": 50}, Z) == pytest.approx(values_of(gumbel, Z) + shift)
    least = values_of({"dist": "exponential", "mean": 3, "min_of": 1e6}, Z)
    assert least == pytest.approx(-3e-6 * special.log_ndtr(-Z), rel=1e-9, abs=0)


def test_the_three_apply_in_their_order():
    entry = {"dist": "uniform", "low": 0, "high": 4, "min_of": 3, "max_of": 5, "truncate": [0, 2]}
    expected = 2 * (-np.expm1(special.log_ndtr(-Z) / 3)) ** (1 / 5)
    assert values_of(entry, Z) == pytest.approx(expected, rel=1e-9, abs=0)


@given(
    st.sampled_from(["normal", "lognormal", "gumbel", "weibull", "gamma"]),
    st.sampled_from([1e-6, 0.05, 0.5, 0.98]),
    st.floats(1e-2, 1e6),
    st.floats(0.01, 0.19),
    st.sampled_from(["std", "cov"]),
)
def test_a_fractile_is_met_with_the_stated_spread(name, p, value, cov, spread):
    size = cov * value if spread == "std" else cov
    entry = {"dist": name, "fractile": [p, value], spread: size}
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    at, *values = values_of(entry, [special.ndtri(p), *nodes])
    mean = np.average(values, weights=weights)
    std = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    assert at == pytest.approx(value, rel=1e-8)
    assert (std if spread == "std" else std / mean) == pytest.approx(size, rel=1e-5)


def test_fractiles_of_other_kinds():
    z = [special.ndtri(0.9)]
    assert values_of({"dist": "exponential", "fractile": [0.9, 7]}, z) == pytest.approx(7)
    assert values_of({"dist": "normal", "fractile": [0.9, -7], "cov": 0.2}, z) == pytest.approx(-7)
    assert values_of({"dist": "gamma", "fractile": [0.9, 1], "std": 2}, z) == pytest.approx(1)
    assert values_of({"dist": "weibull", "fractile": [0.1, 7], "cov": 0}, z) == pytest.approx(7)


@pytest.mark.parametrize(
    "entry",
    [
        {"dist": "normal", "mean": "a", "std": "b/2", "truncate": ["c", "3*c + a"]},
        {"dist": "lognormal", "mean": "a", "cov": "b/9", "truncate": ["c", None], "max_of": "9*b"},
        {"dist": "scipy.t", "df": "2*a", "scale": "b", "truncate": [None, "c"], "min_of": "a"},
        {"dist": "weibull", "fractile": ["c/20", "a"], "std": "b/4", "max_of": 4, "min_of": "b"},
        {"dist": "gumbel", "fractile": [0.98, "a*c"], "cov": "b/9"},
        {"dist": "exponential", "fractile": ["c/2", "a*b"]},
    ],
)
def test_gradients_match_differences(entry):
    problem = problem_of(entry, design={name: {"bounds": [1, 4], "start": 1.5} for name in "abc"})
    formulas, x, u = problem.formulas, np.array([3.0, 2.0, 1.2]), np.array([[-6.0, -1, 0.5, 6]])
    by = {**formulas.design, **formulas.normals}
    found = formulas.gradients([formulas.physical["X"]], formulas.at_point(x, u), 4, by)[1][0]
    for column, move in enumerate(1e-5 * np.eye(4)):
        above, below = (problem.physical(x + s * move[:3], u + s * move[3])[0] for s in (1, -1))
        assert found[:, column] == pytest.approx((above - below) / 2e-5, rel=1e-4, abs=1e-8)


def test_the_characteristic_value_is_that_of_one_draw():
    snow = {"dist": "gumbel", "fractile": [0.98, 1.2], "cov": 0.4, "characteristic": 0.98}
    problem = {"random": {"S": snow | {"max_of": 50}}, "failure": {"f": "S > 3"}}
    found = estimate_failure(problem, "form")
    assert found.partial_factor["f"]["S"] == pytest.approx(3 / 1.2, rel=1e-5)
    mean = 1.2 / (1 + 0.4 * np.sqrt(6) / np.pi * (stats.gumbel_r.ppf(0.98) - np.euler_gamma))
    scale = 0.4 * mean * np.sqrt(6) / np.pi

    def beta(shift):
        return special.ndtri(
            stats.gumbel_r.cdf(3 - shift, mean - np.euler_gamma * scale, scale) ** 50
        )

    assert found.beta == pytest.approx(beta(0), rel=1e-6)
    slope = (beta(1e-4) - beta(-1e-4)) / 2e-4
    assert found.sensitivity["beta"]["mean"]["S"] == pytest.approx(slope, rel=1e-4)


def test_a_correlation_is_that_of_the_modified_variables():
    random = {
        "X": NORMAL | {"truncate": [30, None]},
        "Y": {"dist": "exponential", "mean": 1, "max_of": 5},
    }
    content = {"random": random, "correlation": [["X", "Y", 0.6]], "failure": {"f": "X > Y"}}
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    grid = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    values = load_problem(content).physical(NO_DESIGN, grid)
    (xx, xy), (_, yy) = np.cov(values, aweights=np.outer(weights, weights).ravel(), bias=True)
    assert xy / np.sqrt(xx * yy) == pytest.approx(0.6, abs=1e-6)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (NORMAL | {"truncate": [5, 1]}, "X.truncate: the lower limit must come first"),
        (NORMAL | {"truncate": [5, 5]}, "X.truncate: .* no values within"),
        (NORMAL | {"truncate": [1e4, None]}, "no values within"),
        (NORMAL | {"std": 0, "truncate": [31, None]}, "no values within"),
        ({"dist": "lognormal", "mean": 1, "cov": 1, "truncate": [None, 0]}, "no values within"),
        ({"dist": "uniform", "low": 0, "high": 1, "truncate": [1, 2]}, "no values within"),
        (NORMAL | {"truncate": 0}, r"a list such as \[0, null\]"),
        (NORMAL | {"max_of": 0}, "X.max_of: .* positive count"),
        (NORMAL | {"min_of": True}, "X.min_of: expected a number"),
        (NORMAL | {"fractile": [0.05, 3]}, "only one of 'mean' and 'fractile'"),
        ({"dist": "normal", "fractile": [355, 0.05], "cov": 0.1}, "probability comes first"),
        ({"dist": "normal", "fractile": [0.05, 355], "cov": 0.7}, "lower 'cov'"),
        ({"dist": "lognormal", "fractile": [0.05, -1], "std": 1}, "no lognormal variable has"),
        ({"dist": "uniform", "fractile": [0.05, 1], "high": 3}, "Give low, high instead"),
        (NORMAL | {"unit": ["m"]}, "X.unit: expected a label"),
    ],
)
def test_bad_entries_are_refused_with_their_place(entry, words):
    with pytest.raises(InputError, match=words):
        problem_of(entry)
