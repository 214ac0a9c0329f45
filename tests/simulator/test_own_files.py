"""Outputs that are read from a program's own files, and the folder in which it runs."""

import multiprocessing.util
import os
import re
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_problems import write
from processes import wait_for
from systems import bar

from rbo_dist import InputError, load_problem
from rbo_dist.simulator.program_outputs import TAKES, Printed, Source, read_output
from rbo_dist.simulator.scratch import CallError

STEPS = """\
 displacements for set TIP and time  0.5E+00

   1  9.0E+00  9.0E+00

 displacements for set TIP and time  0.1E+01
 NODE   UX       UY
 ----------------------

   1  1.5E+00 -2.0D+00 L
   2 -4.0E+00  1.0D+00
   3  0.5E+00  0.5D+00 L

 forces for set TIP and time  0.1E+01

   1  7.0E+00  7.0E+00
"""
MAX_S = {"pattern": r"MAX S =\s*(\S+)"}


@pytest.fixture(autouse=True)
def temporary(in_scratch_folder, monkeypatch):
    """The folder in which calls run."""
    multiprocessing.util.get_temp_dir()  # that of the forked processes must outlive this one
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("TMPDIR", folder)
        monkeypatch.setattr(tempfile, "tempdir", folder)
        yield Path(folder)


def read(text, **source):
    Path("job.dat").write_bytes(text.encode())
    return read_output("y", Source(**source), Printed(Path(), "job.dat"), ["forces"])


def column(number, take="sum"):
    return {"after": "U", "column": number, "take": take}


def by_script(script, output="y", template="job.inp", **model):
    write("solve.sh", script)
    write(template, "{{S}}\n")
    model = {
        "command": "sh solve.sh {stem}",
        "template": template,
        "outputs": {"y": output},
    } | model
    return bar(model=model, failure={"breaks": "y > r"}, target={"pf": 0.01})


def call(problem):
    return load_problem(problem).model.call_once(np.array([2.5]))[0][0]


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("take", "value", "line"),
    list(zip(TAKES, [1.5, 0.5, -4, 1.5, 4, -2], [9, 11, 10, 9, 10, 11], strict=True)),
)
def test_a_column_of_the_last_block_is_taken(take, value, line, newline):
    reading = read(STEPS.replace("\n", newline), after="displacements  for", column=2, take=take)
    assert (reading.value, reading.text) == (value, STEPS.splitlines()[line - 1])
    assert reading.place.startswith(f"job.dat, line {line} ")


@pytest.mark.parametrize(
    ("text", "source", "value"),
    [
        ("MAX S = 1.0D+03", MAX_S, 1e3),
        ("MAX S = -.5q-2,", MAX_S, -5e-3),
        ("MAX S = 1.234-105", MAX_S, 1.234e-105),
        ("y = -0.1234+105 mm", {"label": "y"}, -0.1234e105),
        ("y 1.\ny 3.\ny 2.", {"label": "y", "take": "max"}, 3),
        ("y 1.0\ny 1.00", {"label": "y"}, 1),
        ('{"y": [1, -3, 2]}', {"label": "y", "take": "max_abs"}, 3),
        ("MAX S = 1\nstep 2\nMAX S = 2", MAX_S | {"after": "step 2"}, 2),
        ("S....12.5mm", {"pattern": r"S\.+([\d.]+)"}, 12.5),
        ("S=-12.5.", {"pattern": r"S=-?(\d+\.\d+)"}, 12.5),
        ("*** S=2 ***", {"pattern": r"S=(\d+)"}, 2),
        ("U\n 1-1.0E+00-2.0E+00\n 2 1.0E+00-3.0E+00", column(3), -5),
        ("U\n1.0E+002.5E+00", column(2), 2.5),
        ("U\n 0.100-105-0.200+101-0.3E+00", column(2), -0.2e101),
        ("U\n 1.234-105.250", column(2), -105.25),
        ("U\n    1   1.500   2.500\n    21234.5671000.250", column(2), 1236.067),
        ("U\n 1 G 0.5 1.5\n 2 G 0.5 2.5\n MAX 0.5 2.5", column(4), 4),
        ("U\n 1 2.0\n 2 3.0\n 2 rows were printed", column(1), 3),
        ("U\n******\n 1 2.0\n 2 3.0\n******\n", column(2), 5),
        ("******\nU\n******\n 2.0\n 3.0\n *** END ***", column(None), 5),
        ("U\n 1 2.0 3.0 4.0\n 2 3.0 ********", column(2), 5),
        ("U\n| 1 | 2.0 |\n| 2 | 3.0 |", column(2), 5),
        ("t,u\n0,0\n0,1.5\n\n# half way\n1, 2e-1\n", {"column": 2, "take": "sum"}, 1.7),
        ('"t","a","u"\n"0","","1.5"\n"1","2","\u22120.5"', {"column": 3, "take": "sum"}, 1),
        ("U\n\n 0.25\n", {"after": "U"}, 0.25),
    ],
)
def test_the_forms_that_programs_print_are_read(text, source, value):
    assert read(text, **source).value == pytest.approx(value, rel=1e-12, abs=0)


@given(
    st.lists(st.lists(st.floats(-1e120, 1e120), min_size=3, max_size=3), min_size=1, max_size=4),
    st.sampled_from("ED"),
    st.integers(0, 2),
)
def test_fortrans_columns_are_read_where_signs_touch(rows, letter, place):
    def fortran(value):  # 1PE11.4
        return re.sub(r"E(?=.\d{3})", "", f"{value: .4E}").replace("E", letter)

    text = "U\n" + "\n".join(f"{i:3}" + "".join(map(fortran, row)) for i, row in enumerate(rows))
    assert read(text, **column(place + 2, "min")).value == min(
        float(f"{r[place]:.4e}") for r in rows
    )


@pytest.mark.parametrize(
    ("text", "source", "words"),
    [
        ("MAX S = ********", MAX_S, "overflowed.*line 1"),
        ("y = *******", {"label": "y"}, "overflowed"),
        ("y = -Infinity", {"label": "y"}, "infinite"),
        ("y = -nan(ind)", {"label": "y"}, "NaN"),
        ("y = 1e999", {"label": "y"}, "infinite"),
        ('{"y": [1, NaN]}', {"label": "y", "take": "max"}, "NaN"),
        ("y = 1e308\ny = 1e308", {"label": "y", "take": "sum"}, "sum .* infinite.*line 2"),
        ('{"y": [1e308, 1e308]}', {"label": "y", "take": "sum"}, "sum .* infinite"),
        pytest.param('{"y": 1%s}' % ("0" * 400), {"label": "y"}, "infinite", id="long integer"),
        ("MAX S = 1\nMAX S = 2", MAX_S, "Choose with 'take'"),
        ("S=1.0\nS=****\nS=2.0", {"pattern": r"S=([\d.]+)", "take": "max"}, "stars.*line 2"),
        ("S=1.5E-03", {"pattern": r"S=([\d.]+)"}, "only part of a number"),
        ("S=1.234-105", {"pattern": r"S=([\d.]+)"}, "only part of a number"),
        ("S is 12.5", {"pattern": r"S.*(\d+\.\d+)"}, "only part of a number"),
        ("S is -2.5", {"pattern": r"S.*(\d+\.\d+)"}, "only part of a number"),
        ("MIN S = 1", MAX_S, "nothing in"),
        (" \n", MAX_S, "empty"),
        ("U\n 1 1.0\n 2 *****\n 3 2.0", column(2, "max"), "overflowed.*line 3"),
        ("U\n 1 1.0 1.0\n 2**********\n 3 2.0 1.0", column(3, "first"), "overflowed.*line 3"),
        ("U\n 1 1.0\n** 2.0", column(2), "overflowed.*line 3"),
        ("U\n*****\n 1.0", column(1), "overflowed.*line 2"),
        ("U\n 1.0\n*****", column(1), "overflowed.*line 3"),
        ("U\n 1 1.0\n 2 NaN\n 3 2.0", column(2, "max"), "NaN.*line 3"),
        ("U\n 1 NaN NaN\n 2 NaN NaN", column(2, "max"), "NaN.*line 2"),
        ("U\n 1 1.0\n 2 n/a\n 3 2.0", column(2), "'n/a', not a number"),
        ("U\n 1 1.0 2.0\n 2 1.0", column(3), "no column 3.*line 3"),
        ("U\n 1 1.0 2.0\n 2     2.0", column(2), "not those of line 2"),
        ("U\n 1 123.456789.012 5.0", column(3), "where '123.456789.012' is to be cut"),
        ("U\n 1 1,5 2,5", column(2), "'1,5', not a number"),
        ("U\n0,25\n0,5", column(1), "'0,25', not a number"),
        ("U\n 1 1.0", column(None), "give 'column'"),
        ("U at 1.0\n\nS at 1.0\n\n 1 2.0", column(2), "no row of numbers"),
        ("U\n\nforces\n 1 2.0", column(2), "no row of numbers"),
        ("V\n 1 2.0", column(2), "no line .* holds 'U'"),
    ],
)
def test_what_is_in_doubt_is_an_error_that_names_the_file(text, source, words):
    with pytest.raises(CallError, match=words) as caught:
        read(text, **source)
    assert "job.dat" in caught.value.reason


@pytest.mark.parametrize("template", ["job.inp.tmpl", "my job; $(x) {output}.v2.inp"])
def test_the_stem_names_the_files_and_stays_one_word(template):
    script = 'test $# = 1 && mkdir out && echo "y $(cat "$1.inp")" > "out/$1.dat"'
    assert call(by_script(script, {"file": r"out\{stem}.dat"}, template)) == 2.5


@pytest.mark.parametrize(
    ("script", "model", "words"),
    [
        ("true", {}, "it wrote no job.dat"),
        ("true", {"files": ["job.dat"]}, "it wrote no job.dat; the file is still the copy"),
        (": > job.dat", {}, "it left job.dat empty"),
        ("echo; echo ' *ERROR in mesh'", {}, r"stdout.txt, line 2: .*ERROR in mesh.*last words"),
        ("echo y 1 > job.dat; echo '*ERROR' >&2", {}, "stderr.txt, line 1"),
        ("printf 'y 1\\n*ERROR' > job.dat", {}, "job.dat, line 2"),
    ],
)
def test_a_program_that_fails_with_status_0_is_found_out(script, model, words):
    write("job.dat", "y 7")
    with pytest.raises(CallError, match=words):
        call(by_script(script, {"file": "{stem}.dat"}, error_pattern=r"^\s*\*ERROR", **model))


@pytest.mark.parametrize(
    ("output", "model", "words"),
    [
        ({"colum": 2}, {}, "Did you mean 'column'"),
        ({"column": 0}, {}, "counted from 1"),
        ({"column": 2, "take": "maximum"}, {}, "Did you mean 'max"),
        ({"column": 2, "pattern": "(.)"}, {}, "Keep one"),
        ({"pattern": r"S = \S+"}, {}, "needs one group"),
        ({"file": "../job.dat"}, {}, "outside the call's own folder"),
        ({"file": r"C:\work\job.dat"}, {}, "outside the call's own folder"),
        ({"file": "{name}.dat"}, {}, r"Use \{stem\}"),
        ({"after": 1.5}, {}, "Put it in quotes"),
        ("y", {"error_pattern": "*ERROR"}, "not a regular expression"),
        ("y", {"error_pattern": "ERROR|"}, "matches any text"),
        ("y", {"version": [2, 20]}, "model.version"),
    ],
)
def test_a_slip_in_the_keys_is_refused(output, model, words):
    with pytest.raises(InputError, match=words):
        load_problem(by_script("true", output, **model))


def test_each_version_has_calls_of_its_own(run_json):
    problem = write("p.yaml", by_script(f"echo >> {Path.cwd()}/made; echo y 1", version="1"))
    line = [f"problem={problem}", "method=monte_carlo", "samples=2", "out=o"]
    for versions, made in (("1,2", 4), ("1,2,3", 6)):
        assert run_json(*line, f"problem.model.version={versions}")[0] == 0
        assert Path("made").read_text().count("\n") == made


def test_paths_are_short_however_deep_out_is(run_json, temporary):
    script = f'echo "$(pwd -P) $PWD $1" >> {Path.cwd()}/paths; echo y 1'
    problem = write("p.yaml", by_script(script, command="sh solve.sh {input}"))
    out = Path(*["a_long_name_of_a_folder"] * 12)
    assert run_json(f"problem={problem}", "method=monte_carlo", "samples=2", f"out={out}")[0] == 0
    assert max(map(len, Path("paths").read_text().split())) < len(str(temporary)) + 30
    assert [*temporary.glob("rbo-*"), *out.glob("calls/*/scratch/*")] == []


@pytest.mark.parametrize("finishes", ["after the study", "before the study reads it"])
def test_a_call_that_finishes_as_the_study_is_killed_is_kept(
    finishes, processes, run_json, temporary, monkeypatch
):
    here = Path.cwd()
    script = f"""
    touch {here}/started
    until test -e {here}/go; do sleep 0.02; done
    echo y 1; cat job.inp >> {here}/made
    """
    line = [f"problem={write('p.yaml', by_script(script))}", "method=monte_carlo", "samples=2"]
    study = processes.command(*line, "out=o", "cluster=serial")
    wait_for(Path("started").exists)
    if finishes == "after the study":
        study.kill()
        study.join()
        Path("go").touch()
        wait_for(lambda: not [*temporary.glob("rbo-*")])
        monkeypatch.setattr(tempfile, "tempdir", str(here))  # as on another machine
    else:
        os.kill(study.pid, signal.SIGSTOP)
        Path("go").touch()
        wait_for(lambda: [*temporary.glob("rbo-*/ending.txt")])
        study.kill()
        study.join()
    assert run_json(*line, "out=o")[0] == 0
    assert len(Path("made").read_text().split()) == 2
    assert [*temporary.glob("rbo-*"), *here.glob("o/calls/*/scratch/*")] == []
