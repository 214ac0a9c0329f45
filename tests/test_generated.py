"""The generator's truths against plain NumPy, and a quick sample of its problems."""

import runpy
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from generator import FAMILIES, KINDS, family_of, kind_of, make_case
from judging import judge, solve_and_judge
from scipy import optimize, special

import rbo_dist

COMMAND = runpy.run_path(str(Path(__file__).parents[1] / "experiments/generated/run.py"))
SAMPLES, LEVEL = 100_000, 0.03
FUNCTIONS = {
    "max": lambda *terms: reduce(np.maximum, terms),
    "min": lambda *terms: reduce(np.minimum, terms),
    "where": np.where,
    "sqrt": np.sqrt,
}


def value(text, names):
    return eval(str(text).replace("^", "**"), FUNCTIONS | names)


def draw(entry, names, z, rng):
    """Only normals and lognormals are ever correlated, so only they are made from `z`."""
    if entry["dist"] == "uniform":
        return rng.uniform(entry["low"], entry["high"], SAMPLES)
    mean = value(entry["mean"], names)
    std = value(entry["std"], names) if "std" in entry else mean * entry.get("cov", 1)
    if entry["dist"] == "normal":
        return mean + std * z
    square = (std / mean) ** 2
    if entry["dist"] == "lognormal":
        return mean * np.exp(np.sqrt(np.log1p(square)) * z) / np.sqrt(1 + square)
    if entry["dist"] == "gumbel":
        return mean + std * (rng.gumbel(size=SAMPLES) - np.euler_gamma) * np.sqrt(6) / np.pi
    if entry["dist"] == "weibull":
        power = optimize.brentq(
            lambda p: special.gamma(1 + 2 * p) / special.gamma(1 + p) ** 2 - 1 - square, 1e-3, 2
        )
        return mean * rng.weibull(1 / power, SAMPLES) / special.gamma(1 + power)
    return rng.gamma(1 / square, mean * square, SAMPLES)


def plain_monte_carlo(problem, names):
    """The probability that the target limits, straight from the problem's text."""
    rng, random = np.random.default_rng(0), problem["random"]
    order, matrix = list(random), np.eye(len(random))
    for a, b, rho in problem.get("correlation", []):
        if random[a]["dist"] == "lognormal":
            covs = np.array([random[a]["cov"], random[b]["cov"]])
            rho = np.log1p(rho * covs.prod()) / np.sqrt(np.log1p(covs**2).prod())
        matrix[order.index(a), order.index(b)] = matrix[order.index(b), order.index(a)] = rho
    normals = np.linalg.cholesky(matrix) @ rng.standard_normal((len(order), SAMPLES))
    names = names | {n: draw(random[n], names, z, rng) for n, z in zip(order, normals, strict=True)}
    modes, target = problem["failure"], problem.get("target", {})
    cut_sets = problem.get("cut_sets", [[mode] for mode in modes])

    def system(values):
        return np.max([np.min([values[mode] for mode in cut], axis=0) for cut in cut_sets], axis=0)

    if "buffered_pf" not in target:
        fails = {mode: value(text, names) for mode, text in modes.items()}
        return max(map(np.mean, fails.values())) if "each" in target else system(fails).mean()
    margins = {}
    for mode, text in modes.items():
        left, sign, right = text.rpartition(next(s for s in (" > ", " <= ", " < ") if s in text))
        margins[mode] = (value(left, names) - value(right, names)) * (1 if ">" in sign else -1)
    return np.mean(np.cumsum(np.sort(system(margins))[::-1]) > 0)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_truths_agree_with_plain_monte_carlo(family):
    for index in COMMAND["chosen_indices"](4, "", family):
        case = make_case(0, index, LEVEL)
        truth, expected = case.truth, case.truth.pf
        design = dict(zip(case.problem.get("design", ()), truth.optimum, strict=True))
        if design:
            expected = truth.probability(np.array(truth.optimum))
            assert expected == pytest.approx(LEVEL, rel=1e-3)
            assert value(case.problem["cost"], design) == pytest.approx(truth.cost)
        # A buffered probability has up to twice the variance of a plain one.
        error = np.sqrt(2 * expected / SAMPLES)
        assert plain_monte_carlo(case.problem, design) == pytest.approx(expected, abs=3.5 * error)


@pytest.mark.parametrize("kind", KINDS)
def test_one_problem_of_each_family_is_solved(kind):
    indices = COMMAND["chosen_indices"](len(KINDS[kind]), kind, "")
    assert {family_of(index) for index in indices} == KINDS[kind].keys()
    verdicts = [solve_and_judge(0, index) for index in indices]
    assert [str(verdict) for verdict in verdicts if not verdict.is_right] == []


def test_a_wrong_answer_is_called_wrong():
    estimate, design = make_case(0, 0, LEVEL), make_case(0, 1, LEVEL)
    assert (kind_of(0), kind_of(1)) == ("estimate", "design")
    result = rbo_dist.solve(estimate.problem)
    high = replace(result, pf=1.21 * estimate.truth.pf, pf_low=1.1 * estimate.truth.pf)
    assert (judge(estimate, high).is_wrong, judge(estimate, high).holds) == (True, False)
    assert not judge(estimate, replace(high, status="not_converged")).is_wrong
    (best,), cost = design.truth.optimum, design.truth.cost
    for size, price, is_wrong in [(1, 1, False), (1, 1.011, True), (0.97, 1, True)]:
        answer = replace(result, design={"x1": size * best}, cost=price * cost)
        assert judge(design, answer).is_wrong == is_wrong


def test_a_dumped_problem_gives_the_same_answer(capsys):
    assert COMMAND["main"](["seed=3", "only=8", "dump=case.yaml"]) == 0
    COMMAND["main"](["seed=3", "only=8"])
    result = rbo_dist.solve("case.yaml", seed=make_case(3, 8).run_seed)
    assert f"pf {result.pf:.4g} " in capsys.readouterr().out
