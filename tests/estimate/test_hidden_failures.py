"""Failure that no gradient leads to: ties, plateaus, and branches in other units."""

import numpy as np
import pytest
from scipy import stats
from systems import normal, standard_normals

from rbo_dist import estimate_failure, load_problem, solve

sf = stats.norm.sf
TIES = [
    "where(u1 > {0}, 1, 0) >= 1",
    "max({0} - u1, 0) <= 0",
    "min(u1, {0}) >= {0}",
    "where(u1 > {0}, 0, 1) + 0*u2 <= 0",
]
LOADS = {f"L{i}": normal(100, 30) for i in range(36)}
RANDOM, TOTAL = LOADS | {"d": normal(0.02, 0.002)}, " + ".join(LOADS)
HIDDEN_PF = sf(6) + sf(7)
HIDDEN = {
    "max": f"max({TOTAL} - 4680, d - 0.034) > 0",
    "min": f"min(4680 - ({TOTAL}), 0.034 - d) <= 0",
    "root": f"sqrt(max({TOTAL} - 4679, d + 0.966)) > 1",
    "product": f"exp(L0/100)*max({TOTAL} - 4680, d - 0.034) > 0",
    "sum": f"max({TOTAL} - 4680, 0) + max(d - 0.034, 0) > 0",
    "where": f"where({TOTAL} > 4680, 1, d - 0.034) > 0",
}


def assert_close(result, pf):
    assert result.status == "converged", result.message
    assert result.pf == pytest.approx(pf, rel=0.15, abs=0)


def with_tie(form, limit):
    return {"random": standard_normals(2), "failure": {"f": form.format(limit)}}


@pytest.mark.parametrize("form", TIES)
@pytest.mark.parametrize("method", ["auto", "monte_carlo", "mixture", "subset", "cross_entropy"])
def test_a_tie_fails_in_every_sampler(method, form):
    assert_close(solve(with_tie(form, 1), method), sf(1))


@pytest.mark.parametrize("form", TIES)
@pytest.mark.parametrize("method", ["auto", "mixture", "subset"])
def test_a_rare_plateau_is_found(method, form):
    assert_close(solve(with_tie(form, 5), method), sf(5))


@pytest.mark.parametrize("form", TIES)
def test_cross_entropy_finds_a_rare_plateau_or_owns_up_to_a_branch_that_it_cannot_reach(form):
    result = solve(with_tie(form, 5), "cross_entropy")
    assert result.pf == pytest.approx(sf(5), rel=0.15)
    assert result.status == ("not_converged" if "0*u2" in form else "converged")


@pytest.mark.parametrize("form", TIES[:3])
@pytest.mark.parametrize("method", ["importance", "line"])
def test_samplers_from_a_design_point_never_call_a_tie_safe(method, form):
    result = solve(with_tie(form, 3), method)
    assert result.status != "converged" or result.pf == pytest.approx(sf(3), rel=0.2)


@pytest.mark.parametrize(("mode", "pf"), [("n >= 3", 0.4), ("n > 3", 0.2), ("1 >= n", 0.4)])
def test_rows_of_data_that_tie_are_counted_as_the_sign_says(mode, pf):
    np.savetxt("counts.csv", np.arange(1000) % 5, header="n", comments="")
    problem = {"data": {"file": "counts.csv", "columns": ["n"]}, "failure": {"f": mode}}
    assert solve(problem).pf == pytest.approx(pf)


def counted(u1, u2):
    return {"cracks": np.floor(np.maximum(u1 + u2, 0) / 2**0.5)}


@pytest.mark.parametrize(
    ("mode", "beta"), [("cracks >= 1", 1), ("cracks > 1", 2), ("5 <= cracks", 5)]
)
def test_a_models_whole_numbers_are_counted_as_the_sign_says(mode, beta):
    model = {"python": counted, "outputs": ["cracks"]}
    problem = {"random": standard_normals(2), "model": model, "failure": {"f": mode}}
    assert_close(solve(problem), sf(beta))


@pytest.mark.parametrize("form", HIDDEN)
def test_a_branch_in_other_units_is_found(form):
    problem = load_problem({"random": RANDOM, "failure": {"f": HIDDEN[form]}})
    for seed in range(20 if form == "max" else 2):
        assert_close(solve(problem, seed=seed), HIDDEN_PF)


@pytest.mark.parametrize("form", ["max", "min", "sum"])
@pytest.mark.parametrize("method", ["subset", "cross_entropy"])
def test_samplers_without_gradients_find_it_too(method, form):
    problem = {"random": RANDOM, "failure": {"f": HIDDEN[form]}}
    options = {"cov": 0.1} if method == "subset" else {}
    result = estimate_failure(problem, method, options=options)
    assert result.status == "converged"
    assert result.pf == pytest.approx(HIDDEN_PF, rel=0.3, abs=0)


def hides_the_sum(d, **loads):
    return {"g": np.maximum(sum(loads.values()) - 4680, d - 0.034)}


def hides_one_variable(d, **loads):
    return {"g": np.maximum((sum(loads.values()) - 4860) * 1e-9, 1e6 * (d - 0.032))}


def hides_it_smoothly(d, **loads):
    return {"g": np.logaddexp(sum(loads.values()) - 4680, 1e4 * (d - 0.034))}


@pytest.mark.parametrize("function", [hides_the_sum, hides_one_variable, hides_it_smoothly])
def test_a_branch_inside_a_model_is_found(function):
    model = {"python": function, "outputs": ["g"]}
    problem = load_problem({"random": RANDOM, "model": model, "failure": {"f": "g > 0"}})
    for seed in range(5):
        assert_close(solve(problem, seed=seed), HIDDEN_PF)


@pytest.mark.parametrize("size", [3, 4, 8])
@pytest.mark.parametrize("form", ["{} > {}", "where({} > {}, 1, 0) >= 1"])
def test_a_ring_of_design_points_beside_another_mode(form, size):
    squares = " + ".join(f"u{i + 1}^2" for i in range(size))
    random = standard_normals(size) | {"S": {"dist": "exponential", "mean": 1e6}}
    modes = {"ring": form.format(squares, stats.chi2.isf(1e-7, size)), "load": "S > 16e6"}
    assert_close(solve({"random": random, "failure": modes}), 1e-7 + np.exp(-16))
