"""The `command` of a model: its words, and the files that they name."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rbo_dist.errors import EntryError, InputError, excerpt
from rbo_dist.problem import entries
from rbo_dist.simulator.files import ModelFiles
from rbo_dist.simulator.program import PLACEHOLDERS
from rbo_dist.simulator.template import template_formats

_SHELL = re.compile(r"\|\|?|&&?|;|<.*|[12&]?>.*")
_SCRIPTS = (".py", ".sh", ".m", ".jl", ".r", ".tcl", ".pl", ".js", ".lua", ".bat", ".ps1")


def attach_program(
    entry: dict[str, Any],
    folder: Path,
    extras: Sequence[Path],
    declared: Sequence[str],
    choices: Mapping[str, Sequence[str]],
) -> tuple[ModelFiles, dict[str, Any]]:
    """The program's files, and those fields of `Program` that depend on them."""
    words = _words(entry["command"])
    named = {i: path for i, word in enumerate(words) if (path := _own_file(i, word, folder))}
    if os.path.isfile(first := entries.path(words[0], folder)):
        words[0] = str(first)
    template = None
    if entry.get("template") is not None:
        template = entries.path(str(entry["template"]), folder)
    with entries.at(("model",)):
        files = ModelFiles.read([*named.values(), *extras, *filter(None, [template])], folder)
    # A word that names the template means its filled copy.
    for i in [i for i, path in named.items() if path == template]:
        words[i] = "{input}"
        del named[i]
    fields: dict[str, Any] = {
        "words": ["" if i in named else word for i, word in enumerate(words)],
        "paths": {str(i): files.name_of(path) for i, path in named.items()},
        "copies": _copies(files, extras, folder),
        "template": template and files.name_of(template),
        "formats": {},
    }
    if template:
        try:
            fields["formats"] = template_formats(
                files.content(fields["template"]), declared, choices
            )
        except (InputError, KeyError) as error:
            reason = "is a folder. Name a file." if isinstance(error, KeyError) else error
            raise EntryError(("model", "template"), f"{template}: {reason}") from None
    return files, fields


def _words(command: Any) -> list[str]:
    key = ("model", "command")
    if isinstance(command, str):
        splitter = shlex.shlex(command, posix=True)
        splitter.whitespace_split, splitter.commenters = True, ""
        splitter.escape = ""  # backslashes belong to Windows paths
        try:
            command = list(splitter)
        except ValueError:
            raise EntryError(key, "a quote is not closed. Close it.") from None
        for word in filter(_SHELL.fullmatch, command):
            raise EntryError(
                key,
                f"'{word}' needs a shell, and none is used. Move the line into a script, or drop "
                "{input} and {output} to use standard input and output.",
            )
    if not command or not isinstance(command, list) or any(isinstance(w, dict) for w in command):
        example = '"solver {input} {output}"'
        raise EntryError(key, f"expected a line in quotes, as {example}, not {excerpt(command)}.")
    words = [str(word) for word in command]
    for word in words:
        if re.fullmatch(r"\{\w+\}", word) and word not in PLACEHOLDERS:
            raise EntryError(key, f"{word} means nothing here. Use {', '.join(PLACEHOLDERS)}.")
    return words


def _own_file(position: int, word: str, folder: Path) -> Path | None:
    """The file that a word names, if it is part of the model: not an interpreter, nor a log."""
    path, is_script = entries.path(word, folder), Path(word).suffix.lower() in _SCRIPTS
    if not os.path.isfile(path):
        # A script with a full path may lie on the workers alone.
        if is_script and position and re.fullmatch(r"[\w.][\w./\\-]*", word):
            raise EntryError(("model", "command"), f"{path} does not exist. Check the path.")
        return None
    if position == 0:
        # An installed program needs the files around it, so it cannot be sent to a worker.
        beside = path.is_relative_to(folder) or not Path(word).is_absolute()
        return path if is_script or (beside and not path.is_symlink()) else None
    return path if is_script or not Path(word).is_absolute() else None


def _copies(files: ModelFiles, extras: Sequence[Path], folder: Path) -> dict[str, str]:
    copies = {}
    for extra in (Path(os.path.normpath(extra)) for extra in extras):
        base = folder if extra.is_relative_to(folder) else extra.parent
        for name in files.digests:
            if (path := Path(files.root, name)).is_relative_to(extra):
                copies[path.relative_to(base).as_posix()] = name
    return copies
