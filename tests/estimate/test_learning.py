"""Estimates of costly models by active learning, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import stats
from systems import STANDARD, bar, normal, normal_buffered_pf, standard_normals

from rbo_dist import estimate_failure

N = stats.norm
GRID = N.ppf((np.arange(100_000) + 0.5) / 100_000)


@pytest.fixture(autouse=True)
def unexplained(monkeypatch):
    """Design points take time, and no test here reads them."""
    monkeypatch.setattr("rbo_dist.study.run.explain", lambda *_: {})


def estimate(function, failure="y > 3", keys=None, method="estimate", size=2, **model):
    def respond(**u):
        return {"y": function(*(u[name] for name in sorted(u)))}

    model = {"python": respond, "outputs": ["y"], "vectorized": False} | model
    problem = {"random": standard_normals(size), "model": model, "failure": {"fails": failure}}
    return estimate_failure(problem, method, **keys or {})


def holds(result, truth):
    return result.pf_low <= truth <= result.pf_high


def jitter(*u):
    """Uniform, and the same whenever the point is."""
    return np.random.default_rng(np.frombuffer(np.array(u).tobytes(), np.uint32)).random()


def test_four_regions_are_found_in_under_a_hundred_calls():
    def branches(a, b):
        return min(3 + 0.1 * (a - b) ** 2 - abs(a + b) / 2**0.5, 6 / 2**0.5 - abs(a - b))

    truth = 2 * N.sf(3) + np.mean(2 * N.sf(3 + 0.2 * GRID**2) * (abs(GRID) < 3))
    result = estimate(branches, "y < 0")
    assert (result.status, holds(result, truth)) == ("converged", True)
    assert result.pf == pytest.approx(truth, rel=0.07)
    assert result.dataset["model_calls"] < 100


def test_a_margin_that_no_first_call_sees_fail_is_not_taken_for_positive():
    result = estimate(lambda a, b: np.exp(-0.3 * (a + b) / 2**0.5) - np.exp(-0.3 * 6), "y < 0")
    assert (result.dataset["call_outputs"][:12] > 0).all()
    assert (result.pf, holds(result, N.sf(6))) == (pytest.approx(N.sf(6), rel=0.07), True)


def test_a_parallel_system_of_an_output_and_an_exact_formula():
    problem = {
        "random": dict.fromkeys("abc", STANDARD),
        "model": {"python": lambda a, b: {"y": np.sinh(a + b)}, "outputs": ["y"], "costly": True},
        "failure": {"learned": f"y^2 > {np.sinh(3) ** 2}", "exact": "c > 2", "alone": "c < -3.5"},
        "cut_sets": [["learned", "exact"], ["alone"]],
    }
    both, alone = 2 * N.sf(3 / 2**0.5) * N.sf(2), N.sf(3.5)
    result = estimate_failure(problem)
    assert (result.pf, holds(result, both + alone)) == (pytest.approx(both + alone, rel=0.07), True)
    assert result.cut_set_shares["alone"] == pytest.approx(alone / (both + alone), abs=0.03)


def test_three_of_five_elements_of_a_vector():
    model = {
        "python": lambda u: {"y": np.exp(u / 4)},
        "outputs": {"y": {"size": 5}},
        "costly": True,
    }
    problem = {"random": {"u": STANDARD | {"size": 5}}, "model": model}
    problem |= {"failure": {"f": "y > exp(0.5)"}, "cut_sets": [{"at_least": 3, "of": ["f"]}]}
    result = estimate_failure(problem)
    assert result.pf == pytest.approx(stats.binom.sf(2, 5, N.sf(2)), rel=0.07)


def test_the_method_estimates_a_given_design_with_its_buffered_probability():
    model = {"python": lambda S, r: {"y": S / r}, "outputs": ["y"], "costly": True}
    problem = bar(model=model, failure={"breaks": "y > 1"})
    result = estimate_failure(problem, "active_learning", design={"r": 17})
    assert (result.design, result.check) == ({"r": 17}, "met")
    assert result.buffered_pf == pytest.approx(normal_buffered_pf(3.5), rel=0.05)


def test_correlated_and_discrete_variables_enter_through_the_inputs():
    lanes = {"dist": "discrete", "values": [1, 2, 3], "probabilities": [0.7, 0.25, 0.05]}
    problem = {
        "random": {"A": normal(1, 0.2), "B": normal(1, 0.2), "n": lanes},
        "correlation": [["A", "B", 0.5]],
        "model": {"python": lambda A, B, n: {"y": n * (A + B)}, "outputs": ["y"], "costly": True},
        "failure": {"fails": "y > 8"},
    }
    truth = N.sf((8 / np.arange(1, 4) - 2) / (0.2 * 3**0.5)) @ lanes["probabilities"]
    assert estimate_failure(problem).pf == pytest.approx(truth, rel=0.07)


def test_a_model_with_few_distinct_inputs_is_called_once_at_each():
    lanes = {"dist": "discrete", "values": [1, 2, 3], "probabilities": [0.7, 0.25, 0.05]}
    problem = {
        "random": {"n": lanes, "R": normal(12, 1)},
        "model": {"python": lambda n: {"y": n**2}, "outputs": ["y"], "costly": True},
        "failure": {"fails": "y > R"},
    }
    result = estimate_failure(problem)
    assert (result.status, result.dataset["model_calls"]) == ("converged", 3)
    assert result.pf == pytest.approx(0.05 * N.sf(3), rel=0.05)


def test_rows_of_data_keep_their_own_error():
    rows = np.random.default_rng(0).normal(size=(5000, 2))
    np.save("rows.npy", rows)
    problem = {
        "data": {"file": "rows.npy", "columns": ["a", "b"]},
        "model": {"python": lambda a, b: {"y": a + np.sin(b)}, "outputs": ["y"], "costly": True},
        "failure": {"fails": "y > 2.5"},
    }
    failing = np.sum(rows[:, 0] + np.sin(rows[:, 1]) > 2.5)
    result = estimate_failure(problem)
    assert result.pf == pytest.approx(failing / 5000, rel=0.03)
    assert result.pf_high > (failing + 1.9 * failing**0.5) / 5000
    assert result.dataset["model_calls"] < 70


def test_a_jump_gives_an_interval_that_holds():
    result = estimate(lambda a, b: a + (b > 1), "y > 4", budget=100)
    assert holds(result, N.sf(4) * N.cdf(1) + N.sf(3) * N.sf(1))


def test_noise_ends_the_learning_early_with_an_interval_that_holds():
    result = estimate(lambda a, b: a + 0.2 * N.ppf(jitter(a, b)))
    assert (result.status, "scatter" in result.message) == ("not_converged", True)
    assert holds(result, N.sf(3))
    assert holds(result, N.sf(3 / 1.04**0.5))
    assert result.dataset["model_calls"] < 150


def test_a_region_of_crashes_counts_as_failure():
    result = estimate(lambda a, b: a if b > -2.8 else np.nan, on_error="failure")
    assert holds(result, 1 - N.cdf(3) * N.cdf(2.8))
    assert result.pf_high < 2 * result.pf_low


def test_crashes_at_random_are_never_called_convergence():
    result = estimate(lambda a, b: a if jitter(a, b) > 0.15 else np.nan, on_error="failure")
    assert (result.status, holds(result, 0.15)) == ("not_converged", True)


def test_a_lone_crash_far_from_failure_is_not_taken_for_a_region():
    calls = []

    def once(a, b):
        calls.append(a)
        return np.nan if len(calls) == 3 else a

    result = estimate(once, on_error="failure")
    assert (result.status, result.pf_high > 0.02) == ("not_converged", True)


def test_a_crash_stops_the_run_unless_it_counts_as_failure():
    result = estimate(lambda a, b: a if b > -2.8 else np.nan)
    assert (result.status, "on_error: failure" in result.message) == ("failed", True)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a, b: float(a > 5), "same outputs"),
        (lambda a, b: np.tanh(a), "No failure was found"),
    ],
)
def test_a_model_that_never_comes_near_failure_is_not_convergence(function, words):
    result = estimate(function, "y > 1.5")
    assert (result.status, words in result.message) == ("not_converged", True)


def test_the_check_shows_a_surrogate_that_is_sure_and_wrong():
    """The model changes once the learning has ended, which only fresh calls can show."""
    calls = []

    def drifting(a, b):
        calls.append(a)
        return a + 0.5 * (len(calls) > learned)

    learned = np.inf
    learned = len(estimate(drifting).dataset["call_role"]) - 20
    calls.clear()
    result = estimate(drifting, budget=learned + 20)
    assert (result.status, holds(result, N.sf(2.5))) == ("not_converged", True)


def test_calls_come_in_whole_batches():
    sizes = []

    def respond(a, b):
        sizes.append(len(a))
        return {"y": a + 0.1 * b**2}

    model = {"python": respond, "outputs": ["y"], "costly": True}
    problem = {"random": dict.fromkeys("ab", STANDARD), "model": model, "failure": {"f": "y > 3"}}
    result = estimate_failure(problem, "active_learning", options={"batch": 9})
    assert {size % 9 for size in sizes} == {0}
    assert result.pf == pytest.approx(N.sf(3 - 0.1 * GRID**2).mean(), rel=0.07)
