"""What a `Job` gives a method, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from systems import bar, normal, normal_buffered_pf, standard_normals

import rbo_dist
from rbo_dist import Outcome, estimator


def asked(problem, question, **keys):
    """The answer to a function of the job, and the run's result."""
    answers = []

    @estimator
    def ask(job):
        answers.append(question(job))
        return Outcome(status="not_converged")

    result = rbo_dist.estimate_failure(problem, ask, **keys)
    assert result.status == "not_converged", result.message
    return answers[0], result


@pytest.mark.parametrize(
    ("target", "probability"),
    [({"pf": 0.01}, 0.01), ({"buffered_pf": 0.02}, 0.02), ({"beta": 2}, stats.norm.sf(2))],
)
def test_the_design_space_and_the_target(target, probability):
    design = {"r": {"bounds": [5, 40], "start": 7}, "a": {"bounds": [-1, 2]}}
    problem = bar(design=design, cost="r*a", constraints=["r <= 9*a", "a == 1"], target=target)
    job, _ = asked(problem, lambda job: job)
    assert np.array([job.lower, job.upper, job.start]).tolist() == [[5, -1], [40, 2], [7, 0.5]]
    assert (job.target, job.target_kind) == (pytest.approx(probability), next(iter(target)))
    assert (job.dimension, job.cost([10, 1.5])) == (1, 15)
    np.testing.assert_array_equal(np.sort(job.constraints([10, 1.5])), [-3.5, -0.5, 0.5])


def test_the_limit_state_is_the_systems_and_each_row_counts():
    problem = {
        "random": standard_normals(3),
        "failure": {"a": "u1 > 1", "b": "u2 < -1", "c": "u3 > 2"},
        "cut_sets": [["a", "b"], ["c"]],
    }
    u = np.random.default_rng(0).normal(size=(50, 3))
    (rows, one), result = asked(
        problem, lambda job: (job.limit_state(job.start, u), job.limit_state([], u[0]))
    )
    expected = np.maximum(np.minimum(u[:, 0] - 1, -1 - u[:, 1]), u[:, 2] - 2)
    np.testing.assert_allclose(rows, expected)
    assert (one, result.evaluations) == (rows[0], 51)


def test_estimates_share_their_samples_and_hold_the_truth():
    designs = [14, 14, 14.001]
    (first, again, safer), result = asked(bar(), lambda job: [*map(job.estimate, designs)])
    assert first == again
    assert 0 < first.buffered_pf - safer.buffered_pf < 2e-4
    assert first.pf_low < stats.norm.sf(2) < first.pf_high
    assert first.buffered_pf_low < normal_buffered_pf(2) < first.buffered_pf_high
    assert (result.passes, result.evaluations) == (3, 3 * 39_600)


def test_the_generator_follows_the_seed_and_goes_on():
    def draws(seed):
        return asked(bar(), lambda job: (job.rng.random(), job.rng.random()), seed=seed)[0]

    assert draws(1) == draws(1)
    assert len({*draws(1), *draws(2)}) == 4


def test_rows_of_data_serve_estimates_but_have_no_normals():
    loads = np.random.default_rng(1).normal(10, 2, 3000)
    np.save("loads.npy", loads)
    problem = bar(random={}, data={"file": "loads.npy", "columns": ["S"]})
    found, _ = asked(problem, lambda job: job.estimate([13]))
    assert found.pf == np.mean(loads > 13)
    method = estimator(lambda job: job.limit_state(job.start, [[0.0]]))
    assert "rows of data" in rbo_dist.estimate_failure(problem, method).message


def test_a_costly_model_is_counted_and_held_to_its_budget():
    model = {"python": lambda S, r: {"gap": S - r}, "outputs": ["gap"], "vectorized": False}
    problem = bar(model=model | {"budget": 30}, failure={"breaks": "gap > 0"})
    u = np.linspace(-1, 1, 20)[:, None]
    values, result = asked(problem, lambda job: [job.limit_state([9], u) for _ in range(2)])
    np.testing.assert_allclose(values[1], 1 + 2 * u[:, 0])
    assert (result.evaluations, result.dataset["model_calls"]) == (40, 20)
    greedy = estimator(lambda job: job.estimate(job.start))
    assert "Raise model.budget" in rbo_dist.estimate_failure(problem, greedy).message


def test_a_target_too_rare_for_plain_samples_is_not_attempted():
    problem = bar(random={"S": normal(10, 1)}, target={"pf": 1e-9})
    result = rbo_dist.estimate_failure(problem, estimator(lambda job: job.estimate(job.start)))
    assert (result.status, "samples=N" in result.message) == ("failed", True)
