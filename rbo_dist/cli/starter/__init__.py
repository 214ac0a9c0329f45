"""`rbo-dist init`: a commented problem and study to start from."""

import os
import shlex
from pathlib import Path

from rbo_dist.errors import InputError

_FILES = ("problem.yaml", "study.yaml")


def write_starter(folder: Path) -> str:
    """Returns what to do next. Either both files are written, or neither."""
    folder = folder.expanduser()
    if taken := [str(folder / name) for name in _FILES if os.path.lexists(folder / name)]:
        raise InputError(
            f"{' and '.join(taken)}: already there, so nothing was written. Give another folder."
        )
    written: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in _FILES:
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(Path(__file__).with_name(name).read_bytes())
    except OSError as error:
        for path in written:
            path.unlink()
        reason = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder}: cannot write here ({reason}). Give another folder.") from None
    problem, study = (shlex.quote(str(path)) for path in written)
    return (
        f"Wrote {problem} and {study}. They run as they are; edit them to make them yours.\n\n"
        f"  rbo-dist check problem={problem}\n"
        f"  rbo-dist run problem={problem}\n"
        f"  rbo-dist run study={study}"
    )
