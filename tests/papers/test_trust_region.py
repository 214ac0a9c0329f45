"""The three trust-region methods and their baseline, against closed forms and quadrature."""

import csv
import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from systems import called, normal

from rbo_dist import InputError, load_problem, solve
from rbo_dist.method import Job
from rbo_dist.papers.double_loop.inner_loop import InnerLoop, Sampling
from rbo_dist.papers.paper import load_paper
from rbo_dist.papers.trust_region import surrogate
from rbo_dist.papers.trust_region.nearby import Reweighted
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.shipped import EXPERIMENTS

EXACT = runpy.run_path(str(EXPERIMENTS / "dftr" / "exact.py"))
TRUE_COST = load_paper("dftr_ce").content["true_cost"]
METHODS = ("dftr", "dftr_reweighted", "dftr_ce", "score_function")
LEVEL = 0.02
SPREAD = np.sqrt(0.3**2 + 0.4**2 + 1)
NEEDED = 5 + stats.norm.isf(LEVEL) * SPREAD  # the least a + b that meets the target


def bars(a=(0, 10), b=(0, 10), **changes):
    """Two bars share a load. The optimum has a = 2 b, at a cost of 2/3 (a + b)^2."""
    return load_problem(
        {
            "design": {"a": {"bounds": list(a)}, "b": {"bounds": list(b)}},
            "random": {"A": normal("a", 0.3), "B": normal("b", 0.4), "S": normal(5, 1)},
            "cost": "a^2 + 2*b^2",
            "failure": {"breaks": "S > A + B"},
            "target": {"pf": LEVEL},
        }
        | changes
    )


def run(problem, method="dftr_ce", start=None, samples=None, seed=0, **options):
    """Without the check and the store. Gives the outcome and the evaluator with its counts."""
    x = problem.start if start is None else np.array(start, dtype=float)
    job = Job(problem, Evaluator(problem), x, (seed, 0), samples)
    return called(method, job, options), job.evaluator


def assert_optimal(problem, outcome, optimum, rel=0.02):
    assert outcome.status == "converged"
    assert problem.cost(outcome.x) == pytest.approx(optimum, rel=rel)
    for estimate, target in zip(outcome.estimates, problem.targets, strict=True):
        assert estimate.pf.value <= target.level


@pytest.mark.parametrize("start", [(2, 9), (0.5, 0.5)], ids=["safe", "failing"])
@pytest.mark.parametrize("method", METHODS)
def test_the_optimum_is_found_from_any_start(method, start):
    outcome, _ = run(bars(), method, start, samples=40_000 if method != "dftr_ce" else None)
    assert_optimal(bars(), outcome, 2 / 3 * NEEDED**2)
    assert stats.norm.sf((outcome.x.sum() - 5) / SPREAD) < 1.1 * LEVEL


CORRELATED = 5 + stats.norm.isf(LEVEL) * np.sqrt(SPREAD**2 + 0.12 + 0.18)
VARIANTS = {
    "equality": (bars(constraints=["a == b"]), 3 / 4 * NEEDED**2),
    "curved constraint": (bars(constraints=["a^2 <= 16"]), 16 + 2 * (NEEDED - 4) ** 2),
    "generous bounds": (bars(a=(0, 1000)), 2 / 3 * NEEDED**2),
    "correlated": (bars(correlation=[["A", "B", 0.5], ["A", "S", -0.3]]), 2 / 3 * CORRELATED**2),
    "vertex": (bars(cost="a + 2*b"), NEEDED),
    "cheapest corner is safe": (bars(a=(6, 9), b=(6, 9)), 108),
    "cheapest point is inside": (bars(cost="1 + (a-7)^2 + (b-8)^2"), 1),
    "series": (
        bars(failure={"one": "1e6*A < 4e6", "two": "1e-3*B < 4e-3"}, cost="a/0.3 + b/0.4"),
        4 / 0.3 + 4 / 0.4 + 2 * stats.norm.ppf(np.sqrt(1 - LEVEL)),
    ),
}


@pytest.mark.parametrize("case", VARIANTS)
def test_variants(case):
    problem, optimum = VARIANTS[case]
    outcome, _ = run(problem)
    assert_optimal(problem, outcome, optimum, rel=0.01)
    assert (problem.constraint_values(outcome.x)[0] < 1e-4).all()


def test_units_do_not_change_the_design():
    scaled = bars(
        a=(0, 1e5),
        random={"A": normal("a/1e4", 0.3), "B": normal("b", 0.4), "S": normal(5, 1)},
        cost="1e-9*((a/1e4)^2 + 2*b^2)",
        failure={"breaks": "1e6*S > 1e6*(A + B)"},
    )
    assert run(scaled)[0].x / [1e4, 1] == pytest.approx(run(bars())[0].x, rel=1e-3)


def test_a_lognormal_strength_with_a_rare_target():
    problem = bars(
        design={"m": {"bounds": [1, 50]}},
        random={"R": {"dist": "lognormal", "mean": "m", "cov": 0.2}},
        cost="m",
        failure={"breaks": "R < 2"},
        target={"pf": 1e-7},
    )
    shape = np.sqrt(np.log(1.04))
    optimum = 2 * np.exp(shape**2 / 2 + shape * stats.norm.isf(1e-7))
    assert_optimal(problem, run(problem)[0], optimum, rel=0.005)


@pytest.mark.parametrize("fit", ["log_pf", "pf"])
def test_plain_sampling_allows_the_design_in_the_limit_state(fit):
    problem = bars(failure={"breaks": "S > a + b"})
    optimum = 2 / 3 * (5 + stats.norm.isf(LEVEL)) ** 2
    assert_optimal(problem, run(problem, "dftr", fit=fit)[0], optimum)


@pytest.mark.parametrize("sigma", [0.01, 0.001])
def test_the_cantilever_from_off_its_diagonal(sigma):
    problem = load_problem("cantilever", {"constants.sigma": sigma})
    outcome, _ = run(problem, start=(2.5, 2.2))
    assert_optimal(problem, outcome, TRUE_COST["cantilever"][str(sigma)], rel=0.005)
    assert EXACT["cantilever_pf"](*outcome.x, sigma) < 1.1e-6


def test_where_reweighting_sees_no_gradient_new_passes_take_over():
    outcome, _ = run(load_problem("disk"))
    assert_optimal(load_problem("disk"), outcome, TRUE_COST["disk"]["1e-06"], rel=0.005)
    assert outcome.details["history_direct"].values.any()
    assert EXACT["disk_pf"](*outcome.x) < 1.1e-6


def test_earlier_passes_serve_later_surrogates():
    outcome, _ = run(load_problem("disk"))
    direct, passes = (outcome.details[f"history_{name}"].values for name in ("direct", "passes"))
    spent = np.diff(passes)[np.flatnonzero(direct[1:])]
    assert spent[0] >= 9  # eight for the surrogate, and the trial
    assert spent.min() == 4


def test_a_surrogate_from_changes_between_other_points_is_the_same_quadratic():
    def quadratic(z):
        return 2 * z[:, 0] - z[:, 1] + 3 * z[:, 0] * z[:, 1] + 0.5 * z[:, 1] ** 2

    steps, origins = np.random.default_rng(0).normal(size=(2, 9, 2))
    changes = quadratic(steps) - quadratic(origins)
    fit = surrogate.Surrogate.fit(steps, changes, np.zeros((9, 0)), origins)
    assert fit.coefficients == pytest.approx([2, -1, 0, 3, 0.5], abs=1e-9)


def test_the_baseline_does_not_call_noise_an_optimum():
    outcome, _ = run(load_problem("disk"), "score_function", (3.5, 0.25), samples=3000)
    assert outcome.status == "not_converged"
    assert "noisy" in outcome.message


def test_an_optimum_on_noisy_gradients_says_so():
    outcome, _ = run(load_problem("cantilever", {"target.pf": 0.1}), "dftr_reweighted")
    assert outcome.status == "converged"
    assert "a cheaper design may lie along the boundary" in outcome.message


def test_strict_acceptance_never_moves_to_a_design_above_the_target():
    above = {}
    for rule in ("strict", "tolerant"):
        histories = [run(bars(), "dftr_reweighted", seed=s, acceptance=rule)[0] for s in range(6)]
        accepted, pf = (
            np.concatenate([each.details[f"history_{name}"].values for each in histories])
            for name in ("accepted", "pf")
        )
        above[rule] = np.sum(pf[accepted == 1] > LEVEL)
    assert above["strict"] < above["tolerant"]


def test_reweighting_saves_passes():
    assert 5 * run(bars(), "dftr_reweighted")[1].passes < run(bars(), "dftr")[1].passes


@pytest.mark.parametrize("upper", [1, 3.3], ids=["always fails", "nearly there"])
@pytest.mark.parametrize("method", METHODS)
def test_a_target_out_of_reach_is_infeasible(method, upper):
    outcome, _ = run(bars(a=(0, upper), b=(0, upper)), method, samples=5000)
    assert outcome.status == "infeasible"
    assert outcome.x == pytest.approx([upper, upper], rel=0.01)
    assert "upper bound" in outcome.message


@pytest.mark.parametrize("method", METHODS)
def test_limits_are_never_convergence(method):
    outcome, _ = run(bars(), method, (1, 9), samples=10_000, max_iterations=1)
    assert outcome.status == "not_converged"
    assert "method.max_iterations" in outcome.message
    for budget in (10, 35_000):
        outcome, evaluator = run(bars(), method, (1, 9), samples=10_000, max_evaluations=budget)
        assert outcome.status == "not_converged"
        assert "method.max_evaluations" in outcome.message
        assert evaluator.evaluations <= budget
    assert run(bars(constraints=["a + b >= 30"]), method)[0].status == "infeasible"


def test_a_limit_state_too_flat_to_sample_is_not_called_safe():
    problem = bars(
        a=(5, 6), b=(5, 6), failure={"breaks": "where(S > A + B, 1, 0) > 0.5"}, target={"pf": 1e-8}
    )
    assert stats.norm.sf(5 / SPREAD) > 1e-8
    assert run(problem)[0].status == "not_converged"


@pytest.mark.parametrize(
    ("problem", "method", "keys", "words"),
    [
        (bars(failure={"f": "S > a + B"}), "dftr_ce", {}, "'a' enters.*method=dftr,"),
        (bars(failure={"f": "S > a + B"}), "score_function", {}, "'a' enters.*method=dftr,"),
        (bars(target={"buffered_pf": 0.01}), "dftr", {}, "method=sborm"),
        (bars(target={"beta": 3}), "dftr_ce", {}, "method=nested_form"),
        (bars(), "dftr_reweighted", {"samples": 100}, "at least 1,250.*method=dftr_ce"),
        (bars(), "dftr", {"options": {"points": 6}}, "method.points=9"),
        (bars(), "dftr", {"options": {"shrink": 1}}, "method.shrink"),
    ],
)
def test_refusals(problem, method, keys, words):
    with pytest.raises(InputError, match=words):
        solve(problem, method, **keys)


def test_chunks_do_not_change_the_answer():
    keys = {"samples": 3 * BLOCK, "check_samples": 1000}
    whole, split = (solve(bars(), "dftr_ce", chunk_size=size, **keys) for size in (None, BLOCK))
    assert (whole.design, whole.pf, whole.passes) == (split.design, split.pf, split.passes)


def test_reweighting_is_unbiased_when_there_are_more_failures_than_are_kept():
    problem, x, step = bars(), np.array([2.6, 2.6]), np.array([0.1, 0.1])
    job = Job(problem, Evaluator(problem), x, (0,))
    inner = InnerLoop(job, Sampling(Samples((0,), 10 * BLOCK), None, True, None))
    nearby = Reweighted(inner, inner.evaluate(x), [0])
    (changes,) = nearby.changes(np.array([x + step]), np.array([1.0]))
    truth = stats.norm.logsf(0.4 / SPREAD) - stats.norm.logsf(0.2 / SPREAD)
    assert changes.values[0] == pytest.approx(truth, abs=3 * np.linalg.norm(changes.noise))
    assert np.linalg.norm(changes.noise) < 0.005


@given(st.integers(1, 4), st.integers(0, 1000), st.sampled_from([-1.0, -0.01, 0.0]))
def test_surrogates_against_refits_and_finite_differences(size, seed, lower):
    generator, count = np.random.default_rng(seed), surrogate.advised_points(size) + 3
    steps = surrogate.draw_steps(generator, count, (np.full(size, lower), np.ones(size)))
    assert (steps >= lower).all()
    assert np.linalg.norm(steps, axis=1).max() <= 1 + 1e-12
    values, matrix = np.sin(steps.sum(axis=1)), surrogate.features(steps)
    fit = surrogate.Surrogate.fit(steps, values, 0.01 * np.eye(count))
    refits = [
        np.linalg.lstsq(np.delete(matrix, i, 0), np.delete(values, i))[0] for i in range(count)
    ]
    errors = np.sum(matrix * refits, axis=1) - values
    assert fit.left_out_error == pytest.approx(np.abs(errors).max(), rel=1e-5)
    gradient = optimize.approx_fprime(steps[0], lambda step: fit.cautious(step)[0])
    assert fit.cautious(steps[0])[1] == pytest.approx(gradient, abs=1e-4)


def test_the_papers_true_optima_are_those_of_the_quadrature():
    for sigma, design in load_paper("dftr").content["optimum"].items():
        assert design == pytest.approx(EXACT["cantilever_optimum"](float(sigma), 0.1)[0], rel=1e-5)
    for sigma, cost in TRUE_COST["cantilever"].items():
        assert cost == pytest.approx(EXACT["cantilever_optimum"](float(sigma), 1e-6)[1], rel=1e-5)
    for target, cost in TRUE_COST["disk"].items():
        assert cost == pytest.approx(EXACT["disk_optimum"](float(target))[1], rel=1e-5)


def store(command, paper, study, *changes):
    """Runs a study, cut short by `changes`, to where `report` looks for it."""
    keys = [f"study={study}", f"out=o/{paper}/{study}", "cluster=serial", *changes]
    assert command("run", *keys)[0] in (0, 3)


def scorecard(paper):
    text = Path("o", paper, "tables", "scorecard.csv").read_text()
    rows = list(csv.DictReader(text.splitlines()))
    assert all(row["why"] for row in rows if row["verdict"] != "agrees")
    return rows


def test_the_first_scorecard_covers_every_published_number(command):
    for study in ("dftr_cantilever", "dftr_log_fit"):
        store(command, "dftr", study, "repeats=1", "method.max_iterations=1", "check_samples=1000")
    assert command("report", "o")[0] == 0
    assert len(scorecard("dftr")) == 24


def test_the_second_scorecard_covers_every_published_number(command):
    short = ["samples=2000", "method.max_iterations=2", "check_samples=1000"]
    for study in ("disk", "disk_rare", "cantilever"):
        store(command, "dftr_ce", f"dftr_ce_{study}", "repeats=1", *short)
    grid = ["problem.design.w.start=2,2.2,2.5", "problem.design.t.start=2,2.2,2.5"]
    defaults = ["method.acceptance=tolerant", "method.grow=1.5", "method.shrink=0.7"]
    for study, changes in {
        "path": short,
        "boundary": ["samples=1000", *grid],
        "side_impact": ["repeats=1", "samples=4000", "check_samples=1000", *defaults],
        "side_impact_start": ["samples=1000", "method.max_levels=2"],
        "side_impact_score": ["samples=1000", "method.max_evaluations=1", "check_samples=1000"],
    }.items():
        store(command, "dftr_ce", f"dftr_ce_{study}", *changes)
    assert command("report", "o")[0] == 0
    rows = scorecard("dftr_ce")
    assert Counter(row["table"] for row in rows) == {"2": 12, "3": 12, "5": 18}
    (weight,) = (float(row["ours"]) for row in rows if row["item"] == "last iteration, weight")
    assert weight == pytest.approx(24.387, rel=0.001)
    assert Path("o/dftr_ce/figures/figure_2.png").stat().st_size > 10_000
