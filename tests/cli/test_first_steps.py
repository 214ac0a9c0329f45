"""What a new user meets: init, help, the list, and printing in Python."""

import re
from pathlib import Path

import pytest
import yaml
from systems import bar

import rbo_dist
from rbo_dist.cli import main
from rbo_dist.shipped import CONF, catalogue


@pytest.mark.parametrize("existing", ["problem.yaml", "study.yaml"])
def test_init_never_overwrites(command, existing):
    Path("mine").mkdir()
    Path("mine", existing).write_text("my work")
    status, _, error = command("init", "mine")
    assert status == 2
    assert existing in error
    assert {path.name: path.read_text() for path in Path("mine").iterdir()} == {existing: "my work"}


def test_init_names_a_folder_that_cannot_be_made(command):
    Path("taken").write_text("")
    status, _, error = command("init", "taken")
    assert status == 2
    assert "taken: cannot write here (it is a file)" in error


def test_the_starter_study_runs_as_it_is(command, run_json):
    command("init", "mine")
    status, runs = run_json("study=mine/study.yaml", "target=0.01", "engine=numpy", "--no-page")
    assert status == 0
    assert runs[0]["cost"] < runs[1]["cost"]  # the longer span needs more timber


def test_the_starters_hold_with_their_commented_keys_switched_on(command):
    assert command("init", "new/mine")[0] == 0
    for path in Path("new/mine").iterdir():
        text, count = re.subn(r"(?m)^# ([a-z_]+:( \S+  +#.*)?$|  - \[)", r"\1", path.read_text())
        assert count >= 2
        path.write_text(text)
    status, out, _ = command("check", "study=new/mine/study.yaml")
    assert status == 0
    assert "It has 300 runs" in out


def test_the_help_of_run_explains_every_key(capsys):
    with pytest.raises(SystemExit):
        main(["run", "--help"])
    explained = set(re.findall(r"(?m)^  ([a-z_]+)=", capsys.readouterr().out))
    keys = yaml.safe_load((CONF / "config.yaml").read_text()).keys() - {"defaults"}
    assert explained == {*keys, "method", "cluster"}


def test_without_a_command_the_help_is_shown(command):
    status, _, error = command()
    assert status == 2
    assert "rbo-dist init mine" in error


def test_the_list_says_what_each_choice_is(command):
    choices = [item for group in catalogue().values() for item in group.items()]
    assert [name for name, text in choices if len(text) < 10] == []
    listed = " ".join(command("list")[1].split())
    assert all(f"{name} {text}" in listed for name, text in choices)


def test_problems_and_results_print_as_text_and_as_html():
    problem = rbo_dist.load_problem(bar(name="<b>bar"))
    assert re.search(r"S +normal +mean = 10, std = 2", str(problem))
    assert "S &gt; r" in problem._repr_html_()
    assert "<b>" not in problem._repr_html_()

    Path("loads.csv").write_text("S\n" + "".join(f"{load}\n" for load in range(1000)))
    measured = str(
        rbo_dist.load_problem(bar(random={}, data={"file": "loads.csv", "columns": ["S"]}))
    )
    assert "file = loads.csv" in measured
    assert "digest" not in measured

    # No design within these bounds is reliable enough.
    weak = bar(design={"r": {"bounds": [5, 12]}})
    result = rbo_dist.solve(weak, "sborm", samples=1000, check_samples=1000, engine="numpy")
    assert result.verified_buffered_pf_low > 0.01
    assert result.check == "missed"
    for text in (repr(result), result._repr_html_()):
        assert f"{result.design['r']:.6g}" in text
        assert "MISSES its target" in text
        assert "nan" not in text
