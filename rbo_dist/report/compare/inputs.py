"""What two studies were asked: their keys, their problems' entries and their versions."""

import json
from contextlib import suppress
from typing import Any

from rbo_dist.errors import InputError
from rbo_dist.problem.reading.attached import FITS
from rbo_dist.problem.reading.problem_file import overridden
from rbo_dist.report.study import TARGET_KINDS, Study
from rbo_dist.study.keys.variants import flatten

Differences = list[dict[str, Any]]  # each with a name, and its value in "a" and in "b"
_CHOICES = ("method.name", "cluster.name")


def keys_of(study: Study) -> dict[str, Any]:
    """The composed config under the keys of the command line."""
    keys = dict(flatten(study.config))
    keys.pop("out", None)
    return {k.removesuffix(".name") if k in _CHOICES else k: value for k, value in keys.items()}


def entries_of(study: Study, choice: str) -> dict[str, Any]:
    """A problem's entries, with the overrides that hold for all runs. A swept one has its list."""
    content = study.problems[choice]
    changes = {k.removeprefix("problem."): v for k, v in study.config.items() if "." in k}
    for key, value in changes.items():
        with suppress(InputError):  # as for the start of one element
            content = overridden(content, {}, {key: value})
    # A fit's record holds every test result, and their digest says as much.
    fits = {name: {"content": own["content"]} for name, own in content.get(FITS, {}).items()}
    entries = dict(flatten(content | {FITS: fits}))
    if (level := study.config.get("target")) is not None:
        kinds = [["target", kind] for kind in TARGET_KINDS]
        entries |= {key: level for key in entries if key.split(".")[:2] in kinds}
    return entries


def paired_problems(a: Study, b: Study) -> dict[str, str]:
    """For each label in `a`, that of the same problem in `b`: by label, by name, or as the rest."""
    pairs = {label: label for label in a.problems if label in b.problems}
    names_a, names_b = (
        {own.problem_name(cell): str(own.setting("problem", cell)) for cell in own.problem_cells}
        for own in (a, b)
    )
    for name, label in names_a.items():
        if label not in pairs and name in names_b and names_b[name] not in pairs.values():
            pairs[label] = names_b[name]
    if len(a.problems) == len(b.problems) == 1:
        pairs[next(iter(a.problems))] = next(iter(b.problems))
    return pairs


def different_keys(a: Study, b: Study) -> Differences:
    return _different(keys_of(a), keys_of(b))


def different_entries(a: Study, b: Study) -> Differences:
    pairs, found = [*paired_problems(a, b).items()], []
    if not pairs and min(len(a.problems), len(b.problems)) == 1:  # as a file and its variants
        pairs = [(left, right) for left in a.problems for right in b.problems]
    for left, right in pairs:
        owner = left if len(a.problems) > 1 else right if len(b.problems) > 1 else ""
        found += _different(entries_of(a, left), entries_of(b, right), owner and f"{owner}: ")
    alone = (
        dict.fromkeys(own.problems.keys() - {pair[side] for pair in pairs}, "a problem")
        for side, own in enumerate((a, b))
    )
    return found + sorted(_different(next(alone), next(alone)), key=lambda own: own["name"])


def different_versions(a: Study, b: Study) -> Differences:
    left, right = (json.loads(own.dataset.attrs.get("methods", "{}")) for own in (a, b))
    edited = [own for own in _different(left, right, "code of ") if own["a"] and own["b"]]
    return _different(_versions(a), _versions(b)) + edited


def _versions(study: Study) -> dict[str, Any]:
    """Of rbo_dist those that computed the runs, and not the last that wrote the store."""
    versions = dict(json.loads(study.dataset.attrs.get("versions", "{}")))
    releases = ", ".join(sorted({*study.texts("release")} - {""}))
    return versions | ({"rbo_dist": releases} if releases else {})


def _different(a: dict[str, Any], b: dict[str, Any], prefix: str = "") -> Differences:
    return [
        {"name": f"{prefix}{name}", "a": a.get(name), "b": b.get(name)}
        for name in a | b
        if a.get(name) != b.get(name)
    ]
