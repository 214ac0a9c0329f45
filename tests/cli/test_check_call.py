"""`rbo-dist check --call`."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from own_problems import write
from systems import bar

from rbo_dist.cli import one_call

SOLVER = """
echo >> {here}/made
awk '{{ printf "stresses\\n 1 %.4E\\n 2 %.4E\\n", $1 / $2, -3 * $1 / $2 }}' $1.inp > $1.dat
"""


def problem(deck="{{S}} {{r}}", column=2, **model):
    write("job.inp", f"{deck}\n")
    write("solve.sh", SOLVER.format(here=Path.cwd()))
    stress = {"file": "{stem}.dat", "after": "stresses", "column": column, "take": "max_abs"}
    model = {"command": "sh solve.sh {stem}", "template": "job.inp"} | model
    content = bar(model=model | {"outputs": {"y": stress}}, failure={"breaks": "y > 2"})
    return f"problem={write('p.yaml', content)}"


def test_one_call_shows_its_input_and_where_each_output_stood(command):
    status, out, _ = command("check", "--call", problem(), "problem.design.r.start=12")
    words = " ".join(out.split())
    assert (status, Path("made").read_text()) == (0, "\n")
    assert "its input, job.inp 1 10.0 12.0" in words
    assert "y 2.5 job.dat, line 3 (max_abs of lines 2 to 3)" in words
    assert "y: 2 -2.5000E+00" in words
    assert "breaks -0.5 fails" in words
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["samples=600", "cluster=serial"], "about 600 calls: 30 minutes, one call at a time"),
        (["samples=600", "repeats=20", "cluster.workers=2"], "12,000 calls: 5 hours, on 2 workers"),
        (["method=form", "cluster=serial"], "Each 1,000 take 50 minutes"),
    ],
)
def test_the_length_follows_the_calls_the_runs_and_the_workers(command, monkeypatch, keys, words):
    real = one_call.one_call
    monkeypatch.setattr(one_call, "one_call", lambda p: replace(real(p), seconds=3.0))
    keys = keys if "method=form" in keys else [*keys, "method=monte_carlo"]
    out = command("check", "--call", problem(), *keys)[1]
    assert "The call took 3 seconds." in out
    assert words in out


def test_a_field_that_loses_digits_or_is_too_long_gets_a_note(command):
    out = command("check", "--call", problem("{{S:.16e}} {{r:.0f}}"))[1]
    assert "{{S:.16e}} has 22 characters" in out
    assert "{{r:.0f}} rounds 22.5 to 22" in out


def test_a_call_that_fails_keeps_its_files_whatever_on_error_says(command):
    line = [problem(column=3), "problem.target={pf:0.01}", "problem.model.on_error=failure"]
    status, _, error = command("check", "--call", *line)
    kept = Path(re.search(r"kept in (\S+)", error)[1])
    assert (status, "no column 3 (job.dat, line 2" in error) == (1, True)
    assert (kept / "job.inp").read_text() == "10.0 22.5\n"
    shutil.rmtree(kept)


@pytest.mark.parametrize(
    ("model", "words"), [({}, "sampled like formulas"), ({"vectorized": False}, "likely to make")]
)
def test_a_python_model_is_called_too(command, model, words):
    write("m.py", "def f(S, r): return {'y': S / r}")
    content = bar(model={"python": "m.py:f", "outputs": ["y"]} | model, failure={"b": "y > 1"})
    status, out, _ = command("check", "--call", f"problem={write('p.yaml', content)}")
    assert (status, "y 0.4444444444" in " ".join(out.split()), words in out) == (0, True, True)


def test_without_a_model_or_its_program_the_input_is_bad(command):
    assert command("check", "--call", "problem=beam")[0] == 2
    status, _, error = command("check", "--call", problem(command="no-such-solver {stem}"))
    assert (status, "nor on the PATH" in error) == (2, True)
