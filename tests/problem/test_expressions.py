import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rbo_dist import InputError
from rbo_dist.problem.expressions.expression import parse, parse_relation
from rbo_dist.problem.expressions.graph import Graph


def value_and_gradients(text, a=0.7, b=1.9):
    graph = Graph()
    scope = {"a": graph.design("a"), "b": graph.design("b")}
    node = parse(text).add_to(graph, scope)
    known = {scope["a"]: np.float64(a), scope["b"]: np.float64(b)}
    (value,), (gradients,) = graph.differentiate([node], known, list(scope.values()))
    return float(value), [float(gradients.get(i, 0)) for i in range(2)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("1e-3 + 1E-3 + .5 + 1_000", 1000.502),
        ("min(3, a, 2) + max(a, b)", 2.6),
        ("where(a < b, 10, 20) + where(a >= b, 1, 2)", 12),
        ("log10(1000) + abs(-a)", 3.7),
    ],
)
def test_grammar(text, expected):
    assert value_and_gradients(text)[0] == pytest.approx(expected)


smooth = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*"), inner).map(lambda t: "({} {} {})".format(*t)),
        st.tuples(inner, inner).map(lambda t: "({} / (1 + {}**2))".format(*t)),
        st.tuples(inner, inner).map(lambda t: "((2 + sin({})) ** cos({}))".format(*t)),
        st.tuples(st.sampled_from(["sin", "cos", "tanh"]), inner).map(
            lambda t: "{}({})".format(*t)
        ),
        st.tuples(st.sampled_from(["sqrt", "log", "log10", "exp", "tan", "abs"]), inner).map(
            lambda t: "{}(1 + 0.4*sin({}))".format(*t)
        ),
    ),
    max_leaves=6,
)


@given(smooth)
def test_values_match_python_and_gradients_match_differences(text):
    def python(a, b):
        return eval(text, vars(math) | {"a": a, "b": b})

    value, gradients = value_and_gradients(text)
    step = 1e-6
    differences = [
        (python(0.7 + step, 1.9) - python(0.7 - step, 1.9)) / (2 * step),
        (python(0.7, 1.9 + step) - python(0.7, 1.9 - step)) / (2 * step),
    ]
    assert value == pytest.approx(python(0.7, 1.9), rel=1e-10, abs=1e-12)
    assert gradients == pytest.approx(differences, rel=1e-4, abs=1e-6)


def test_a_branch_not_taken_may_be_undefined():
    assert value_and_gradients("where(a > 1, sqrt(a - 1), 3*a)") == (pytest.approx(2.1), [3, 0])


def test_an_undefined_condition_is_not_hidden():
    assert math.isnan(value_and_gradients("where(sqrt(a - 1) > 0, 1, 2)")[0])


@pytest.mark.parametrize(("text", "expected"), [("5 > 3", 2), ("5 < 3", -2), ("3 <= 5", 2)])
def test_a_relation_is_positive_when_it_holds(text, expected):
    graph = Graph()
    assert graph.evaluate([parse_relation(text)[0].add_to(graph, {})], {}) == [expected]


@settings(max_examples=400)
@example("(" * 10_000 + "1" + ")" * 10_000)
@given(
    st.one_of(
        st.text(max_size=30),
        st.lists(
            st.sampled_from([*"ab12.e+-*/^(),<>=_ ", "**", "min", "where", "sqrt"]), max_size=14
        ).map("".join),
    )
)
def test_any_text_is_parsed_whole_or_refused(text):
    try:
        steps = parse(text).steps
    except InputError as error:
        steps, message = None, str(error)
    if steps is None:
        assert 10 < len(message) < 400
    else:
        assert sum(1 - step[1] if isinstance(step, tuple) else 1 for step in steps) == 1


@given(st.lists(smooth, min_size=1, max_size=4))
def test_outputs_that_share_terms_are_those_of_each_alone(texts):
    graph = Graph()
    scope = {"a": graph.design("a"), "b": graph.design("b")}
    nodes = [parse(text).add_to(graph, scope) for text in [*texts, " * ".join(texts), "a"]]
    points = np.array([[0.7, -0.3], [1.9, 0.4]])
    known = dict(zip(scope.values(), points.copy(), strict=True))
    for _ in range(2):  # recorded, then repeated
        values, gradients = graph.differentiate(nodes, known, [*scope.values()])
        for text, value, own in zip(texts, values, gradients, strict=False):
            found = np.transpose(
                [value + np.zeros(2), *(own.get(i, 0) + np.zeros(2) for i in (0, 1))]
            )
            alone = [np.hstack(value_and_gradients(text, *point)) for point in points.T]
            np.testing.assert_allclose(found, alone, rtol=1e-9, atol=1e-9)
    assert np.array_equal([*known.values()], points)


def test_a_long_formula_holds_few_arrays_at_once():
    graph = Graph()
    node = u = graph.normal("u")
    for _ in range(200):
        node = parse("sin(v) * v + 1").add_to(graph, {"v": node})
    samples = np.ones(10**5)
    tracemalloc.start()
    graph.differentiate([node], {u: samples}, [u])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20 * samples.nbytes
