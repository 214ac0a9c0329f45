"""`rbo-dist init --from`: copies of the shipped examples and problems."""

import shlex
from pathlib import Path

import pytest

from rbo_dist import load_problem, shipped
from rbo_dist.cli import main


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture
def example(monkeypatch):
    home = Path("shipped/mast").absolute()
    for name in ("problem.yaml", "study.yaml", "loads/wind.csv", "__pycache__/m.pyc", "outputs/a"):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(f"description: A guyed mast\n# {name}")
    monkeypatch.setattr(shipped, "EXAMPLES", home.parent)


@pytest.mark.parametrize("name", [*shipped.example_files(), "beam"])
def test_a_copy_is_a_whole_problem(command, name):
    status, out, _ = command("init", "my work", "--from", name)
    assert status == 0
    (line,) = [line for line in out.splitlines() if "rbo-dist run problem=" in line]
    path = Path(shlex.split(line)[-1].removeprefix("problem="))
    original = (shipped.group_files("problem") | shipped.example_files())[name]
    assert path.read_bytes() == original.read_bytes()
    assert load_problem(path).mode_names == load_problem(original).mode_names


def test_an_example_is_listed_and_copied_without_what_runs_left(command, example, capsys):
    assert "mast A guyed mast" in " ".join(command("list")[1].split())
    with pytest.raises(SystemExit):
        main(["init", "--help"])
    assert "\n  mast\n" in capsys.readouterr().out
    assert "rbo-dist run study=mine/study.yaml" in command("init", "mine", "--from", "mast")[1]
    assert {*files_in("mine")} == {"problem.yaml", "study.yaml", "loads/wind.csv"}


@pytest.mark.parametrize("obstacle", ["study.yaml", "loads"])
def test_all_files_are_written_or_none(command, example, obstacle):
    Path("mine").mkdir()
    Path("mine", obstacle).write_text("my work")
    assert command("init", "mine", "--from", "mast")[0] == 2
    assert files_in("mine") == {obstacle: b"my work"}


def test_a_misspelt_example_writes_nothing(command, example):
    status, _, error = command("init", "mine", "--from", "masts")
    assert (status, Path("mine").exists()) == (2, False)
    assert "Did you mean 'mast'" in error
