"""Problems that are given from Python: dicts, and variants that share a name."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rbo_dist.errors import InputError
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.attached import FITS, with_digests
from rbo_dist.problem.reading.notebook import plain_content
from rbo_dist.problem.reading.problem_file import problem_from
from rbo_dist.shipped import find_file
from rbo_dist.study.keys.sweep import Axis, entries_from_mapping, entries_from_overrides
from rbo_dist.yaml_file import Document, read_document

_LONGEST_DIFFERENCE = 60  # letters in a label; variants that need more are numbered


@dataclass(frozen=True)
class Variant:
    """A problem under a label that tells it from others of its name."""

    label: str
    problem: Problem = field(repr=False)


def entries_from_python(items: Sequence[str | Mapping[str, Any]]) -> dict[str, Any]:
    """From KEY=VALUE strings and from dicts of keys, which win over the strings."""
    entries = entries_from_overrides(item for item in items if isinstance(item, str))
    mappings = [item for item in items if not isinstance(item, str)]
    for item in mappings:
        if isinstance(given := item.get("problem"), Mapping):
            others = [entries, *(other for other in mappings if other is not item)]
            has_other = "study" in item or any({"problem", "study"} & {*own} for own in others)
            if _is_whole_problem(given, has_other):
                item = {**item, "problem": _built(given)}
        entries |= entries_from_mapping(item)
    if isinstance(choices := entries.get("problem"), Axis):
        entries["problem"] = Axis(_told_apart(choices.values))
    return entries


def _is_whole_problem(content: Mapping[str, Any], has_other: bool) -> bool:
    """Whether a dict under `problem` is a problem, and not changes to one.

    Changes go to the problem that the dict's `name` names, or to one given elsewhere
    (`has_other`). Where there is such a problem, the dict must be valid by itself.
    """
    name = content.get("name")
    if name is not None and not (isinstance(name, str) and "failure" in content):
        return False
    if has_other or _file_of(name):
        try:
            _built(content)
        except InputError:
            return False
    return True


def _as_problem(content: Mapping[str, Any]) -> Problem:
    """From the keys of a problem file, or from a problem's `name` and changes to it."""
    if _is_whole_problem(content, has_other=False):
        return _built(content)
    changes = plain_content({key: value for key, value in content.items() if key != "name"})
    document = read_document(find_file("problem", str(content["name"])))
    return problem_from(document, dict(flatten(changes)))


def _told_apart(choices: Sequence[Any]) -> tuple[Any, ...]:
    """An axis of problems, with dicts built, and a `Variant` for each whose name is shared."""
    choices = [_as_problem(own) if isinstance(own, Mapping) else own for own in choices]
    names = {str(own) for own in choices if not isinstance(own, Problem)}
    families: dict[str, dict[str, Problem]] = {}
    for own in choices:
        if isinstance(own, Problem):
            families.setdefault(own.name, {}).setdefault(own.source, own)
    found: dict[str, Any] = {}
    for name, family in families.items():
        if len(family) == 1 and name not in names:
            found |= family
            continue
        for text, (source, problem) in zip(_differences([*family]), family.items(), strict=True):
            found[source] = Variant(f"{name} ({text})", problem)
    return tuple(found[own.source] if isinstance(own, Problem) else own for own in choices)


def flatten(content: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each entry of nested dicts, under its dotted key."""
    for key, value in content.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _differences(sources: Sequence[str]) -> list[str]:
    contents = [with_digests(content, content) for content in map(json.loads, sources)]
    entries = [dict(flatten(content | {FITS: {}})) for content in contents]
    keys = dict.fromkeys(key for own in entries for key in own)
    telling = [key for key in keys if any(own.get(key) != entries[0].get(key) for own in entries)]
    texts = [", ".join(f"{key}={own.get(key, 'null')}" for key in telling) for own in entries]
    if telling and len({*texts}) == len(texts) and max(map(len, texts)) <= _LONGEST_DIFFERENCE:
        return texts
    return [f"variant {place}" for place in range(1, len(sources) + 1)]


def _built(content: Mapping[str, Any]) -> Problem:
    return problem_from(Document(Path("problem"), plain_content(content)))


def _file_of(name: str | None) -> Path | None:
    try:
        return find_file("problem", name) if name else None
    except InputError:
        return None
