"""A problem file, with overrides, as a Problem."""

import copy
import re
from collections.abc import Mapping
from typing import Any

from rbo_dist.errors import EntryError, InputError, KeyPath, unknown
from rbo_dist.problem.problem import Problem
from rbo_dist.problem.reading.build import build_problem
from rbo_dist.problem.reading.scope import SECTIONS
from rbo_dist.problem.target import TargetKind
from rbo_dist.yaml_file import Document

# Entries in these are named by the user, so a misspelt name would only add an idle entry.
_NAMED_SECTIONS = (*SECTIONS, "failure")
_INDEXED = re.compile(r"(.+)\[([0-9]{1,9})\]")


def problem_from(
    document: Document,
    overrides: Mapping[str, Any] | None = None,
    additions: Mapping[str, Any] | None = None,
    level: float | None = None,
) -> Problem:
    """Keys are dotted, as in `constants.L`. `level` replaces the level of the target.

    An override must name a variable or mode that exists; an addition need not. None removes a key.
    """
    changes = {**(additions or {}), **(overrides or {})}
    try:
        named = {"name": document.path.stem} | document.content
        content = overridden(named, overrides or {}, additions or {})
        if level is not None:
            changes["target"] = level
            _set_level(content, level)
        return build_problem(content, document.path.parent)
    except EntryError as error:
        located = document.locate(error)
        if changes:
            shown = ", ".join(f"{key}={value}" for key, value in changes.items())
            located = InputError(f"{located} (With the overrides {shown}.)")
        raise located from None


def overridden(
    content: Mapping[str, Any], overrides: Mapping[str, Any], additions: Mapping[str, Any]
) -> dict[str, Any]:
    changed = copy.deepcopy(dict(content))
    for key, value in {**additions, **overrides}.items():
        _assign(changed, key, value, may_add=key in additions)
    return changed


def _assign(content: dict[str, Any], key: str, value: Any, may_add: bool) -> None:
    path = path_of(key)
    if len(path) > 1 and path[0] in _NAMED_SECTIONS and not may_add:
        section = content.get(str(path[0]))
        names = section if isinstance(section, dict) else {}
        if path[1] not in names:
            raise EntryError(
                (path[0],), f"{unknown('name', path[1], names)} To add it, write +problem.{key}."
            )
    assign(content, path, value)


def path_of(key: str) -> KeyPath:
    """`copulas[0].tau` has the parts copulas, 0 and tau."""
    path: list[str | int] = []
    for part in key.split("."):
        found = _INDEXED.fullmatch(part)
        path += [found[1], int(found[2])] if found else [part]
    return tuple(path)


def assign(content: dict[str, Any], path: KeyPath, value: Any) -> None:
    place: Any = content
    for depth, part in enumerate(path):
        if isinstance(place, list) and str(part).isdecimal():
            if (part := int(part)) >= len(place):
                reason = f"has {len(place)} entries, so use an index from 0 to {len(place) - 1}."
                raise EntryError(path[:depth], reason)
        elif not isinstance(place, dict) or isinstance(part, int):
            what = "is no list" if isinstance(part, int) else "has no keys to set"
            raise EntryError(path[:depth], f"{what}. Override it whole.")
        if depth < len(path) - 1:
            if isinstance(place, dict) and place.get(part) is None:
                place[part] = {}
            # An alias in YAML makes two entries one object.
            place[part] = copy.copy(place[part])
            place = place[part]
        elif value is None and isinstance(place, dict):
            place.pop(part, None)
        else:
            place[part] = copy.deepcopy(value)


def _set_level(content: dict[str, Any], level: float) -> None:
    target = content.get("target")
    if not isinstance(target, dict) or not target.keys() & set(TargetKind):
        raise EntryError(
            ("target",), "there is no target whose level could change. Add 'target: {pf: 1e-3}'."
        )
    for kind in target.keys() & set(TargetKind):
        if isinstance(target[kind], dict):
            if len(set(map(str, target[kind].values()))) > 1:
                raise EntryError(
                    ("target",),
                    "the modes have levels of their own, which one level would replace. Change "
                    f"one as in problem.target.{kind}.{next(iter(target[kind]))}={level}.",
                )
            target.setdefault("each", True)
        target[kind] = level
