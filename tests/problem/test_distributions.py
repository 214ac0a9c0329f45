from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from systems import STANDARD, bar, normal

from rbo_dist import estimate_failure, load_problem
from rbo_dist.problem.dependence import nataf
from rbo_dist.problem.distributions import families
from rbo_dist.sampling.evaluator import Evaluator

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(80)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
NO_DESIGN = np.empty(0)


def values_of(entry, u):
    problem = load_problem({"random": {"X": entry}, "failure": {"f": "X > 1"}})
    return problem.physical(NO_DESIGN, np.atleast_2d(u))[0]


@given(
    st.sampled_from(["normal", "lognormal", "gumbel", "weibull", "gamma"]),
    st.floats(1e-3, 1e6),
    st.floats(0.02, 0.9),
    st.booleans(),
)
def test_a_variable_has_the_moments_it_was_given(name, mean, cov, by_std):
    spread = {"std": mean * cov} if by_std else {"cov": cov}
    values = values_of({"dist": name, "mean": mean, **spread}, NODES)
    assert WEIGHTS @ values == pytest.approx(mean, rel=1e-6)
    assert np.sqrt(WEIGHTS @ (values - mean) ** 2) == pytest.approx(mean * cov, rel=1e-5)


@pytest.mark.parametrize(
    ("entry", "reference"),
    [
        ({"dist": "normal", "mean": -2, "cov": 0.1}, stats.norm(-2, 0.2)),
        ({"dist": "exponential", "mean": 3}, stats.expon(0, 3)),
        ({"dist": "uniform", "low": 2, "high": 5}, stats.uniform(2, 3)),
        ({"dist": "scipy.beta", "a": 2, "b": 5, "scale": 4}, stats.beta(2, 5, 0, 4)),
        ({"dist": "scipy.t", "df": 4, "loc": 1}, stats.t(4, 1)),
    ],
)
def test_quantiles_match_scipy(entry, reference):
    u = np.array([-4.0, -1.0, 0.0, 0.5, 4.0])
    assert values_of(entry, u) == pytest.approx(reference.ppf(stats.norm.cdf(u)), rel=1e-8)


def test_a_new_family_is_one_function(monkeypatch):
    monkeypatch.setitem(families.FAMILIES, "logistic", None)  # removed again afterwards

    @families.family("mean", "std")
    def logistic(given):
        return given.marginal("logistic", location="mean", scale="std * sqrt(3) / pi")

    problem = bar(
        random={"S": {"dist": "logistic", "mean": "r/4", "cov": 0.2}}, failure={"f": "S > 8"}
    )
    found = estimate_failure(problem, "form", design={"r": 12})
    assert found.pf == pytest.approx(stats.logistic(3, 0.6 * np.sqrt(3) / np.pi).sf(8), rel=1e-5)


def test_the_far_upper_tail_keeps_its_digits():
    entry = {"dist": "gumbel", "mean": 0.16, "std": 0.064}
    assert values_of(entry, [9.41259]) == pytest.approx([2.5], rel=1e-5)


@pytest.mark.parametrize("wanted", [-0.4, 0.3, 0.8])
@pytest.mark.parametrize(
    "other",
    [STANDARD, {"dist": "weibull", "mean": 2, "cov": 0.5}, {"dist": "exponential", "mean": 1}],
)
def test_correlations_are_those_of_the_variables_themselves(other, wanted):
    problem = load_problem(
        {
            "random": {"A": {"dist": "lognormal", "mean": 3, "cov": 0.6}, "B": other},
            "correlation": [["A", "B", wanted]],
            "failure": {"f": "A > B"},
        }
    )
    u = np.array(np.meshgrid(NODES, NODES)).reshape(2, -1)
    covariance = np.cov(problem.physical(NO_DESIGN, u), aweights=np.outer(WEIGHTS, WEIGHTS).ravel())
    assert covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) == pytest.approx(wanted, 1e-5)


@pytest.mark.parametrize("wanted", [-0.5, 0.3, 0.85])
@pytest.mark.parametrize("other", ["normal", "lognormal"])
def test_closed_forms_agree_with_the_root_search_that_a_model_keeps(other, wanted):
    Path("own.py").write_text("def f(A, B): return {'y': A - B}")
    random = {"A": {"dist": "lognormal", "mean": 3, "cov": 0.6}}
    content = {
        "random": random | {"B": {"dist": other, "mean": 2, "cov": 0.2}},
        "correlation": [["A", "B", wanted]],
    }
    model = {"model": {"python": "own.py:f", "outputs": ["y"]}, "failure": {"f": "y > 0"}}
    (formulas,), (modelled,) = (
        load_problem(content | own).formulas.groups for own in ({"failure": {"f": "A > B"}}, model)
    )
    shapes = np.sqrt(np.log1p([0.36, 0.04]))[: len(formulas.shape_nodes)].tolist()
    assert formulas.factor(shapes) == pytest.approx(modelled.factor(shapes), abs=1e-12)
    forms = [marginal.form for marginal in modelled.marginals]
    pair = (forms[0], (shapes[0],)), (forms[1], (*shapes[1:],))
    assert modelled.factor(shapes)[1, 0] == nataf._normal_correlation(*pair, wanted)


@pytest.mark.parametrize("name", ["normal", "lognormal", "gumbel", "weibull", "gamma"])
def test_gradients_follow_the_design_through_parameters_and_correlations(name):
    problem = load_problem(
        {
            "design": {"m": {"bounds": [4, 6]}, "s": {"bounds": [0.5, 1.5]}},
            "random": {"S": normal(3, 1), "R": {"dist": name, "mean": "m", "std": "s"}},
            "correlation": [["S", "R", 0.4]],
            "failure": {"f": "S*s > R^2"},
        }
    )
    evaluator, point = Evaluator(problem), np.array([0.8, -1.3, 5.0, 1.1])

    def limit_state(z):
        return evaluator.limit_states(z[2:], z[:2, None])[0, 0]

    differences = [
        (limit_state(point + h) - limit_state(point - h)) / 2e-5 for h in 1e-5 * np.eye(4)
    ]
    _, gradients = evaluator.gradients(point[2:], point[:2, None], by_design=True)
    assert gradients[0, 0] == pytest.approx(differences, rel=1e-5)
