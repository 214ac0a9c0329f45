"""Limit states from Python functions and external programs."""

import math
import os
import re
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_problems import PYTHON, beam_by_model, shipped, write
from scipy import stats
from systems import bar, normal

from rbo_dist import InputError, estimate_failure, load_problem, solve
from rbo_dist.papers.double_loop.reweighting import Reweighting
from rbo_dist.sampling.evaluator import Evaluator
from rbo_dist.sampling.importance_mixture import ImportanceMixture
from rbo_dist.sampling.streams import Samples
from rbo_dist.sampling.summary import Request


def by_function(source, **model):
    write("m.py", "import numpy as np\n" + source)
    model = {"python": "m.py:f", "outputs": ["y"]} | model
    return bar(model=model, failure={"breaks": "y > 0"}, target={"pf": 0.01})


def by_program(source, command="p.py {input} {output}", **model):
    write("p.py", "import json, sys\n" + source)
    model = {"command": f"{PYTHON} {command}", "outputs": ["y"]} | model
    return bar(model=model, failure={"breaks": "y > 0"}, target={"pf": 0.01})


def sample(problem, samples=200):
    return estimate_failure(problem, "monte_carlo", design={"r": 12}, samples=samples)


@pytest.mark.parametrize("model", [{}, {"gradients": "beam.py:gradients"}, {"vectorized": False}])
def test_a_model_gives_what_the_formulas_give_through_every_door(model):
    own, formulas = (Evaluator(load_problem(p)) for p in (beam_by_model(**model), "beam"))
    x, other = np.array([900.0, 80.0]), np.array([1500.0, 50.0])
    samples = Samples((1,), 300, ImportanceMixture.single(np.array([-1.0, -1.0, 1.0])))
    u, found = samples.draw(["M", "T", "P"])[:, :5], []
    for evaluator in (own, formulas):
        (summary,) = evaluator.scan(x, samples, Request(20, columns=True))
        tail = summary.tail
        found.append([summary.block_sums, tail.values, tail.weights, evaluator.limit_states(x, u)])
        found[-1] += [*evaluator.gradients(x, u, True), *evaluator.linearize(other, tail.columns)]
        found[-1] += [evaluator.revisit(other, tail.columns)]
    for mine, exact in zip(*found, strict=True):
        np.testing.assert_allclose(mine, exact, rtol=1e-6, atol=1e-6)
    differences = 0 if "gradients" in model else 5 * 5 + 20 * 2
    assert own.evaluations == formulas.evaluations + differences


@given(st.integers(-9, 9), st.floats(0, 1))
def test_differences_have_no_unit_and_stay_inside_the_bounds(power, place):
    unit = 10.0**power

    def respond(r, S):
        assert (unit <= r).all()
        assert (r <= 3 * unit).all()
        return {"y": S * (unit / r) ** 3}

    design, model = {"r": {"bounds": [unit, 3 * unit]}}, {"python": respond, "outputs": ["y"]}
    problem = load_problem(bar(design=design, model=model, failure={"breaks": "y > 1"}))
    r = 1 + 2 * place
    gradients = Evaluator(problem).gradients(
        np.array([r * unit]), np.zeros((1, 1)), by_design=True
    )[1]
    assert gradients[0, 0] == pytest.approx([2 / r**3, -30 / r**4 / unit], rel=1e-4)


@pytest.mark.parametrize("rounded", ["np.float32(S / r)", "np.round(S / r, 5)"])
def test_the_step_grows_until_rounding_no_longer_blurs_the_gradients(rounded):
    problem = load_problem(by_function(f"def f(S, r): return {{'y': {rounded}}}"))
    gradients = Evaluator(problem).gradients(
        np.array([13.0]), np.full((1, 1), 0.3), by_design=True
    )[1]
    assert gradients[0, 0] == pytest.approx([2 / 13, -10.6 / 13**2], rel=0.03)


@pytest.mark.parametrize(
    ("body", "model", "words"),
    [
        (
            "return {'y': np.where(S > 13, np.nan, S - r)}",
            {},
            r"S=1[3-9]\.\d+, r=12.0: its 'y' is NaN",
        ),
        (
            "assert (S < 13).all(), 'diverged'; return {'y': S}",
            {},
            r"S=1[3-9].*diverged \(m.py, line 2",
        ),
        ("raise SystemExit(3)", {"vectorized": False}, "it raised SystemExit: 3"),
        ("return {'y': S if S > r else r}", {}, "Add 'vectorized: false'"),
        ("return {'y': np.max(S - r)}", {}, r"shape \(\) for 200 points"),
        ("return {'y': np.max([S, 0 * S]) - r}", {}, "must depend on its own point alone"),
        ("return S - r", {}, "Make it return a dict"),
        ("return {'z': S}", {}, r"lack 'y'; found \['z'\]"),
        (
            "return {'y': S - r, 'gradients': {'y': {'S': 1, 'r': 1}}}",
            {"gradients": True},
            "along r",
        ),
        ("import os; os.abort()", {"timeout": 60, "vectorized": False}, "killed by signal 6"),
    ],
)
def test_a_faulty_function_fails_the_run_and_says_where(body, model, words):
    result = sample(by_function(f"def f(S, r): {body}", **model))
    assert result.status == "failed"
    assert re.search(words, result.message)


@pytest.mark.parametrize("vectorized", [True, False])
def test_points_without_an_answer_count_as_failures_if_the_user_says_so(vectorized):
    source = "def f(S, r):\n assert np.all(S > 7)\n return {'y': S - r}"
    result = sample(by_function(source, vectorized=vectorized, on_error="failure"))
    loads = 10 + 2 * Samples((0, 0), 200).draw(["S"])
    assert result.pf == np.mean((loads <= 7) | (loads > 12))
    assert f"no answer at {np.sum(loads <= 7)} of the points" in result.message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"python": "m.py:g"}, "unknown function 'g'"),
        ({"python": "none.py:f"}, "none.py: cannot be read"),
        ({"python": "m.py"}, "FILE.py:FUNCTION"),
        ({"python": "broken.py:f"}, r"cannot be loaded: ZeroDivisionError.*line 2"),
        ({"python": "m.py:other"}, "unknown parameter 'rr'. Did you mean 'r'"),
        ({"vectorised": False}, "Did you mean 'vectorized'"),
        ({"outputs": ["y", "S"]}, "also declared under 'random'"),
        ({"timeout": "1 min"}, "positive number of seconds"),
        ({"python": None, "command": "solver {input} > {output}"}, "'>' needs a shell"),
        ({"python": None, "command": "no-such-solver {input}"}, "nor on the PATH"),
        ({"python": None, "command": "cat", "template": "m.py"}, "line 4: unknown name 'R'"),
    ],
)
def test_a_slip_in_the_model_section_is_refused(changes, words):
    write("broken.py", "\n1 / 0")
    problem = by_function(
        "def f(S, r): return {'y': S - r}\ndef other(rr): pass\n# {{R}}", **changes
    )
    problem["model"] = {key: value for key, value in problem["model"].items() if value is not None}
    with pytest.raises(InputError, match=words):
        sample(problem)


def test_reweighting_sees_through_the_model():
    with pytest.raises(InputError, match="'r' enters failure mode 'breaks' directly"):
        solve(by_function("def f(S, r): return {'y': S - r}"), "dftr_reweighted")
    x, u = np.array([900.0, 80.0]), Samples((0,), 9).draw(["M", "T", "P"])
    problems = map(load_problem, (beam_by_model(), "beam"))
    np.testing.assert_allclose(*(Reweighting(p, p.events[0], x, u).scores() for p in problems))


def test_a_function_with_a_timeout_answers_from_a_process_of_its_own():
    source = "import os\ndef f(S, r): return {'y': 0 * S + os.getpid()}"
    evaluator = Evaluator(load_problem(by_function(source, timeout=60)))
    ((first, second),) = evaluator.limit_states(np.array([12.0]), np.array([[0.0, 1.0]]))
    assert first == second != os.getpid()


def test_a_search_far_afield_steps_around_points_without_an_answer():
    problem = by_function("def f(S, r): return {'y': np.where(S > -2, S - r, np.nan)}")
    result = estimate_failure(problem, design={"r": 19})
    assert result.pf == pytest.approx(stats.norm.sf(4.5), rel=0.15)


def test_outputs_serve_failure_modes_alone():
    problem = by_function("def f(S, r): return {'y': S - r}")
    with pytest.raises(InputError, match="cost: cannot depend on y, an output of the model"):
        load_problem(problem | {"cost": "r + y"})
    problem["model"]["on_error"] = "failure"
    with pytest.raises(InputError, match="how far each failure goes"):
        load_problem(problem | {"target": {"buffered_pf": 0.01}})


def test_a_changed_module_beside_the_model_changes_the_result(run_json):
    source = "import helper\ndef f(S, r): print('noise'); return {'y': S - helper.LIMIT}"
    line = [f"problem={write('p.yaml', by_function(source))}", "method=monte_carlo", "samples=99"]
    for limit in (-99, +99):
        write("helper.py", f"LIMIT = {limit:+}")
        assert run_json(*line)[1][0]["pf"] == (limit < 0)


def test_a_program_reads_a_template_and_its_files_and_prints_labelled_text():
    Path("deck.inp").write_bytes("* Höhe {x} $1\n{{ S }}\n{{r:10.3e}}\n".encode("cp1252"))
    write("offset.txt", "0.5")
    source = """
head, S, r = open(sys.argv[1], encoding="cp1252").read().splitlines()
assert (head, r) == ("* H\\xf6he {x} $1", " 1.200e+01")
y = float(S) - float(r) + float(open("offset.txt").read())
print("max margin y = 99", f"margin y : {y:.9E} mm".replace("E", "D"), sep="\\n")
"""
    model = {"template": "deck.inp", "files": ["offset.txt"], "outputs": {"y": "margin y"}}
    evaluator = Evaluator(load_problem(by_program(source, "p.py {input}", **model)))
    found = evaluator.limit_states(np.array([12.0]), np.array([[0.0, 1.5]]))
    assert found[0] == pytest.approx([-1.5, 1.5])


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("sys.exit('mesh is bad')", 'exit status 1. Its last words were "mesh is bad"'),
        ("open(sys.argv[2], 'w').write('{\"y\": NaN}')", "its 'y' is NaN"),
        ("open(sys.argv[2], 'w').write('{\"y\": 1')", "not valid JSON"),
        ("open(sys.argv[2], 'w').write('y = 1,5')", "followed by '1,5'"),
        ("open(sys.argv[2], 'w').write('y 1\\ny 2')", "2 different values"),
        ("pass", "it wrote no output.json"),
    ],
)
def test_a_faulty_call_names_its_point_and_keeps_its_folder(run_json, source, words):
    problem = write("p.yaml", by_program(f"print('working')\n{source}"))
    status, (run,) = run_json(f"problem={problem}", "method=monte_carlo", "samples=3", "out=o")
    assert (status, words in run["message"]) == (1, True)
    assert re.search(r"at S=[\d.]+, r=22.5", run["message"])
    (folder,) = Path("o").absolute().glob("calls/*/scratch/*")
    assert str(folder) in run["message"]
    assert (folder / "stdout.txt").read_text() == "working\n"


def test_a_program_that_hangs_is_stopped_with_its_children(run_json):
    write("hang.sh", f"sleep 600 &\necho $! > {Path.cwd()}/child\nwait")
    problem = by_program("")
    problem["model"] |= {"command": "sh hang.sh", "timeout": 1}
    _, (run,) = run_json(f"problem={write('p.yaml', problem)}", "method=monte_carlo", "samples=3")
    assert "timeout of 1 seconds" in run["message"]
    child = int(Path("child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == "zombie"


def test_no_shell_sees_the_command():
    source = "print(json.dumps({'y': 1 if sys.argv[1:] == ['$HOME', '*', 'a b;c'] else -1}))"
    assert sample(by_program(source, "p.py $HOME * 'a b;c'"), samples=1).pf == 1


def test_after_a_stop_only_the_unanswered_and_the_torn_calls_are_made_again(run_json):
    source = """
def f(S, r):
    import os
    with open("tried", "a") as file: file.write(f"{S}\\n")
    assert S < 13 or os.path.exists("mended")
    return {"y": S - r}
"""
    problem = write("p.yaml", by_function(source, vectorized=False))
    line = [f"problem={problem}", "method=monte_carlo", "samples=100", "out=o"]
    assert run_json(*line)[0] == 1
    (log,) = Path("o").glob("calls/*/*.jsonl")
    os.truncate(log, log.read_bytes().rindex(b"\n") - 3)
    write("mended", "")
    assert run_json(*line)[0] == 0
    tried = Path("tried").read_text().split()
    assert (len(set(tried)), len(tried)) == (100, 102)


def test_a_problem_is_built_from_functions_and_frozen_distributions():
    resistance, load = stats.lognorm(0.1, scale=20), stats.lognorm(s=0.3, scale=10)
    result = estimate_failure(
        {"random": {"R": resistance, "S": load}, "failure": {"breaks": lambda R, S: S > R}},
        "monte_carlo",
        samples=100_000,
    )
    assert result.pf_low < stats.norm.sf(math.log(2) / math.hypot(0.1, 0.3)) < result.pf_high
    by_objects = bar(
        random={"S": stats.Normal(mu=10, sigma=2)},
        cost=lambda r: r**2,
        constraints=[lambda r: 2 * r >= 11],
        model={"python": lambda S: {"y": S}, "outputs": ["y"]},
        failure={"breaks": lambda y, r: r < y},
    )
    expected = solve(bar(cost="r^2"), "sborm").design
    assert solve(by_objects, "sborm").design == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "cost",
    [
        lambda b, h: -(b**2) - (h - b) / (2 * h) / 3 + (-2) ** 2 * (b**0.5) ** h,
        lambda b, h, rate=1e-3: np.float64(rate) * np.hypot(b, h) - (b - (h + 1)) * 2**-b,
        lambda h, b: np.where(b > 7, np.clip(b, 1, 8), abs(-h)) + np.maximum(np.log(b), 2),
    ],
)
@given(st.floats(5, 15), st.floats(15, 25))
def test_a_function_and_the_formula_read_from_it_agree(cost, b, h):
    problem = load_problem(shipped("short_column", cost=cost))
    assert problem.cost(np.array([b, h])) == pytest.approx(cost(b=b, h=h), rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"cost": lambda r: r if r > 9 else 9}, "cost: .*it branches"),
        ({"cost": lambda r: math.sqrt(r)}, "not math's"),
        ({"failure": {"breaks": lambda S, r: S - r}}, "must return a comparison"),
        ({"random": {"S": stats.rv_histogram(([1], [0, 1]))()}}, "random.S: only SciPy's named"),
        ({"random": {"S": stats.norm}}, "give the distribution its parameters"),
        ({"random": {"S": normal(1, 1), "T": stats.norm([1, 2])}}, "one finite number"),
    ],
)
def test_an_object_that_cannot_serve_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        load_problem(bar(**changes))
