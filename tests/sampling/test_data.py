"""Problems whose samples are rows of data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_problems import beam_by_model, shipped, write
from scipy import stats
from systems import bar, normal, normal_superquantile

from rbo_dist import InputError, attachments, estimate_failure, load_problem, solve
from rbo_dist.problem.data import Data
from rbo_dist.sampling.rows import Selection
from rbo_dist.sampling.streams import Samples


def with_data(columns, data=None, **changes):
    np.save("rows.npy", np.rec.fromarrays(list(columns.values()), names=list(columns)))
    names = [name for name in columns if name != "w"]
    data = {"file": "rows.npy", "columns": names, "weight": "w" if "w" in columns else None} | (
        data or {}
    )
    return bar(**{"random": {}, "data": data} | changes)


def loads(count, seed=0):
    return np.random.default_rng(seed).normal(10, 2, count)


@pytest.mark.parametrize("method", ["sborm", "auto"])
def test_the_beam_has_one_design_as_formulas_as_a_model_and_as_data(method):
    m, t, p = Samples((0, 0), 30_000).draw(["M", "T", "P"])
    np.savetxt(
        "rows.csv", np.c_[300 * m, 20 * t, 150 + 30 * p], "%.6f", ",", header="dM,dT,P", comments=""
    )
    by_data = shipped("beam", random={}, data={"file": "rows.csv", "columns": ["dM", "dT", "P"]})
    by_data["define"] |= {"M": "mu_M + dM", "T": "mu_T + dT"}
    settings = {"samples": 30_000, "target": 0.01, "check_samples": 20_000}
    expected = solve("beam", method, **settings)
    for problem in (by_data, beam_by_model()):
        result = solve(problem, method, **settings)
        assert result.status == "converged"
        assert result.design == pytest.approx(expected.design, rel=1e-3)


@pytest.mark.parametrize("method", ["sborm", "auto"])
def test_the_design_is_the_mean_of_the_worst_rows_even_in_a_sorted_file(method):
    rows = np.sort(loads(40_000))
    result = solve(with_data({"S": rows}), method)
    assert result.design["r"] == pytest.approx(rows[-400:].mean(), rel=1e-3)
    assert "bootstrap of the 40,000 rows" in result.message


@pytest.mark.parametrize("method", ["sborm", "auto"])
def test_weighted_rows_reach_a_target_rarer_than_one_in_their_number(method):
    rows = np.random.default_rng(1).normal(14, 5, 30_000)
    weights = 7 * stats.norm.pdf(rows, 10, 2) / stats.norm.pdf(rows, 14, 5)
    result = solve(with_data({"S": rows, "w": weights}), method, target=1e-6)
    assert result.status == "converged"
    assert result.design["r"] == pytest.approx(10 + 2 * normal_superquantile(1e-6), rel=2e-3)
    assert result.verified_buffered_pf_low < 1e-6 < result.verified_buffered_pf_high < 1.3e-6


def test_a_weight_counts_as_that_many_rows():
    problem = with_data({"S": np.array([1.0, 30.0, 40.0]), "w": np.array([7, 2, 1])})
    assert estimate_failure(problem, design={"r": 20}).pf == pytest.approx(0.3)


def test_held_out_rows_are_unseen_and_together_with_the_others_make_the_file():
    rows = loads(20_000)
    result = solve(with_data({"S": rows}, {"holdout": 0.25}), "sborm")
    assert "5,000 held-out rows" in result.message
    failing = np.sum(rows > result.design["r"])
    assert result.pf * 15_000 + result.verified_pf * 5_000 == pytest.approx(failing)


@given(st.integers(2, 40_000), st.floats(0.01, 0.99), st.integers(0, 50_000))
def test_a_split_uses_each_row_once_wherever_reading_starts(count, share, first):
    digest = attachments.keep([np.arange(float(count)).tobytes()])
    data, used = Data(digest, ("S",), count, False, 0), max(int(share * count), 1)
    parts = [Selection(data, used, (0,), held_out) for held_out in (False, True)]
    whole = [part.read(0, len(part))[:, 0] for part in parts]
    assert np.array_equal(np.sort(np.concatenate(whole)), np.arange(count))
    assert np.array_equal(parts[0].read(first, 9)[:, 0], whole[0][(first + np.arange(9)) % used])


def test_repeating_rows_beside_random_variables_does_not_narrow_the_interval():
    truth, held = stats.norm.sf(14, 10, np.hypot(2, 0.5)), 0
    for seed in range(10):
        changes = {"random": {"E": normal(0, 0.5)}, "failure": {"breaks": "S + E > r"}}
        rows = loads(400, seed)
        result = estimate_failure(
            with_data({"S": rows}, **changes), design={"r": 14}, samples=16_000
        )
        assert result.pf == pytest.approx(stats.norm.sf(14, rows, 0.5).mean(), abs=0.004)
        held += result.pf_low < truth < result.pf_high
    assert held >= 9


def test_too_few_rows_are_refused_with_the_number_needed(command):
    problem = write("p.yaml", with_data({"S": loads(500)}, target={"buffered_pf": 1e-4}))
    status, _, error = command("run", f"problem={problem}")
    assert status == 2
    assert "500 rows of data cannot show a probability of 0.0001. At least 30,000 rows" in error


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({}, {"method": "subset"}, "needs a distribution for every variable"),
        ({}, {"samples": 5000}, "is more than the 2,000 rows"),
        ({}, {"confidence": 0.95}, "'confidence' needs fresh samples"),
        ({"cost": "r + S"}, {}, "cannot depend on S, a column of the data"),
        ({"random": {"S": normal(1, 1)}}, {}, "also declared under 'random'"),
        ({"data": {"wieght": "w"}}, {}, "Did you mean 'weight'"),
        ({"data": {"file": "none.csv"}}, {}, "none.csv: cannot be read"),
        ({"data": {"holdout": 20}}, {}, "must be a share of the rows"),
        ({"data": {"weight": "S"}}, {}, "row 3, column 'S': a weight cannot be negative"),
    ],
)
def test_what_data_cannot_do_is_refused_before_it_runs(changes, settings, words):
    rows = loads(2000)
    rows[2] = -1
    with pytest.raises(InputError, match=words):
        solve(with_data({"S": rows}, **changes), **settings)


def test_results_follow_the_numbers_in_the_file_and_not_its_form(command, run_json):
    problem = write("own/p.yaml", bar(random={}, data={"file": "s.csv", "columns": {"S": "Load"}}))
    line = [f"problem={problem}", "method=monte_carlo"]
    write("own/s.csv", "Load\n1.5\n30\n")
    assert run_json(*line, "out=o")[1][0]["pf"] == 0.5
    write("own/s.csv", "Title\nLOAD\n1,5\n30\n")
    assert "1 of 1 runs are stored" in command("run", *line, "out=o")[2]
    assert run_json(*line)[1][0]["pf"] == 0.5
    write("own/s.csv", "Title\nLOAD\n1,5\n10\n")
    assert run_json(*line)[1][0]["pf"] == 0
    status, _, error = command("run", *line, "out=o")
    assert (status, "data.content was" in error) == (2, True)


def test_check_shows_what_was_read(command):
    write("s.csv", "S\n1\n\n8\n")
    problem = write("p.yaml", bar(random={}, data={"file": "s.csv", "columns": ["S"]}))
    status, out, _ = command("check", f"problem={problem}")
    assert (status, load_problem(problem).has_data) == (0, True)
    assert all(words in out for words in ("Data, 2 rows", "4.5", "the first is row 3"))
