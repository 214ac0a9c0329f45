"""The `outputs` of a program, and the patterns that are searched for in its text."""

import re
from dataclasses import fields
from pathlib import PureWindowsPath
from typing import Any

from rbo_dist.errors import EntryError, KeyPath, excerpt, unknown
from rbo_dist.problem import entries
from rbo_dist.simulator.program_outputs import TAKES, Source

_KEYS = tuple(each.name for each in fields(Source))
_OUTPUTS = ("model", "outputs")


def read_labels(entry: Any, of_program: bool) -> dict[str, Any]:
    """For each output its label, or the keys of a `Source`."""
    given = entry if isinstance(entry, dict) else {}
    sources = {name: value for name, value in given.items() if isinstance(value, dict)}
    for name in () if of_program else sources:
        raise EntryError(
            (*_OUTPUTS, name), "only a 'command' has files to read. Give the key that is returned."
        )
    plain = given | {name: name for name in sources} if given else entry
    labels = entries.labelled_names(plain, _OUTPUTS, "[drift, stress]")
    if "gradients" in labels:
        raise EntryError(_OUTPUTS, "'gradients' is kept for gradients. Rename the output.")
    return labels | {name: _source(name, value) for name, value in sources.items()}


def source_of(label: Any) -> Source:
    return Source(**label) if isinstance(label, dict) else Source(label=label)


def read_error_pattern(value: Any) -> str | None:
    if value is None:
        return None
    key = ("model", "error_pattern")
    if _compiled(value, key).search(""):
        raise EntryError(key, "matches any text, so every call would fail. Name the error's words.")
    return str(value)


def _source(name: str, entry: dict[str, Any]) -> dict[str, Any]:
    key = (*_OUTPUTS, name)
    entries.mapping(entry, key, _KEYS)
    source = {part: entry[part] for part in _KEYS if entry.get(part) is not None}
    for part in source.keys() & {"file", "label", "after"}:
        source[part] = _text(source[part], (*key, part))
    if len(ways := [part for part in ("label", "pattern", "column") if part in source]) > 1:
        raise EntryError(key, f"'{ways[0]}' and '{ways[1]}' each find the number. Keep one.")
    if not ways and "after" not in source:
        source["label"] = name
    if "file" in source:
        source["file"] = _file(source["file"], (*key, "file"))
    if "pattern" in source and _compiled(source["pattern"], (*key, "pattern")).groups != 1:
        raise EntryError(
            (*key, "pattern"),
            r"needs one group, around the number, as in 'MAX S = (\S+)'. Write other groups as "
            r"(?:...), and a bracket of the text as \(.",
        )
    if type(column := source.get("column", 1)) is not int or column < 1:
        raise EntryError(
            (*key, "column"), f"must be a whole number, counted from 1, not {excerpt(column)}."
        )
    if str(source.get("take", "first")) not in TAKES:
        raise EntryError((*key, "take"), unknown("choice", source["take"], TAKES))
    return source


def _text(value: Any, key: KeyPath) -> str:
    if not isinstance(value, str) or not value.strip() or re.search("[\n\0]", value.strip()):
        raise EntryError(key, f"expected one line of text, not {excerpt(value)}. Put it in quotes.")
    return value.strip()


def _file(name: str, key: KeyPath) -> str:
    path = PureWindowsPath(name)  # which takes both kinds of slash
    if path.anchor or ".." in path.parts or name.startswith("~/"):
        raise EntryError(
            key,
            f"{name} lies outside the call's own folder, so calls would read each other's results. "
            "Let the program write into the folder that it is started in.",
        )
    for word in re.findall(r"\{\w*\}", name):
        if word not in ("{stem}", "{input}", "{output}"):
            raise EntryError(key, f"{word} means nothing here. Use {{stem}}.")
    return path.as_posix()


def _compiled(pattern: Any, key: KeyPath) -> re.Pattern[str]:
    if not isinstance(pattern, str):
        raise EntryError(key, f"expected text, not {excerpt(pattern)}. Put it in single quotes.")
    try:
        return re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise EntryError(
            key,
            f"is not a regular expression ({error}). Put a backslash before each * + ? ( ) [ that "
            r"stands for itself, as in '\*ERROR'.",
        ) from None
