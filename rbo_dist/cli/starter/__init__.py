"""`rbo-dist init`: a commented problem and study, or a shipped example, to start from."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from rbo_dist.errors import InputError, unknown
from rbo_dist.shipped import example_files, group_files

_PROBLEM, _STUDY = "problem.yaml", "study.yaml"
_LEFT_BY_RUNS = ("__pycache__", "outputs")  # in a clone, an example may have been run in place


def write_starter(folder: Path, example: str | None = None) -> str:
    """Returns what to do next. Either all files are written, or none."""
    folder, sources = folder.expanduser(), _sources(example)
    if taken := [str(folder / name) for name in sources if os.path.lexists(folder / name)]:
        raise InputError(
            f"{_listed(taken)}: already there, so nothing was written. Give another folder."
        )
    _copy_all(sources, folder)
    shown = {name: shlex.quote(str(folder / name)) for name in sources}
    has_model = re.search(rb"^model:", sources[_PROBLEM].read_bytes(), re.M)
    commands = [
        f"check {'--call ' * bool(has_model)}problem={shown[_PROBLEM]}",
        f"run problem={shown[_PROBLEM]}",
        *([f"run study={shown[_STUDY]}"] if _STUDY in sources else []),
    ]
    advice = (
        "They run as they are; edit them to make them yours."
        if len(sources) > 1
        else "It runs as it is; edit it to make it yours."
    )
    needs = re.findall(r"^# (Needs .*)", sources[_PROBLEM].read_text(encoding="utf-8"), re.M)
    lines = [f"Wrote {_listed([*shown.values()])}. {advice}", *needs, ""]
    return "\n".join([*lines, *(f"  rbo-dist {command}" for command in commands)])


def _sources(example: str | None) -> dict[str, Path]:
    """The files to copy, by their path in the new folder."""
    if example is None:
        return {name: Path(__file__).with_name(name) for name in (_PROBLEM, _STUDY)}
    examples, problems = example_files(), group_files("problem")
    if example in examples:
        home = examples[example].parent
        files = (path.relative_to(home) for path in sorted(home.rglob("*")) if path.is_file())
        return {_PROBLEM: examples[example]} | {
            file.as_posix(): home / file
            for file in files
            if not any(part.startswith(".") or part in _LEFT_BY_RUNS for part in file.parts)
        }
    if example in problems:
        return {_PROBLEM: problems[example]}
    raise InputError(f"--from: {unknown('example', example, examples | problems)}")


def _copy_all(sources: Mapping[str, Path], folder: Path) -> None:
    made: list[Path] = []
    try:
        for name, source in sources.items():
            target = folder / name
            for parent in reversed(target.parents):
                if not parent.is_dir():
                    parent.mkdir()
                    made.append(parent)
            with target.open("xb") as file:
                made.append(target)
                file.write(source.read_bytes())
    except OSError as error:
        for path in reversed(made):
            with suppress(OSError):
                path.rmdir() if path.is_dir() else path.unlink()
        reason = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"{folder}: cannot write here ({reason}). Give another folder.") from None


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
