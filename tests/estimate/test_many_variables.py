"""Large problems: right answers from sparse fits and little memory."""

import tracemalloc

import numpy as np
import pytest
from scipy import special, stats
from systems import normal

from rbo_dist import load_problem, solve
from rbo_dist.estimate.adaptive_mixture import AdaptiveMixture
from rbo_dist.estimate.design_point.regions import find_regions
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.streams import BLOCK, Samples
from rbo_dist.sampling.summary import Request

NO_DESIGN = np.empty(0)


def sum_of(entry, size, relation, term="{}"):
    names = [f"L{i}" for i in range(size)]
    mode = f"{' + '.join(map(term.format, names))} {relation}"
    return load_problem({"random": dict.fromkeys(names, entry), "failure": {"f": mode}})


def in_series(size, beta):
    random = {f"{name}{i}": normal(0, 1) for i in range(size) for name in "SR"}
    modes = {f"m{i}": f"S{i} > R{i} + {beta}*sqrt(2)" for i in range(size)}
    return load_problem({"random": random, "failure": modes})


@pytest.mark.parametrize(("sign", "pf"), [(">", 1e-7), ("<", 1e-7), ("<", 1e-4), (">", 1e-3)])
def test_curvature_that_adds_up_over_many_variables_is_allowed_for(sign, pf):
    """The lower tails fail at the medians."""
    limit = (stats.gamma.isf if sign == ">" else stats.gamma.ppf)(pf, 400)
    result = solve(sum_of({"dist": "exponential", "mean": 1}, 400, f"{sign} {limit}"))
    assert result.status == "converged"
    assert result.pf == pytest.approx(pf, rel=0.15)


def test_a_long_series_system_is_estimated_and_fitted_sparsely():
    problem = in_series(100, 5.5)
    assert solve(problem).pf == pytest.approx(100 * stats.norm.sf(5.5), rel=0.15)
    regions = find_regions(Evaluator(problem), NO_DESIGN, np.random.default_rng(0))
    assert regions.radii == pytest.approx(np.full(100, 5.5), abs=0.03)
    adaptive = AdaptiveMixture.around(regions.points, regions.events, uses=regions.uses)
    u = Samples((0,), 8000, adaptive.proposal()).draw(problem.random_names)
    fails = (Evaluator(problem).limit_states(NO_DESIGN, u) > 0).any(axis=0)
    assert ((adaptive.refit(u, 1.0 * fails).fitted.means != 0).sum(axis=1) == 2).all()


def test_a_sparse_mixtures_weights_are_the_ratio_of_densities():
    random = np.random.default_rng(0)
    means, stds = np.diag(random.normal(0, 3, 80)), 1 + np.diag(random.uniform(-0.5, 1, 80))
    shares, u = random.dirichlet(np.ones(80)), random.normal(size=(5, 80))
    densities = stats.norm.logpdf(u[:, None], means, stds).sum(axis=2)
    expected = stats.norm.logpdf(u).sum(axis=1) - special.logsumexp(densities, axis=1, b=shares)
    assert ImportanceMixture(means, stds, shares).log_weights(u.T) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("term", "derivative"),
    [
        ("{0}^2*L0", None),
        ("where({0} > 0, sqrt({0}), 0)", lambda u: (u > 0) * 0.5 / np.sqrt(np.abs(u))),
        ("sqrt(max({0}, 0))", lambda u: (u > 0) * 0.5 / np.sqrt(np.abs(u))),
    ],
)
def test_a_long_sums_gradient_is_exact_also_beside_undefined_branches(term, derivative):
    u = np.random.default_rng(0).normal(size=(200, 3))
    expected = derivative(u) if derivative else 2 * u * u[0]
    expected[0] += 0 if derivative else (u**2).sum(axis=0)
    _, gradients = Evaluator(sum_of(normal(0, 1), 200, "> 1", term)).gradients(NO_DESIGN, u)
    assert pytest.approx(expected) == gradients[0].T


def test_a_wide_pass_agrees_with_numpy_and_holds_few_copies_of_a_block():
    problem = sum_of({"dist": "lognormal", "mean": 1, "cov": 0.3}, 600, "> 615")
    samples = Samples((0,), BLOCK + 5000, ImportanceMixture.single(np.full(600, 0.05)))
    (plain,) = Evaluator(problem, "numpy").scan(NO_DESIGN, samples, Request(50))
    tracemalloc.start()
    (summary,) = Evaluator(problem).scan(NO_DESIGN, samples, Request(50))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(summary.tail.values, plain.tail.values)
    assert summary.block_sums == pytest.approx(plain.block_sums)
    assert peak < 3 * 8 * 600 * BLOCK
