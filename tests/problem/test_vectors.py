import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbo_dist

TEXT = """\
constants: {n: 3, L: [4, 4, 6], F: [80, 120, 60]}
design:
  A: {bounds: [0.1, 5], size: n, unit: cm2}
random:
  P: {dist: normal, mean: F, cov: 0.2, size: n}
  fy: {dist: normal, mean: 350, std: 20}
cost: sum(L*A)
failure: {yields: P > fy*A}
target: {pf: 1e-3}
"""
LOADS = np.array([80.0, 120, 60])


def write(*changes, extra=""):
    text = TEXT
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    Path("p.yaml").write_text(text + extra + "\n")
    return "p.yaml"


def test_vectors_give_the_digits_of_their_elements_written_out():
    vectors = rbo_dist.load_problem(write())
    assert vectors.design_names == ("A[0]", "A[1]", "A[2]")
    assert vectors.mode_names == ("yields[0]", "yields[1]", "yields[2]")
    x, u = np.array([0.3, 0.5, 0.2]), np.random.default_rng(0).normal(size=(4, 9))
    modes = vectors.formulas.limit_states(vectors.formulas.at_point(x, u), 9)
    assert modes == pytest.approx(
        LOADS[:, None] * (1 + 0.2 * u[:3]) - (350 + 20 * u[3]) * x[:, None]
    )
    assert vectors.cost_gradient(x).tolist() == [4, 4, 6]


@given(st.lists(st.floats(0.1, 5), min_size=3, max_size=3))
def test_reductions_indices_and_slices_are_those_of_numpy(values):
    a, lengths = np.array(values), np.array([4, 4, 6])
    expected = {
        "prod(A) + max(A) - min(A/L)": a.prod() + a.max() - (a / lengths).min(),
        "dot(L, A^2) + A[n - 1]": lengths @ a**2 + a[2],
        "sum(max(A, 1)) + sum(A[1:] - A[:2])": np.maximum(a, 1).sum() + np.diff(a).sum(),
        "sum(where(A > 2, L, -A))": np.where(a > 2, lengths, -a).sum(),
        "dot([1, A[0], 3], A/sum(A))": np.array([1, a[0], 3]) @ a / a.sum(),
    }
    for text, value in expected.items():
        problem = rbo_dist.load_problem(write(), {"cost": text})
        assert problem.cost(a) == pytest.approx(value, abs=1e-12)


def test_a_name_of_the_file_wins_over_a_function():
    changes = ("n: 3,", "n: 3, sum: 2, dot: 5,"), ("sum(L*A)", "sum*sum(A) + dot")
    assert rbo_dist.load_problem(write(*changes)).cost(np.ones(3)) == 11


def test_a_design_of_vectors_meets_each_level_of_its_own():
    result = rbo_dist.solve(write(("{pf: 1e-3}", "{beta: {yields: [3, 3.5, 4]}}")))
    areas = np.array([*result.design.values()])
    assert (350 * areas - LOADS) / np.hypot(0.2 * LOADS, 20 * areas) == pytest.approx(
        [3, 3.5, 4], abs=1e-3
    )
    assert [*result.modes] != []
    assert result.sensitivity["cost"]["constant"]["L[2]"] == pytest.approx(areas[2], rel=1e-3)
    assert "A[1] (cm2)" in repr(result)


def test_a_vector_in_a_cut_set_fails_together_and_its_correlation_joins_all_pairs():
    extra = "cut_sets: [[yields]]\ncorrelation: [[P, P, 0.5]]"
    areas = np.array([0.3, 0.42, 0.22])
    result = rbo_dist.estimate_failure(
        write(extra=extra), design={"A": areas}, options={"cov": 0.02}
    )
    covariance = np.outer(0.2 * LOADS, 0.2 * LOADS) * (0.5 + 0.5 * np.eye(3)) + 400 * np.outer(
        areas, areas
    )
    truth = stats.multivariate_normal(350 * areas - LOADS, covariance, seed=0).cdf(np.zeros(3))
    assert result.pf == pytest.approx(truth, rel=0.06)


def test_elements_that_no_mode_uses_are_left_out():
    problem = rbo_dist.load_problem(write(("{yields: P > fy*A}", '{yields: "P[1] > fy*A[1]"}')))
    assert problem.random_names == ("P[1]", "fy")
    assert "P[0], P[2]" in problem.notes[0]


def test_overrides_reach_a_vector_an_element_and_a_size(run_json):
    keys = ["problem.design.A.start=[1,2,3]", "problem.design.A[1].start=0.5", "method=form"]
    _, runs = run_json(f"problem={write()}", "problem.constants.L[2]=6,10", *keys)
    assert [run["cost"] for run in runs] == [4 + 2 + 18, 4 + 2 + 30]
    keys = ["problem.constants.L=1", "problem.constants.F=80", "problem.constants.n=1,2"]
    _, runs = run_json("problem=p.yaml", "problem.design.A.start=0.4", "method=form", *keys)
    assert [[*run["modes"]] for run in runs][1] == ["yields[0]", "yields[1]"]
    assert [[*run["design"]] for run in runs] == [["A[0]"], ["A[0]", "A[1]"]]


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_python_model_gets_the_elements_along_the_last_axis(vectorized):
    shapes = set()

    def respond(P, A, L):
        shapes.add((P.ndim, P.shape[-1], A.shape == P.shape, L.shape))
        return {"stress": P / A}

    model = {
        "python": respond,
        "outputs": {"stress": {"size": 3}},
        "vectorized": vectorized,
        "costly": False,
    }
    problem = rbo_dist.load_problem(write(), {"model": model, "failure.yields": "stress > fy"})
    own, formulas = (
        rbo_dist.estimate_failure(p, "form", design={"A": 0.55}) for p in (problem, "p.yaml")
    )
    assert own.beta == pytest.approx(formulas.beta, abs=1e-4)
    assert shapes == {(1 + vectorized, 3, True, (3,))}


def test_a_model_that_returns_another_size_is_told_so():
    model = {"python": lambda P: {"stress": P[:, :2]}, "outputs": {"stress": {"size": 3}}}
    problem = rbo_dist.load_problem(write(), {"model": model, "failure.yields": "stress > fy*A"})
    result = rbo_dist.estimate_failure(problem)
    assert result.status == "failed"
    assert "'stress', which has 3 elements" in result.message


def test_a_program_gets_lists_and_rows_or_their_fields(command):
    Path("echo.py").write_text(
        "import sys\nopen(sys.argv[1], 'w').write(sys.stdin.read())\nprint('s = 1')"
    )
    Path("in.txt").write_text("{{A[1]}} {{bar}} {{bar.W}} {{P[2]}}")
    rows = "design:\n  bar: {catalogue: {L50: {W: 4}, L60: {W: 7}}, start: L50}\n"
    for template in ("", ", template: in.txt"):
        line = f"python echo.py {Path('seen').absolute()}"
        model = f"model: {{command: '{line}', outputs: [s]{template}}}"
        write(("design:\n", rows), ("P > fy*A", "s*P > fy*A"), extra=model)
        assert command("check", "problem=p.yaml", "--call")[0] == 0
        if template:
            assert Path("seen").read_text().split() == ["2.55", "L50", "4.0", "60.0"]
        else:
            seen = json.loads(Path("seen").read_text())
            assert (seen["A"], seen["bar"], seen["P"]) == ([2.55] * 3, {"W": 4}, [80, 120, 60])
        Path("seen").unlink()


@pytest.mark.parametrize(
    ("changes", "extra", "words"),
    [
        ([("[4, 4, 6]", "[4, 6]")], "", ["line 7", "cost", "2 and 3 elements"]),
        ([("[80, 120, 60]", "[80, 60]")], "", ["line 5", "random.P.mean", "size: 2"]),
        ([("cov: 0.2, size: n", "cov: 0.2")], "", ["random.P.mean", "size: 3"]),
        ([("cov: 0.2", "cov: [0.2, -1, 0.2]")], "", ["line 5", "random.P[1].cov", "positive"]),
        ([("sum(L*A)", "A[3]")], "", ["line 7", "A[3] is out of range", "0 to 2"]),
        ([("sum(L*A)", "A[-1]")], "", ["out of range"]),
        ([("sum(L*A)", "A[0.5]")], "", ["whole number"]),
        ([("sum(L*A)", "sum(A[2:1])")], "", ["empty"]),
        ([("sum(L*A)", "L[A[0]]")], "", ["catalogue"]),
        ([("sum(L*A)", "n[0]*A[0]")], "", ["n is no vector"]),
        ([("sum(L*A)", "L*A")], "", ["line 7", "vector of 3", "sum("]),
        ([("sum(L*A)", "sum(A, L)")], "", ["sum(A)"]),
        ([("sum(L*A)", "dot(2, A)")], "", ["two vectors"]),
        ([("[4, 4, 6]", "[[4, 4], [6, 1]]")], "", ["constants.L[0]", "matrix"]),
        ([("[4, 4, 6]", "[]")], "", ["constants.L", "1 to 5,000"]),
        ([("n: 3", "n: 1e9")], "", ["design.A.size", "1 to 5,000"]),
        ([("n: 3", "n: 2.5")], "", ["design.A.size", "whole"]),
        ([("size: n, unit", "start: [1, 2], size: n, unit")], "", ["design.A.start", "3 elements"]),
        ([("[0.1, 5]", "[0.1, null]")], "", ["design.A", "start"]),
        ([("[0.1, 5]", "[0.1, 5], step: 9")], "", ["design.A.step", "at most 4.9"]),
        ([("[0.1, 5]", "[0.1, 5], step: 1e-9")], "", ["design.A.step", "1,000,000"]),
        ([("[0.1, 5]", "[1, 5], step: 1, start: 2.5")], "", ["design.A.start", "2 or 3"]),
        ([("bounds: [0.1, 5]", "values: []")], "", ["design.A.values", "empty"]),
        ([("bounds: [0.1, 5]", "values: [1, 2, 1]")], "", ["1 twice"]),
        ([("[0.1, 5]", "[0.1, 5], values: [1]")], "", ["Keep one"]),
        ([], "constraints: [A[0] <= A[1]]", ["line 10", "quotes"]),
        ([], "correlation:\n- [fy, P, 0.1]\n- [P, P, 2]", ["line 12", "correlation[1]"]),
        ([("{pf: 1e-3}", "{pf: {yields: [1e-3, 1e-4]}}")], "", ["2 levels for 3 modes"]),
    ],
)
def test_a_slip_is_refused_with_its_place_and_remedy(command, changes, extra, words):
    status, _, error = command("check", f"problem={write(*changes, extra=extra)}")
    assert status == 2
    for word in ["p.yaml", *words]:
        assert word in error


def test_steps_are_the_numbers_as_written():
    problem = rbo_dist.load_problem(write(("[0.1, 5]", "[0.1, 0.75], step: 0.1")))
    assert problem.space.choices[0].values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


OPEN = {
    "random": {"S": {"dist": "normal", "mean": 4000, "std": 500}},
    "failure": {"breaks": "S > t"},
    "cost": "t",
    "target": {"beta": 3},
}


@pytest.mark.parametrize(
    ("entry", "start"),
    [
        ({"bounds": [0, None], "start": 0.5}, {}),
        ({"bounds": [None, None], "start": 0}, {}),
        ({"bounds": [None, 1e6], "start": 1e6}, {}),
        ({"bounds": [0, None], "start": 1}, {"t": 1e5}),
    ],
)
@pytest.mark.parametrize("target", [{"beta": 3}, {"pf": stats.norm.sf(3)}])
def test_an_open_side_moves_out_until_the_optimum_is_inside(entry, start, target):
    result = rbo_dist.solve(OPEN | {"design": {"t": entry}, "target": target}, start=start)
    assert (result.status, result.active_bounds) == ("converged", {})
    assert result.design["t"] == pytest.approx(5500, rel=0.004)


def test_a_cost_without_a_least_value_does_not_converge():
    result = rbo_dist.solve(
        OPEN | {"design": {"t": {"bounds": [0, None], "start": 9e3}}, "cost": "-t"}
    )
    assert result.status == "not_converged"
    assert "no optimum" in result.message


@pytest.mark.parametrize("stock", [{}, {"n": {"values": [1, 2]}}])
def test_an_open_side_moves_out_though_every_design_near_the_start_fails(stock):
    content = OPEN | {"design": {"t": {"bounds": [0, None], "start": 2}, **stock}}
    content |= {"cost": "t + 1e6*pf" + " + n" * bool(stock), "target": None}
    heights = np.linspace(4000, 8000, 4001)
    result = rbo_dist.solve(content)
    assert result.cost == pytest.approx(
        min(heights + 1e6 * stats.norm.sf(heights, 4000, 500)), rel=0.005
    )
