import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from stores import checked, made_up
from systems import bar, normal

import rbo_dist
from rbo_dist import open_results, solve
from rbo_dist.report import stored
from rbo_dist.report.compare.pairs import paired_runs
from rbo_dist.report.study import Study

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def stores(monkeypatch):
    """Datasets by their folder's name. Writing each to disk would take most of the time."""
    kept = {}
    monkeypatch.setattr(stored, "open_results", lambda out: kept.get(out.name) or open_results(out))
    return kept


@pytest.fixture
def compare(command):
    def call(a="a", b="b"):
        assert command("compare", a, b)[0] == 0
        return json.loads(command("compare", a, b, "--json")[1])

    return call


def names(changes):
    return {change.get("result") or change["name"] for change in changes}


def test_other_samples_are_no_difference_and_another_load_is(stores, compare):
    problem = bar(target={"pf": 0.05})
    for out, seed, mean in (("a", 1, 10), ("b", 2, 10), ("c", 2, 11)):
        keys = {"problem.random.S.mean": mean} if mean != 10 else {}
        stores[out] = solve(problem, samples=4000, seed=seed, engine="numpy", **keys).dataset
    found = compare()
    assert (names(found["keys"]), found["problem"], found["versions"]) == ({"seed"}, [], [])
    assert (found["results"], found["within_error"]) == ([], 4)
    found = compare("a", "c")
    assert found["problem"] == [{"name": "random.S.mean", "a": 10, "b": 11}]
    assert names(found["results"]) == {"cost", "design.r"}
    # The standard error of a 95% quantile of 4,000 samples is 2 * 0.0334, in each study.
    assert found["results"][0]["error"] == pytest.approx(3.02 * 2**0.5 * 2 * 0.0334, rel=0.15)


def test_many_estimates_raise_no_false_alarm_and_hide_no_shift(stores, compare):
    for out, seed, shift in (("a", 0, 0), ("b", 1, 2)):
        counts = np.random.default_rng(seed).binomial(10**5, 0.01, 200) / 1e5
        counts[7] += shift * 1e-3 * 1.5
        reach = 1.96 * np.sqrt(counts / 1e5)
        runs = [
            {"status": "converged", "design": [1, 1], "pf": p, "pf_low": p - r, "pf_high": p + r}
            for p, r in zip(counts, reach, strict=True)
        ]
        stores[out] = made_up(f"problem=beam method=monte_carlo repeats=200 seed={seed}", runs)
    assert [(own["run"], own["result"]) for own in compare()["results"]] == [({"repeat": 7}, "pf")]


def test_repeats_give_a_design_its_error(stores, compare):
    own = {"buffered_pf": 1e-3, "buffered_pf_low": 9e-4, "buffered_pf_high": 1.1e-3}
    sets = [checked(9, [100 + d, 50 + d], 1e-3, **own) for d in np.linspace(0, 1, 10)]
    stores["a"] = made_up("problem=beam repeats=10", sets)
    stores["alone"] = made_up("problem=beam", sets[:1])
    stores["b"] = made_up("problem=beam seed=1", [checked(9, [100.5, 60], 1e-3, **own)])
    assert (names(compare()["results"]), compare()["unjudged"]) == ({"design.mu_T"}, [])
    assert names(compare("alone", "b")["unjudged"]) == {"design.mu_M", "design.mu_T"}


def test_vectors_go_by_element_and_catalogues_by_name(stores, compare):
    rows = {"S": {"A": 14}, "M": {"A": 16}, "L": {"A": 18}}
    for out, order, row, start in (
        ("a", "SML", "M", 1),
        ("b", "MLS", "M", 2),
        ("c", "MLS", "L", 1),
    ):
        design = {"bolt": {"catalogue": {name: rows[name] for name in order}, "start": row}}
        design["t"] = {"bounds": [0, 3], "size": 2, "start": [1, start]}
        problem = bar(design=design, cost="bolt.A", random={"S": normal(10, 2)})
        problem["failure"] = {"breaks": "S > bolt.A + sum(t)"}
        stores[out] = solve(problem, "form").dataset
    found = compare()
    assert names(found["problem"]) == {"design.t.start"}
    assert names(found["results"]) == {"design.t[1]", "pf", "beta"}
    changes = {own["result"]: (own["a"], own["b"]) for own in compare("a", "c")["results"]}
    assert (changes["choice.bolt"], changes["cost"]) == (("M", "L"), (16, 18))


@pytest.mark.parametrize(
    ("left", "right", "pairs"),
    [
        ("problem.constants.L=4,5,6", "problem.constants.L=6.0,4.0", [(0, 1), (2, 0)]),
        ("problem.constants.L=4,5,6", "", [(1, 0)]),  # the file has 5
        ("target=0.1,0.2", "target=0.3", [(0, 0), (1, 0)]),
        ("seed=1,2", "seed=3,4", [(0, 0), (1, 1)]),
        ("target=0.1,0.2 seed=1,2", "target=0.2,0.1 seed=1,2 zip=[target,seed]", [(1, 1), (2, 0)]),
        ("target=0.1,0.2", "target=0.3,0.4", []),
    ],
)
def test_runs_are_paired_by_their_keys(left, right, pairs):
    def study(keys):
        count = np.prod([word.count(",") + 1 for word in keys.split()], dtype=int)
        return Study(made_up(f"problem=beam {keys}", [None] * (2 if "zip" in keys else count)))

    assert paired_runs(study(left), study(right)) == pairs


def test_problems_that_only_one_study_has_are_named(stores, compare):
    stores["a"], stores["b"] = (made_up(f"problem=beam,{p}", [None] * 2) for p in ("disk", "truss"))
    assert (names(compare()["problem"]), compare()["pairs"]) == ({"disk", "truss"}, 0)


def test_a_store_of_format_1_is_compared_with_a_new_one(command, stores, compare):
    shutil.unpack_archive(FIXTURES / "format_1.zip", "a")
    stores["b"] = solve("beam", target=0.1, samples=4000, seed=5, engine="numpy").dataset
    found = compare()
    assert {"name": "rbo_dist", "a": "0.1.0", "b": rbo_dist.__version__} in found["versions"]
    assert (found["pairs"], found["results"]) == (1, [])
    assert "The results are the same, in 8 pairs" in command("compare", "a", "a")[1]
    assert command("compare", "a", "missing")[0] == 2
