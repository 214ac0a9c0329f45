"""Reading `at_least`, and the order statistic that stands for its combinations."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import rbo_dist
from rbo_dist.problem.target import Event
from rbo_dist.problem.voting import VotingGate, kth_largest
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.study.keys.sweep import Axis, entries_from_mapping

CABLE = {
    "constants": {"n": 12},
    "design": {"A": {"bounds": [1, 3], "size": "n"}},
    "random": {"R": {"dist": "lognormal", "mean": 1, "cov": 0.2, "size": "n"}},
    "cost": "sum(A)",
    "failure": {"wires": "1.8 > R*A", "anchor": "R[0] > 3"},
    "target": {"pf": 1e-4},
}


def cable(*cut_sets):
    return rbo_dist.load_problem(CABLE | {"cut_sets": [*cut_sets]})


@given(st.integers(1, 7), st.integers(0, 6), st.integers(0, 99))
def test_a_gate_equals_the_max_min_over_all_combinations(k, more, seed):
    n = k + more
    modes = np.random.default_rng(seed).integers(-3, 4, (n + 1, 20)).astype(float)  # with ties
    gate = VotingGate(n, k, tuple(range(n)))
    listed = Event("", tuple(itertools.combinations(range(n), k)), None).combine(modes)
    assert np.array_equal(Event("", ((n,),), None, (gate,)).combine(modes), listed)
    assert np.array_equal(modes[gate.governing(modes), np.arange(20)], listed)


def test_an_undefined_member_leaves_the_gate_undefined():
    found = kth_largest(np.array([[1.0, 1.0], [2.0, np.nan], [3.0, 3.0]]), 3)
    assert np.array_equal(found, [1.0, np.nan], equal_nan=True)


def test_few_combinations_are_listed_and_many_are_one_mode():
    few = cable(["anchor"], {"at_least": 2, "of": ["wires[0]", "wires[1]", "anchor"]})
    assert few.cut_sets == [(12,), (0, 1), (0, 12), (1, 12)]
    assert not few.gates
    many = cable(*[{"at_least": "n/3", "of": "wires"}] * 2, ["anchor"])
    assert many.cut_sets == [(13,), (12,)]
    assert many.mode_names[13] == "4 of wires"
    assert not many.notes


def test_the_gradient_is_that_of_the_governing_member():
    problem, rng = cable({"at_least": 5, "of": ["wires"]}), np.random.default_rng(0)
    x, u, evaluator = rng.uniform(1, 3, 12), rng.standard_normal((12, 6)), Evaluator(problem)
    values, gradients = evaluator.gradients(x, u, by_design=True)
    assert np.array_equal(values[-1], np.sort(values[:12], axis=0)[-5])
    for i, step in enumerate(1e-7 * np.eye(24)):
        moved = evaluator.limit_states(x + step[12:], u + step[:12, None])[-1]
        assert (moved - values[-1]) / 1e-7 == pytest.approx(gradients[-1, :, i], abs=1e-5)
    # Where all members tie, their gradients must not add up.
    tied = evaluator.gradients(problem.start, np.zeros((12, 1)))[1]
    assert tied[-1].sum() == pytest.approx(tied[0].sum())


@pytest.mark.parametrize(
    ("cut_sets", "words"),
    [
        ([{"at_least": 13, "of": ["wires"]}], "cut_sets[0].at_least: must be a whole number from"),
        ([{"at_least": 0, "of": ["wires"]}], "from 1 to 12"),
        ([{"at_least": 2.5, "of": ["wires"]}], "not 2.5"),
        ([{"at_least": "A[0]", "of": ["wires"]}], "design variable"),
        ([{"at_least": 2, "of": ["wirse"]}], "Did you mean 'wires'?"),
        ([{"at_least": 2, "of": ["wires[12]"]}], "Use wires[0] to wires[11]"),
        ([{"at_least": 2, "of": ["wires", "wires[3]"]}], "holds wires[3] twice"),
        ([["anchor"], {"at_least": 2}], "cut_sets[1]: needs 'of'"),
        ([{"of": ["wires"]}], "needs 'at_least'"),
        ([{"atleast": 2, "of": ["wires"]}], "Did you mean 'at_least'?"),
        ([{"at_least": 2, "of": 12}], "cut_sets[0].of: expected a list"),
        ([["anchor", {"at_least": 2, "of": ["wires"]}]], "by itself"),
        ({"at_least": 2, "of": ["wires"]}, "Put brackets around it"),
    ],
)
def test_bad_entries_name_the_file_the_place_and_the_remedy(cut_sets, words):
    Path("cable.yaml").write_text(yaml.safe_dump(CABLE | {"cut_sets": cut_sets}))
    with pytest.raises(rbo_dist.InputError, match=r"cable\.yaml") as error:
        rbo_dist.load_problem("cable.yaml")
    assert words in str(error.value)


def test_in_a_study_file_only_a_list_of_systems_is_an_axis():
    five, seven = ([{"at_least": k, "of": ["wires"]}] for k in (5, 7))
    given = {"problem.cut_sets": [five, seven], "problem.cut_sets[0].of": ["wires", "anchor"]}
    assert entries_from_mapping(given) == given | {"problem.cut_sets": Axis((five, seven))}
    single = {"problem.cut_sets": [*five, ["anchor"]]}
    assert entries_from_mapping(single) == single
