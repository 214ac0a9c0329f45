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
    uniform,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from rbo_dist import estimate_failure, open_results
from rbo_dist.estimate.form.half_spaces import union_index
from rbo_dist.report.design_point import design_point_table

RULES = ["trsqp", "hlrf", "ihlrf", "dstm", "cfsl"]
BETAS = {1: 2.8787447, 2: 2.2994988, 3: 1.1851725, 4: 2.1230911}
BOTH_WAYS = pytest.mark.parametrize("black_box", [False, True])


@pytest.mark.parametrize(("example", "calls"), [(1, 40), (2, 40), (3, 35), (4, 130)])
def test_trsqp_finds_the_reference_betas_in_few_calls(example, calls):
    name = f"form_example_{example}"
    assert estimate_of(name, "trsqp").beta == pytest.approx(BETAS[example], abs=1e-6)
    outcome, evaluator = run(name, "trsqp", black_box=True)
    assert outcome.estimates[0].beta == pytest.approx(BETAS[example], abs=1e-6)
    assert sum(evaluator.batches) == evaluator.evaluations <= calls
    assert evaluator.batches[:2] == [1, len(evaluator.problem.random_names)]  # a gradient at once
    _, forced = run(name, "trsqp", finite_differences=True)
    assert (forced.evaluations, forced.gradient_evaluations) == (evaluator.evaluations, 0)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("load", [1.0, 4.0])
def test_every_rule_matches_the_lognormal_closed_form_on_either_side(rule, load):
    random = {
        "R": {"dist": "lognormal", "mean": 2.5, "cov": 0.2},
        "S": {"dist": "lognormal", "mean": load, "cov": 0.3},
    }
    of_r, of_s = math.log1p(0.2**2), math.log1p(0.3**2)
    beta = (math.log(2.5 / load) + (of_s - of_r) / 2) / math.sqrt(of_r + of_s)
    found = estimate_of(failing_when("S > R", random=random), rule)
    assert found.beta == pytest.approx(beta, abs=1e-5)


@pytest.mark.parametrize("rule", ["hlrf", "dstm"])
def test_a_rule_that_cycles_gives_no_number(rule):
    outcome, _ = run("form_example_2", rule, max_iterations=60)
    assert (outcome.status, outcome.estimates) == ("not_converged", [])


@pytest.mark.parametrize("method", [*RULES, "sorm", "line", "importance"])
def test_nothing_is_built_on_a_search_that_ran_out(method):
    result = estimate_failure("form_example_1", method, options={"max_iterations": 1})
    assert result.status == "not_converged"
    assert "method.max_iterations" in result.message
    assert np.isnan([result.pf, result.beta]).all()


@BOTH_WAYS
@pytest.mark.parametrize(
    ("problem", "beta"),
    [
        (failing_when("u1 < 5000"), -5000),
        (MEAN_FAILS, -math.sqrt(2)),
        (FAR_TAIL, 9.41259),
        (failing_when("u1*u2 > 4"), math.sqrt(8)),
        (MIXED_MAGNITUDES, 2.94418),
        (MIXED_MAGNITUDES | {"random": MIXED_MAGNITUDES["random"] | {"V": normal()}}, 2.94418),
        (failing_when("u1 - u2 > 0.1", correlation=[["u1", "u2", 0.999]]), math.sqrt(5)),
        (failing_when("u1 + u2^2/2 > 3"), math.sqrt(5)),  # (3, 0) is a saddle
        (failing_when("u1 - u2*u3 > 3", count=3), math.sqrt(5)),
        (failing_when("max(u1 - 4, -3*u1 - 6) > 0"), 2),  # the gradient leads to the farther side
        (failing_when("abs(u1 - 3.02) < 0.02"), 3),
    ],
)
def test_hard_cases(problem, beta, black_box):
    found = estimate_of(problem, "trsqp", black_box=black_box)
    assert found.beta == pytest.approx(beta, abs=1e-5)
    assert 1 <= found.pf.value / special.ndtr(-beta) * 1.0001 < 2.1


def test_many_variables():
    total = "+".join(f"u{i + 1}" for i in range(200))
    problem = failing_when(f"{total} > 4.5*sqrt(200)", count=200)
    assert estimate_of(problem, "trsqp", black_box=True).beta == pytest.approx(4.5, abs=1e-6)


def test_no_design_point_is_said():
    outcome, _ = run(CANNOT_FAIL, "trsqp")
    assert (outcome.status, outcome.estimates) == ("not_converged", [])
    assert "No design point" in outcome.message


def test_a_mode_that_cannot_fail_does_not_spoil_its_system():
    problem = failing_when("S > 2", "X > 3", random={"S": uniform(0, 1), "X": normal()})
    outcome, _ = run(problem, "trsqp")
    assert outcome.estimates[0].beta == pytest.approx(3)
    assert "No design point was found for 'm0'" in outcome.message


def test_a_jump_is_not_taken_for_a_mode_that_cannot_fail():
    outcome, _ = run(failing_when("where(u1 > 2, 1, -1) > 0", "u2 > 4"), "trsqp")
    assert outcome.status == "not_converged"


def test_a_rounded_output_is_not_taken_for_a_mode_that_cannot_fail():
    outcome, _ = run(failing_when("u1 > 6.5", "1e6*u2 > 7e6"), "trsqp", black_box=True, decimals=3)
    assert outcome.status == "not_converged"


def test_an_undefined_place_nearby_is_mentioned():
    outcome, _ = run(failing_when("sqrt(X) > 2", random={"X": normal(1)}), "trsqp")
    assert outcome.estimates[0].beta == pytest.approx(3)
    assert "'m0' is undefined" in outcome.message


def test_several_searches_report_several_design_points():
    outcome, _ = run("form_example_3", "trsqp", searches=9)
    betas = outcome.details["design_point_beta"].values[0]
    assert betas[:3] == pytest.approx([1.185, 2.373, 3.714], abs=1e-3)


def test_a_series_system_gets_the_system_answer():
    found = estimate_of(failing_when(*FOUR_REGIONS), "trsqp")
    pf = 1 - (1 - 2 * special.ndtr(-3)) * (1 - 2 * special.ndtr(-3.5))
    assert found.pf.value == pytest.approx(pf, rel=2e-4)
    assert found.beta == pytest.approx(-special.ndtri(pf), abs=1e-4)


@pytest.mark.parametrize("method", ["trsqp", "sorm"])
def test_modes_in_parallel_are_refused(command, method):
    status, _, error = command("run", "problem=beam", f"method={method}", "cluster=serial")
    assert status == 2
    assert "method=importance" in error


@pytest.mark.parametrize("option", ["difference_step=0", "searches=0", "tolerance=-1", "cov=2"])
def test_bad_options_are_refused(command, option):
    status, _, error = command("run", "problem=form_example_1", "method=line", f"method.{option}")
    assert status == 2
    assert f"method.{option.split('=')[0]}" in error


def test_a_noisy_model_needs_a_longer_step_and_says_so():
    fine, _ = run("form_example_4", "trsqp", black_box=True, decimals=4)
    assert fine.status == "not_converged"
    assert "difference_step" in fine.message
    found = estimate_of("form_example_4", "trsqp", black_box=True, decimals=4, difference_step=1e-2)
    assert found.beta == pytest.approx(BETAS[4], abs=0.01)


@settings(max_examples=15)
@given(st.floats(1, 5), st.floats(-0.5, 2), st.floats(0, 6.28), st.integers(-9, 9))
def test_a_turned_parabola_in_any_unit(distance, bend, angle, exponent):
    along = f"({math.cos(angle)}*u1 + {math.sin(angle)}*u2)"
    across = f"({math.cos(angle)}*u2 - {math.sin(angle)}*u1)"
    problem = failing_when(f"1e{exponent}*({along} - {bend}*{across}^2 - {distance}) > 0")
    sideways = np.linspace(0, 6, 60_001)
    nearest = np.hypot(sideways, distance + bend * sideways**2).min()
    assert estimate_of(problem, "trsqp").beta == pytest.approx(nearest, abs=1e-3)


@settings(max_examples=15)
@given(st.floats(0, 8), st.floats(0, 1), st.floats(0.05, 3.1))
def test_a_union_of_two_half_spaces_matches_quadrature(first, more, angle):
    alphas = np.array([[1, 0], [math.cos(angle), math.sin(angle)]])
    betas = np.array([first, first + more])

    def only_second(t):
        within = special.ndtr((first - t * math.cos(angle)) / math.sin(angle))
        return math.exp(-t * t / 2) / math.sqrt(2 * math.pi) * within

    pf = special.ndtr(-first) + integrate.quad(only_second, betas[1], 20, epsabs=0, limit=200)[0]
    beta, gradients = union_index(alphas, betas)
    assert special.ndtr(-beta) == pytest.approx(pf, rel=1e-3)
    moved = [(union_index(alphas, betas + 1e-9 * e)[0] - beta) / 1e-9 for e in np.eye(2)]
    assert gradients == pytest.approx(moved, abs=2e-3)


def test_equal_modes_count_once():
    assert estimate_of(failing_when("u1 > 3", "2*u1 > 6"), "trsqp").beta == pytest.approx(3)


@BOTH_WAYS
def test_sensitivities_match_differences_of_beta(black_box):
    design = np.array([9.0, 25.0])  # on a bound, past which a model must not be called
    outcome, _ = run("short_column", "trsqp", start=design, black_box=black_box)
    below = [estimate_of("short_column", "trsqp", start=design - 1e-4 * e).beta for e in np.eye(2)]
    expected = (outcome.estimates[0].beta - np.array(below)) / 1e-4
    assert outcome.details["beta_sensitivity"].values[0, 0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_the_design_point_of_correlated_variables_in_either_order(order):
    random = dict([("R", normal(10, 2)), ("S", normal(4, 1))][::order])
    problem = failing_when("S > R", random=random, correlation=[["R", "S", 0.25]])
    dataset = estimate_failure(problem, "trsqp").dataset
    found = dataset.isel(cut_set=0, point=0).sel(random_variable=["R", "S"])
    # S - R has variance 4, and covariances -3.5 with R and 0.5 with S.
    assert found["design_point_beta"] == pytest.approx(3)
    assert found["design_point"].values == pytest.approx([4.75, 4.75])
    assert found["importance_factor"].values == pytest.approx([0.8, 0.2])
    rows = design_point_table(dataset).rows
    assert [(row[2], row[3], row[5]) for row in rows] == [
        ("R", "4.75", "80.0%"),
        ("S", "4.75", "20.0%"),
    ]


def test_a_run_shows_its_design_point_and_a_sweep_does_not(command, tmp_path):
    _, out, _ = command(
        "run", "problem=form_example_3", "method=trsqp", "cluster=serial", "out=one"
    )
    assert "3.60008" in out  # X2 = 2.5 + 1.100079
    assert (tmp_path / "one/tables/design_point.csv").exists()
    stored = open_results("one")
    assert design_point_table(stored.expand_dims(repeat=2)) is None
