"""A system of smooth branches must fail exactly where the system as written does."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from systems import STANDARD

import rbo_dist
from rbo_dist.problem.branches import branched
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.kernel import kernel_if_worth_it
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request, Sum

SIGNS = st.sampled_from([">", ">=", "<", "<="])
U = np.random.default_rng(0).normal(0, 1.5, (3, 2000))


def combined(terms):
    pairs = st.tuples(terms, terms)
    forms = ["max({}, {})", "min({}, {})", "({} + {})", "({} - {})", "({} * {})"]
    singles = ["abs({})", "-{}", "tanh({})", "sqrt(max({}, 0))", "({} / c)", "({} / (r - 3))"]
    return st.one_of(
        st.builds(lambda form, pair: form.format(*pair), st.sampled_from(forms), pairs),
        st.builds(str.format, st.sampled_from(singles), terms),
        st.builds(lambda s, p, q: f"where({p[0]} {s} {p[1]}, {q[0]}, {q[1]})", SIGNS, pairs, pairs),
    )


TERMS = st.recursive(st.sampled_from(["a", "b", "c", "r", "0", "1"]), combined, max_leaves=7)
MODES = st.builds("{} {} {}".format, TERMS, SIGNS, TERMS)


def problem_of(*modes, **more):
    random = {"a": STANDARD, "b": STANDARD, "c": {"dist": "lognormal", "mean": 1, "cov": 0.5}}
    failure = {f"m{i}": mode for i, mode in enumerate([*modes, "a + b + c > 99"])}
    design = {"r": {"bounds": [0, 2]}}
    return rbo_dist.load_problem({"design": design, "random": random, "failure": failure, **more})


def fails(problem):
    return problem.events[0].combine(Evaluator(problem).limit_states(problem.start, U)) > 0


@settings(max_examples=300)
@given(MODES, MODES)
def test_the_branches_fail_at_the_same_points(first, second):
    problem = problem_of(first, second, cut_sets=[["m0", "m1"], ["m2"]])
    np.testing.assert_array_equal(fails(branched(problem)), fails(problem))


@pytest.mark.parametrize(
    ("mode", "sizes"),
    [
        ("a > r", [1]),
        ("max(a, b, c) > 2", [1, 1, 1]),
        ("a > min(r, b)", [1, 1]),
        ("abs(a)/(c*r^2) > 2", [1, 1]),
        ("abs(a - r) < 1", [2]),
        ("max(r - c, 0) <= 0", [1]),
        ("where(a > 1, 1, 0) >= 1", [1]),
        ("a + where(b < 1, 0, 2) > r", [2, 2]),
        ("abs(a) + abs(b) + abs(c) + abs(a - b) > 9", [1]),
    ],
)
def test_a_kink_is_split_no_further_than_it_must_be(mode, sizes):
    assert [len(cut) for cut in branched(problem_of(mode)).cut_sets] == [*sizes, 1]


def test_a_branch_may_be_undefined_where_it_is_not_taken_in_any_engine():
    problem = problem_of("where(a > 0, sqrt(a) + log(a), 0) >= r", "where(b > 1, 1, 0) >= 1")
    split, samples = pickle.loads(pickle.dumps(branched(problem))), Samples((0,), 5000)
    kernel_if_worth_it(split, 10**12)
    a, b, _ = samples.draw(problem.random_names)
    for engine in ("compiled", "numpy"):
        (summary,) = Evaluator(split, engine).scan(problem.start, samples, Request())
        assert summary.sum(Sum.COUNT) == np.sum((a >= 1) | (b > 1))
