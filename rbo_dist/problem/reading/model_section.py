"""The `model:` section: its keys are checked, and its code and files are pinned by content."""

import hashlib
import json
import math
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rbo_dist.errors import EntryError, excerpt, unknown
from rbo_dist.problem import entries
from rbo_dist.problem.reading.command import attach_program
from rbo_dist.problem.reading.output_sources import read_error_pattern, read_labels, source_of
from rbo_dist.simulator import objects
from rbo_dist.simulator.files import ModelFiles
from rbo_dist.simulator.function import Function, defaults_kept, find_function, read_parameters
from rbo_dist.simulator.program import Program
from rbo_dist.simulator.user_model import UserModel

_SHARED_KEYS = ("outputs", "gradients", "files", "timeout", "on_error", "budget", "step", "version")
_OWN_KEYS = {"python": ("vectorized", "costly"), "command": ("template", "error_pattern")}
# Seconds; generous, but a program that hangs must not hold a run for ever.
_PROGRAM_TIMEOUT = 3600.0
# A program's outputs pass through text, and often through an iterative solver.
_STEPS = {"python": 1e-6, "command": 1e-3}


def output_labels(entry: Any) -> dict[str, Any]:
    entry = entries.mapping(entry, ("model",))
    kinds = [kind for kind in _OWN_KEYS if kind in entry]
    own = [key for kind in kinds or _OWN_KEYS for key in (kind, *_OWN_KEYS[kind])]
    entries.mapping(entry, ("model",), (*own, *_SHARED_KEYS))
    if len(kinds) != 1:
        raise EntryError(
            ("model",),
            'give exactly one of python: "frame.py:respond" and command: "solver {input} '
            '{output}".',
        )
    return read_labels(entry.get("outputs"), of_program=kinds == ["command"])


def attach_model(
    entry: dict[str, Any],
    folder: Path,
    declared: Sequence[str],
    usual: Sequence[str],
    choices: Mapping[str, Sequence[str]],
) -> dict[str, Any]:
    """Reads the model's files, and runs a Python one. One that names no input gets `usual`.

    `choices` are the names of each catalogue's rows.
    """
    labels = output_labels(entry)
    listed = entry.get("files")
    listed = [listed] if isinstance(listed, str) else listed
    extras = [
        entries.path(str(name), folder)
        for name in entries.sequence(listed, ("model", "files"), "[mesh.inp]")
    ]
    kept: list[str] = []
    if "command" in entry:
        files, fields = attach_program(entry, folder, extras, declared, choices)
        inputs, identity = list(fields["formats"] or usual), fields
    else:
        files, fields, kept = _attach_function(entry, folder, extras, declared, usual)
        inputs = list(dict.fromkeys(n for names in fields["parameters"] for n in names.values()))
        places = [
            # What cannot be pickled cannot be recognized either, so nothing stored may serve it.
            (fields["pickled"] or uuid.uuid4().hex) if objects.is_token(place) else place
            for place in fields["places"]
        ]
        identity = fields | {"places": places}
    inputs.sort()
    meaning = [files.digests, identity, inputs, labels, bool(entry.get("gradients"))]
    # Only if given, so that the calls which earlier releases stored keep their keys.
    later = {"version": _version(entry), "error_pattern": entry.get("error_pattern")}
    meaning += [{key: value} for key, value in later.items() if value is not None]
    digest = hashlib.sha256(json.dumps(meaning).encode()).hexdigest()[:24]
    note = f"No name of the problem matches, so the model uses its default for: {', '.join(kept)}."
    pinned = {"digest": digest, "inputs": inputs, "files": asdict(files), "fields": fields}
    return pinned | {"notes": [note] if kept else []}


def _attach_function(
    entry: dict[str, Any],
    folder: Path,
    extras: Sequence[Path],
    declared: Sequence[str],
    usual: Sequence[str],
) -> tuple[ModelFiles, dict[str, Any], list[str]]:
    """The files, the function's fields, and the parameters that keep their defaults."""
    keys = ["python", *(["gradients"] if isinstance(entry.get("gradients"), str) else [])]
    paths = {}
    for key in (key for key in keys if not objects.is_token(str(entry[key]))):
        file, _, name = str(entry[key]).rpartition(":")
        if not (file.endswith(".py") and name.isidentifier()):
            raise EntryError(
                ("model", key), f'expected "FILE.py:FUNCTION", not {excerpt(entry[key])}.'
            )
        paths[key] = entries.path(file, folder), name
    with entries.at(("model",)):
        files = ModelFiles.read([*(path for path, _ in paths.values()), *extras], folder)
    places = [
        f"{files.name_of(paths[key][0])}:{paths[key][1]}" if key in paths else entry[key]
        for key in keys
    ]
    parameters, kept = [], set()
    for index, key in enumerate(keys):
        with entries.at(("model", key)):
            function = find_function(files, places, index, None)
            parameters.append(read_parameters(function, declared, usual))
            kept |= set(defaults_kept(function, parameters[-1]))
    pickled = objects.attach(places) if len(paths) < len(keys) else None
    return files, {"places": places, "parameters": parameters, "pickled": pickled}, sorted(kept)


def read_model(
    entry: Mapping[str, Any], attached: Mapping[str, Any], constants: Sequence[str]
) -> UserModel:
    if set(attached["inputs"]) <= set(constants):
        raise EntryError(("model",), "takes no variable. Name its parameters after the problem's.")
    kind, labels = "command" if "command" in entry else "python", output_labels(entry)
    files, timeout = ModelFiles(**attached["files"]), _positive(entry, "timeout")
    vectorized = _switch(entry, "vectorized", kind == "python")
    costly = _switch(entry, "costly", not vectorized or timeout is not None)
    code: Program | Function
    if kind == "command":
        timeout = timeout or _PROGRAM_TIMEOUT
        code = Program(
            files,
            **attached["fields"],
            sources={name: source_of(label) for name, label in labels.items()},
            timeout=timeout,
            error_pattern=read_error_pattern(entry.get("error_pattern")),
        )
    else:
        code = Function(files, **attached["fields"], timeout=timeout)
    if kind == "command" or not isinstance(entry.get("gradients"), str):
        _switch(entry, "gradients", False)
    on_error = entry.get("on_error") or "stop"
    if on_error not in ("stop", "failure"):
        raise EntryError(("model", "on_error"), unknown("choice", on_error, ("stop", "failure")))
    budget, step = _positive(entry, "budget"), _positive(entry, "step") or _STEPS[kind]
    if budget is not None and (budget != int(budget) or not costly):
        reason = "a whole number of calls" if costly else "used with 'costly: true'"
        raise EntryError(("model", "budget"), f"must be {reason}.")
    if not 1e-12 <= step <= 0.25:
        raise EntryError(("model", "step"), f"must be between 1e-12 and 0.25, not {step:g}.")
    return UserModel(
        digest=attached["digest"],
        code=code,
        inputs=tuple(attached["inputs"]),
        constants=frozenset(constants) & frozenset(attached["inputs"]),
        outputs={name: label if kind == "python" else name for name, label in labels.items()},
        has_gradients=bool(entry.get("gradients")),
        vectorized=vectorized,
        costly=costly,
        errors_are_failures=on_error == "failure",
        budget=None if budget is None else int(budget),
        step=step,
    )


def _version(entry: Mapping[str, Any]) -> str | None:
    if isinstance(version := entry.get("version"), bool | list | dict):
        raise EntryError(
            ("model", "version"), f'expected text such as "2.20", not {excerpt(version)}.'
        )
    return None if version is None else str(version)


def _switch(entry: Mapping[str, Any], key: str, default: bool) -> bool:
    value = default if entry.get(key) is None else entry[key]
    if not isinstance(value, bool):
        raise EntryError(("model", key), f"must be true or false, not {excerpt(value)}.")
    return value


def _positive(entry: Mapping[str, Any], key: str) -> float | None:
    if (value := entry.get(key)) is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        unit = " of seconds" * (key == "timeout")
        raise EntryError(("model", key), f"must be a positive number{unit}, not {excerpt(value)}.")
    return float(value)
