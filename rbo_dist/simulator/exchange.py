"""The files that a program is given and gives back: JSON, or a template and labelled text."""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from rbo_dist.errors import InputError, excerpt, unknown
from rbo_dist.simulator.scratch import CallError
from rbo_dist.yaml_file import marked_encoding

# On bytes, so that the rest of a template reaches the program in whatever encoding it has.
_FIELD = re.compile(rb"\{\{[ \t]*([^{}:\s]+)[ \t]*(?::([^{}\r\n]*))?\}\}")
_NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)", re.I)


def template_formats(template: bytes, declared: Collection[str]) -> dict[str, list[str]]:
    """The names that a template uses, each with the formats in which it is written."""
    formats: dict[str, list[str]] = {}
    for field in _FIELD.finditer(template):
        name, form = _parts(field)
        line = template.count(b"\n", 0, field.start()) + 1
        if name not in declared:
            raise InputError(f"line {line}: {unknown('name', name, declared)}")
        try:
            float(format(1.5, form))
        except ValueError:
            raise InputError(
                f"line {line}: '{form}' is not a format for a number. Use one such as 12.5e."
            ) from None
        formats.setdefault(name, []).append(form)
    if not formats:
        raise InputError("holds no field such as {{load}}. Add one, and save the file as UTF-8.")
    return formats


def fill_template(template: bytes, arguments: Mapping[str, float]) -> bytes:
    def written(field: re.Match[bytes]) -> bytes:
        name, form = _parts(field)
        return format(arguments[name], form).encode()

    return _FIELD.sub(written, template)


def _parts(field: re.Match[bytes]) -> tuple[str, str]:
    return field[1].decode(errors="replace"), (field[2] or b"").decode(errors="replace").strip()


def read_outputs(path: Path, labels: Mapping[str, str]) -> dict[str, Any]:
    """A JSON object, or text in which each output's number follows its label."""
    try:
        raw = path.read_bytes()
    except OSError:
        raise CallError(f"it wrote no {path.name}") from None
    text = raw.decode(marked_encoding(raw), errors="replace").strip()
    # A program may print a log before its JSON.
    for candidate in (text, text.rpartition("\n")[2]):
        try:
            content = json.loads(candidate)
        except (ValueError, RecursionError):
            continue
        if isinstance(content, dict):
            for label in (label for label in labels.values() if label not in content):
                raise CallError(f"its {path.name} has no '{label}', only {excerpt([*content])}")
            found = {name: content[label] for name, label in labels.items()}
            return {"gradients": content.get("gradients"), **found}
    if text.startswith("{"):
        raise CallError(f"its {path.name} is not valid JSON")
    return {name: _after_label(text, label, path.name) for name, label in labels.items()}


def _after_label(text: str, label: str, file: str) -> float:
    words = r"[ \t]+".join(map(re.escape, label.split()))
    # The label must open its line, or `drift` would match `max drift`.
    found = re.findall(rf"^[ \t]*{words}(?:[ \t]*[=:][ \t]*|[ \t]+)(\S+)", text, re.M)
    tokens = [token.rstrip(",;") for token in found]
    if not tokens:
        raise CallError(f"no line of its {file} starts with '{label}' and a number")
    for token in (token for token in tokens if not _NUMBER.fullmatch(token)):
        raise CallError(f"'{label}' is followed by {excerpt(token)} in its {file}, not by a number")
    if len(set(tokens)) > 1:
        raise CallError(f"its {file} has {len(tokens)} different values for '{label}'")
    return float(tokens[0].lower().replace("d", "e"))
