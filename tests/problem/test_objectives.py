"""Reading `pf`, `beta` and `mean(...)`, and the means' values against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rbo_dist import InputError, load_problem
from rbo_dist.errors import EvaluationError

NORMAL = {"dist": "normal", "mean": 0, "std": 1}
BASE = {
    "design": {"x": {"bounds": [0, 9], "start": 2}},
    "random": {
        "S": NORMAL,
        "Q": NORMAL,
        "T": {"dist": "lognormal", "mean": [1, 2, 3], "cov": 0.5, "size": 3},
    },
    "failure": {"f": "S > x"},
}


def problem(cost, **more):
    return load_problem(BASE | {"cost": cost} | more)


def excess(x):
    return stats.norm.pdf(x) - x * stats.norm.sf(x)


@pytest.mark.parametrize(
    ("cost", "value", "gradient", "tolerance"),
    [
        ("mean(max(S - x, 0))", excess(3), -stats.norm.sf(3), 3e-3),
        ("sum(mean(T*x))", 18, 6, 1e-5),
        ("mean((x*T[1] - mean(x*T[1]))^2)", 9, 6, 1e-4),
        ("mean(exp(x*S/3))", np.exp(0.5), np.exp(0.5) / 3, 1e-4),
        ("mean(where(S > x, 1, 0))", stats.norm.sf(3), -stats.norm.pdf(3), 3e-3),
        ("mean(sqrt(S + 6)^2*x)", 18, 6, 1e-6),  # undefined only at a chance of 1e-9
    ],
)
def test_a_mean_and_its_gradient_agree_with_the_closed_form(cost, value, gradient, tolerance):
    own, x = problem(cost), np.array([3.0])
    assert own.cost(x) == pytest.approx(value, rel=tolerance)
    assert own.cost_gradient(x)[0] == pytest.approx(gradient, rel=tolerance)


@given(st.floats(-0.9, 0.9), st.floats(0.5, 3))
def test_a_mean_follows_the_correlation_and_the_design(rho, x):
    random = {"S": NORMAL, "Q": {"dist": "normal", "mean": "x", "std": "x"}}
    own = problem("mean(S*Q + Q^2)", random=random, correlation=[["S", "Q", round(rho, 1)]])
    assert own.cost(np.array([x])) == pytest.approx(round(rho, 1) * x + 2 * x**2, abs=2e-3 * x)


def test_a_mean_takes_arrays_of_designs():
    own, designs = problem("mean(max(S - x, 0))"), np.array([0.5, 1.0, 2.0])
    (values,) = own.formulas.graph.evaluate([own.cost_node], {own.formulas.design["x"]: designs})
    assert values == pytest.approx(excess(designs), rel=1e-3)


def test_a_mean_that_is_undefined_at_likely_values_has_no_value():
    with pytest.raises(EvaluationError, match="not a finite number"):
        problem("mean(sqrt(S + x))").cost(np.array([2.0]))


def test_a_model_and_data_may_serve_means_alone(tmp_path):
    (tmp_path / "d.csv").write_text("D,w\n1,1\n2,1\n6,2\n")
    own = problem(
        "mean(y)",
        data={"file": "d.csv", "columns": ["D"], "weight": "w"},
        model={"python": lambda x, D, Q: {"y": (x * D + Q) ** 2}, "outputs": ["y"]},
    )
    assert own.model is None
    assert not own.has_data
    assert len(own.attachments) == 2
    assert own.cost(np.array([2.0])) == pytest.approx(4 * 77 / 4 + 1, rel=1e-3)
    assert own.cost_gradient(np.array([2.0]))[0] == pytest.approx(77, rel=1e-3)


def test_the_cost_reaches_pf_and_beta_through_definitions():
    own = problem("x + loss", define={"loss": "(100 + x)*pf", "unused": "beta"})
    assert [*own.objective.risk_nodes] == ["pf"]
    assert own.cost(np.array([2.0]), pf=0.01) == pytest.approx(3.02)
    with pytest.raises(EvaluationError, match="pf=1e-4"):
        own.cost(np.array([2.0]))


def test_a_name_of_the_file_wins():
    own = problem("x*beta + pf + mean*mean(T[0])", constants={"beta": 3, "pf": 5, "mean": 7})
    assert not own.has_risk_cost
    assert own.cost(np.array([2.0])) == pytest.approx(18)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constraints": ["pf <= 1e-3"]}, "constraints.*give a 'target'"),
        ({"failure": {"f": "S > x*b"}, "define": {"b": "2*beta"}}, r"failure.f.*beta \(through b"),
        ({"failure": {"f": "S > x*mean(T[0])"}}, "failure.f.*takes a mean"),
        ({"constants": {"m": "mean(S)"}}, "constants.m.*takes a mean"),
        ({"cost": "x + mean(S) + Q"}, r"cost.*as in mean\(Q\)"),
        ({"cost": "mean(T)"}, "must be one number"),
        ({"cost": "mean(S > x)"}, "where"),
        ({"cost": "mean(S, Q)"}, "one quantity"),
        ({"cost": "mean([x, 2*x])"}, r"sum\(...\)/2"),
    ],
)
def test_a_misplaced_risk_or_mean_is_refused_with_a_remedy(changes, words):
    with pytest.raises(InputError, match=words):
        load_problem(BASE | {"cost": "x"} | changes)


WEIGHTS, MATRIX = np.array([1.0, 2.0, 3.0]), np.array([[1.0, 0, 2], [0, -1, 1]])


@pytest.mark.parametrize(
    "cost",
    [
        lambda A: np.sum(WEIGHTS * A**2),
        lambda A: WEIGHTS @ A + np.dot(A, A) + A.dot(WEIGHTS),
        lambda A: A[0] * A[1:].sum() + (A * A)[2] + A[..., 1],
        lambda A: np.max(MATRIX @ A) + np.prod(A[[0, 2]]) + np.min(A, axis=-1),
        lambda A: np.linalg.norm(A) + sum(A[i] for i in range(3)) + np.sum([A[0], A[2]]),
    ],
)
def test_a_function_of_vectors_is_read_as_numpy_computes_it(cost):
    design = {"A": {"bounds": [0, 9], "size": 3}}
    own = problem(cost, design=design, failure={"f": lambda T, A: T > A})
    x = np.array([1.5, 2.0, 4.0])
    assert own.cost(x) == pytest.approx(cost(x))
    assert len(own.mode_names) == 3


def test_a_function_may_use_columns_pf_and_means():
    own = problem(
        lambda beam, pf, T: beam.mass + beam["W"] + 100 * pf + np.mean(T[2]),
        design={"beam": {"catalogue": {"a": {"W": 2, "mass": 5}, "b": {"W": 3, "mass": 7}}}},
        failure={"f": lambda S, beam: beam.W < S},
    )
    assert own.cost(np.array([1.0]), pf=0.01) == pytest.approx(14)


@pytest.mark.parametrize(
    ("cost", "words"), [(lambda x: sum(x), "np.sum"), (lambda x: len(x), "write the number")]
)
def test_a_function_that_needs_a_vectors_size_is_refused(cost, words):
    with pytest.raises(InputError, match=words):
        problem(cost)
