import math

import numpy as np
import pytest
from first_order_cases import (
    CANNOT_FAIL,
    FAR_TAIL,
    FOUR_REGIONS,
    MEAN_FAILS,
    MIXED_MAGNITUDES,
    estimate_of,
    failing_when,
    normal,
    run,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from rbo_dist import estimate_failure, load_problem, run_study
from rbo_dist.estimate.line.crossings import failing_parts
from rbo_dist.papers.paper import load_paper

SAMPLERS = pytest.mark.parametrize("method", ["line", "importance"])
# The four regions as one mode, which is how a simulator would give them.
HIDDEN_REGIONS = "min(3 + 0.1*(u1-u2)^2 - abs(u1+u2)/sqrt(2), 7/sqrt(2) - abs(u1-u2)) < 0"


@SAMPLERS
@pytest.mark.parametrize(
    ("example", "beta"), [(1, 3.34603), (2, 2.74574), (3, 1.86173), (4, 2.7475)]
)
def test_the_true_betas_at_the_defaults(method, example, beta):
    pf = estimate_of(f"form_example_{example}", method).pf
    assert -special.ndtri(pf.value) == pytest.approx(beta, abs=0.03)
    assert pf.low < pf.value < pf.high < 1.05 * pf.low


@SAMPLERS
@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        (failing_when("u1 < 5000"), 1),
        (MEAN_FAILS, 0.92135),
        (FAR_TAIL, 2.4202e-21),
        (failing_when("u1*u2 > 4"), 3.2298e-3),
        (failing_when(*FOUR_REGIONS), 2.2228e-3),
        (failing_when(HIDDEN_REGIONS), 2.2228e-3),
        (MIXED_MAGNITUDES, 2.17e-3),
        (failing_when("u1 > 2", "u2 > 2", cut_sets=[["m0", "m1"]]), special.ndtr(-2) ** 2),
        (failing_when("(u1 - 3)^2 + u2^2 < 1"), stats.ncx2.cdf(1, 2, 9)),
    ],
)
def test_hard_cases(method, problem, pf):
    assert estimate_of(problem, method).pf.value == pytest.approx(pf, rel=0.035, abs=0)


@SAMPLERS
def test_many_variables_in_a_black_box(method):
    total = "+".join(f"u{i + 1}" for i in range(200))
    problem = failing_when(f"{total} > 4.5*sqrt(200)", count=200)
    pf = estimate_of(problem, method, black_box=True, searches=1, cov=0.04).pf
    assert pf.value == pytest.approx(3.3977e-6, rel=0.12)


@SAMPLERS
def test_intervals_cover_the_truth(method):
    problem = load_problem("form_example_2")
    found = [
        estimate_of(problem, method, seed=seed, samples=400, searches=1).pf for seed in range(100)
    ]
    assert sum(pf.low <= 3.018770e-3 <= pf.high for pf in found) >= 88  # 95 less 3 deviations
    assert np.mean([pf.value for pf in found]) == pytest.approx(3.018770e-3, rel=0.08)


@SAMPLERS
def test_each_mode_has_its_own_estimate(method):
    problem = failing_when("u1 > 2", "u2 > 4", target={"pf": 1e-3, "each": True})
    outcome, _ = run(problem, method, cov=0.02)
    found = [each.pf.value for each in outcome.estimates]
    assert found == pytest.approx(special.ndtr([-2, -4]), rel=0.07)


@SAMPLERS
def test_an_undefined_value_fails_the_run(method):
    problem = failing_when("sqrt(X) > 2", random={"X": normal(1)})
    result = estimate_failure(problem, method, engine="numpy")
    assert result.status == "failed"
    assert "'m0' is undefined (NaN) at X=" in result.message


def test_what_cannot_fail_gets_an_upper_bound():
    pf = estimate_of(CANNOT_FAIL, "importance").pf
    assert 0 == pf.value < pf.high < 1e-4


def test_a_general_system_matches_plain_samples():
    m, t, p = np.random.default_rng(1).normal([1000, 100, 150], [300, 20, 30], (400_000, 3)).T
    wall = 15 * p / 8 > m
    fails = (5 * p / 16 > t) & (5 * p > m) | wall & ((5 * p / 3 > m) | (5 * p > m + 10 * t))
    assert estimate_of("beam", "importance").pf.value == pytest.approx(fails.mean(), rel=0.06)


def test_scaled_nodes_are_exact_where_plain_ones_are_not():
    plain = estimate_of("form_example_1", "line", rule="hermite", searches=1).pf.value
    scaled = estimate_of("form_example_1", "line", rule="scaled_hermite", searches=1).pf.value
    assert scaled == pytest.approx(4.098946e-4, rel=1e-4)
    assert plain > 1.5 * scaled


def test_nodes_that_miss_a_region_give_way_to_random_lines():
    outcome, _ = run("form_example_3", "line", searches=1, cov=0.03)
    assert outcome.estimates[0].pf.value == pytest.approx(3.132049e-2, rel=0.09)
    assert outcome.details["sample_count"].values >= 500


@given(st.floats(-4, 4), st.floats(0.01, 3), st.floats(-5, 5), st.booleans())
def test_a_line_that_enters_and_leaves(center, half, start, inside):
    def limit_state(position, _):
        return (1 if inside else -1) * (half**2 - (position - center) ** 2)

    found = failing_parts(limit_state, np.arange(-8, 8.1, 0.5), np.array([start])).probability[0]
    band = max(special.ndtr(center + half) - special.ndtr(max(center - half, start)), 0)
    assert found == pytest.approx(band if inside else special.ndtr(-start) - band, abs=1e-6)


@pytest.mark.parametrize("black_box", [False, True])
@pytest.mark.parametrize("sign", [">", "<"])
def test_sorm_has_the_curvatures_of_a_paraboloid(black_box, sign):
    problem = failing_when(f"u1 {sign} 3 + 0.1*u2^2 + 0.1*u2*u3", count=3)
    curvatures = np.linalg.eigvalsh([[0.2, 0.1], [0.1, 0]])
    hazard = stats.norm.pdf(3) / stats.norm.sf(3)
    for formula, factor in (("breitung", 3), ("hohenbichler", hazard)):
        pf = estimate_of(problem, "sorm", black_box=black_box, formula=formula).pf.value
        expected = special.ndtr(-3) / math.sqrt(np.prod(1 + factor * curvatures))
        assert (pf if sign == ">" else 1 - pf) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("modes", "pf"),
    [(["u1*u2 > 4"], 3.2298e-3), (FOUR_REGIONS, 2.2228e-3), ([HIDDEN_REGIONS], 2.2228e-3)],
)
def test_sorm_counts_every_region(modes, pf):
    assert estimate_of(failing_when(*modes), "sorm").pf.value == pytest.approx(pf, rel=0.01)


def test_sorm_declines_a_surface_that_circles_the_origin():
    outcome, _ = run(failing_when("u1^2 + u2^2 > 9"), "sorm")
    assert (outcome.status, outcome.estimates) == ("not_converged", ())
    assert "method=importance" in outcome.message


def test_a_table_of_the_paper_with_its_figures():
    paper, settings = load_paper("trsqp"), {"cluster": "serial", "engine": "numpy"}
    results = {
        study: run_study(
            study=study, problem="form_example_2", progress=False, **settings, report=False
        )
        for study in paper.parts["3"]
    }
    part = paper.make("3", results)
    verdicts = {comparison.item: comparison.verdict for comparison in part.comparisons}
    assert verdicts["TRSQP beta"] == verdicts["MCS beta"] == verdicts["DSTM outcome"] == "agrees"
    assert (verdicts["CFSL beta"], verdicts["TRSQP-PE beta"]) == ("better", "worse")
    assert list(part.figures) == ["figure_3", "figure_4"]
