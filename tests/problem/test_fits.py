"""`fit`: its parameters maximize the likelihood, and runs follow the file's content."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from rbo_dist import InputError, load_problem, run_study
from rbo_dist.problem.distributions.fitting import fit
from rbo_dist.problem.reading.fits import fit_records

RESULTS = np.random.default_rng(5).lognormal(3.6, 0.12, 80)
PROBLEM = """
random:
  fc: {dist: lognormal, fit: {file: cubes.csv, column: "Strength (MPa)"}, unit: MPa}
  S: {dist: normal, mean: 20, std: 2, unit: MPa}
  T: {dist: normal, mean: 0, std: 1}
copulas: [{type: clayton, variables: [S, T], tau: 0.5}]
failure: {crushes: S + T > fc}
"""


def write(values):
    Path("cubes.csv").write_text("No,Strength (MPa)\n" + "".join(f"1,{v}\n" for v in values))
    Path("p.yaml").write_text(PROBLEM)


def problem_of(values, dist="lognormal", **more):
    write(values)
    entry = {"dist": dist, "fit": {"file": "cubes.csv", "column": "Strength (MPa)"}} | more
    return load_problem({"random": {"X": entry}, "failure": {"f": "X > 1"}})


def parameters_of(problem):
    return fit_records(json.loads(problem.source))["X"]["parameters"]


@pytest.mark.parametrize(
    ("dist", "family", "held"),
    [
        ("normal", stats.norm, {}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("gumbel", stats.gumbel_r, {}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("exponential", stats.expon, {"floc": 0}),
        ("uniform", stats.uniform, {}),
        ("scipy.logistic", stats.logistic, {}),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_variable_is_the_likeliest_of_its_family(dist, family, held, unit):
    z = np.array([-4.0, 0, 4])
    found = problem_of(RESULTS * unit, dist).physical(np.empty(0), z[None])[0] / unit
    assert found == pytest.approx(
        family.ppf(stats.norm.cdf(z), *family.fit(RESULTS, **held)), rel=1e-4
    )


def test_given_parameters_are_held_and_counts_are_fitted():
    held = parameters_of(problem_of(RESULTS, "scipy.lognorm", loc=10))
    logs = np.log(RESULTS - 10)
    assert held == pytest.approx({"s": logs.std(), "loc": 10, "scale": np.exp(logs.mean())})
    assert parameters_of(problem_of([0, 2, 2, 4], "scipy.poisson")) == {"mu": 2}
    assert parameters_of(problem_of([0, 2, 2, 4], "scipy.binom", n=8)) == {"n": 8, "p": 0.25}
    expected = {"values": [0, 2, 4.5], "probabilities": [0.25, 0.5, 0.25]}
    assert parameters_of(problem_of([0, 2, 2, 4.5], "discrete")) == expected


def test_few_values_and_a_poor_fit_are_warned_of():
    assert not problem_of(RESULTS).notes
    assert "only 12 values" in problem_of(RESULTS[:12]).notes[0]
    assert "is poor" in problem_of(np.append(RESULTS, 2 * RESULTS)).notes[0]
    assert "is poor" in problem_of([0, 0, 0, 9] * 10, "scipy.poisson").notes[0]


@pytest.mark.parametrize(
    ("dist", "truth"),
    [("normal", stats.norm()), ("weibull", stats.weibull_min(3)), ("exponential", stats.expon())],
)
def test_the_right_family_is_seldom_called_poor(dist, truth):
    samples = truth.rvs((150, 40), random_state=1)
    assert sum(bool(fit(dist, values, {}).warnings) for values in samples) <= 6


@pytest.mark.parametrize(
    ("values", "more", "words"),
    [
        ([30, 31], {}, r"X.fit: .*cubes.csv, column 'Strength \(MPa\)': has only 2 values"),
        ([30] * 5, {}, "no spread to fit"),
        ([30, 0, 31], {}, "a lognormal variable is positive"),
        ([30, "broken", 31, 32], {}, "row 3"),
        ([1, 2.5, 3], {"dist": "scipy.poisson"}, "cannot take, such as 2.5"),
        ([1, 2, 3], {"dist": "scipy.zipf"}, "only discrete, scipy.poisson"),
        ([1, 2, 3], {"dist": "scipy.binom"}, "Give 'n'"),
        (RESULTS, {"dist": "scipy.lognorm", "loc": 50}, "found no lognorm"),
        (RESULTS, {"cov": 0.1}, "X.cov: is what 'fit' finds"),
        (RESULTS, {"fit": "cubes.csv"}, "give a file and a column"),
        (RESULTS, {"fit": {"file": "cubes.csv"}}, "name one column"),
        (RESULTS, {"fit": {"file": "cubes.csv", "column": "fc"}}, "Correct fit.column"),
        (RESULTS, {"fit": {"file": "gone.csv", "column": "fc"}}, "gone.csv: cannot be read"),
    ],
)
def test_a_column_that_cannot_be_fitted_is_refused(values, more, words):
    with pytest.raises(InputError, match=words):
        problem_of(values, **more)


def test_runs_resume_until_the_values_change(command, executed):
    write(RESULTS)
    keys = ("run", "problem=p.yaml", "method=form", "cluster=serial", "--no-page", "out=o")
    assert command(*keys)[0] == 0
    write(RESULTS[::-1])
    assert command(*keys)[0] == 0
    assert len(executed) == 1
    write(RESULTS + 1)
    status, _, error = command(*keys)
    assert status != 0
    assert "fc.content was" in error


def test_workers_need_no_file_and_a_sweep_fits_each_family():
    write(RESULTS)
    keys = ("problem=p.yaml", "method=form", "problem.random.fc.dist=lognormal,weibull")
    serial = run_study(*keys, cluster="serial", out="a")
    remote = run_study(*keys, "cluster=local", "cluster.workers=1", "parallel=runs", out="b")
    assert serial["beta"].values.tolist() == remote["beta"].values.tolist()
    assert serial["beta"].values[0] > serial["beta"].values[1] + 0.5


def test_the_page_shows_the_fit_the_copula_and_units(command):
    write(RESULTS[:20])
    assert command("run", "problem=p.yaml", "method=form", "cluster=serial", "out=o")[0] == 0
    page, logs = Path("o/report.html").read_text(), np.log(RESULTS[:20])
    mean = np.exp(logs.mean() + logs.var() / 2)
    for words in (f"mean = {mean:.6g}", "Probability plot of fc", "only 20 values", "S (MPa)"):
        assert words in page
    assert "0.707" in page.partition("Dependence assumed")[2]  # Clayton's 2^(-1/theta)
