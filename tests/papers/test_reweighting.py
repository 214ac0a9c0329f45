import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from systems import normal

from rbo_dist import load_problem
from rbo_dist.errors import EvaluationError
from rbo_dist.papers.double_loop.reweighting import Reweighting, reweighting_obstacle

CENTER = np.array([10.0, 2.0])
BY_MOMENTS = ("normal", "lognormal", "gumbel", "weibull", "gamma")
MOVING = {
    **{name: {"dist": name, "mean": "m", "std": "s"} for name in BY_MOMENTS},
    "cov": {"dist": "normal", "mean": "m", "cov": "s/10"},
    "exponential": {"dist": "exponential", "mean": "m + s"},
    "beta": {"dist": "scipy.beta", "a": "m", "b": "2*s", "scale": 15},
    "centred": {"dist": "scipy.norm", "scale": "m + s"},
    "truncated": {
        "dist": "scipy.truncnorm",
        "a": "(7-m)/s",
        "b": "(14-m)/s",
        "loc": "m",
        "scale": "s",
    },
}


def problem_with(variable, **more):
    return load_problem(
        {
            "design": {"m": {"bounds": [8, 12]}, "s": {"bounds": [1, 3]}},
            "random": {
                "Y": {"dist": "gumbel", "mean": 5, "std": 1},
                "X": variable,
                "Z": normal("m", 1),
            },
            "failure": {"breaks": "Y > X"},
            **more,
        }
    )


def reweighting(problem, u):
    return Reweighting(problem, problem.events[0], CENTER, u)


def density_by_jacobian(problem, x, values):
    """Inverts the problem's own map by Newton's method, and changes variables numerically."""
    u, step = np.zeros_like(values), 1e-6
    for _ in range(40):
        columns = [
            problem.physical(x, u + shift[:, None]) - problem.physical(x, u - shift[:, None])
            for shift in step * np.eye(len(u))
        ]
        jacobians = np.transpose(columns, (2, 1, 0)) / (2 * step)
        miss = (values - problem.physical(x, u)).T[..., None]
        change = np.linalg.solve(jacobians, miss)[..., 0].T
        u += np.clip(change, -0.5, 0.5)
        if np.abs(change).max() < 1e-9:
            break
    return stats.norm.logpdf(u).sum(axis=0) - np.linalg.slogdet(jacobians)[1]


@pytest.mark.parametrize("correlation", [[], [["X", "Y", 0.5], ["X", "Z", 0.3]]])
@pytest.mark.parametrize("name", MOVING)
def test_ratios_match_a_change_of_variables(name, correlation):
    problem = problem_with(MOVING[name], correlation=correlation)
    assert reweighting_obstacle(problem) is None
    u = np.random.default_rng(0).uniform(-2, 2, (2, 6))
    values, other = problem.physical(CENTER, u), np.array([10.4, 2.2])
    truth = density_by_jacobian(problem, other, values) - density_by_jacobian(
        problem, CENTER, values
    )
    assert reweighting(problem, u).log_ratios(other[None])[0] == pytest.approx(truth, abs=1e-5)


@given(st.floats(8, 12), st.floats(1, 3))
def test_normal_ratios_and_scores_have_their_closed_forms(mean, std):
    problem, u = problem_with(MOVING["normal"]), np.array([[0.0, 1, -1], [-3.0, 0.5, 2]])
    samples, values = reweighting(problem, u), 10 + 2 * u[1]
    truth = stats.norm.logpdf(values, mean, std) - stats.norm.logpdf(values, 10, 2)
    assert samples.log_ratios(np.array([[mean, std]]))[0] == pytest.approx(truth, abs=1e-10)
    assert samples.scores() == pytest.approx(np.array([u[1], u[1] ** 2 - 1]) / 2, abs=1e-6)


def test_scores_give_the_gradient_of_a_probability():
    problem = problem_with({"dist": "exponential", "mean": "m"}, failure={"breaks": "X < 3"})
    u = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[None]
    failed = u[:, problem.physical(CENTER, u)[0] < 3]
    gradient = reweighting(problem, failed).scores().sum(axis=1) / u.shape[1]
    assert gradient == pytest.approx([-0.03 * np.exp(-0.3), 0], abs=1e-5)


@pytest.mark.parametrize(
    ("variable", "more", "words"),
    [
        (MOVING["normal"], {"failure": {"breaks": "Y > s*X"}}, "'s' enters failure mode 'breaks'"),
        (normal(1, 1), {"define": {"k": "2*m"}, "failure": {"f": "X > k"}}, "'m' enters"),
        ({"dist": "uniform", "low": 0, "high": "m"}, {}, "range of values that 'X'"),
        ({"dist": "scipy.expon", "loc": "s"}, {}, "range of values that 'X'"),
        ({"dist": "scipy.genextreme", "c": "s/10"}, {}, "range of values that 'X'"),
    ],
)
def test_obstacles_are_named(variable, more, words):
    assert words in reweighting_obstacle(problem_with(variable, **more))


def test_a_support_that_moves_only_in_a_corner_is_caught_when_it_is_reached():
    problem = problem_with({"dist": "uniform", "low": 0, "high": "max(m, 11.999)"})
    with pytest.raises(EvaluationError, match="method=dftr"):
        reweighting(problem, np.zeros((2, 1))).log_ratios(np.array([[12.0, 2.0]]))


def test_the_design_is_followed_through_a_users_model(tmp_path):
    code = tmp_path / "bar.py"
    code.write_text(
        "def by_sample(X, Y):\n    return {'g': Y - X}\n"
        "def by_design(m, Y):\n    return {'g': Y - m}\n"
    )
    by_sample, by_design = (
        problem_with(
            MOVING["normal"],
            model={"python": f"{code}:{name}", "outputs": ["g"]},
            failure={"breaks": "g > 0"},
        )
        for name in ("by_sample", "by_design")
    )
    assert "'m' enters" in reweighting_obstacle(by_design)
    assert reweighting_obstacle(by_sample) is None
    assert reweighting(by_sample, np.full((2, 1), 3.0)).scores()[:, 0] == pytest.approx([1.5, 4])
