"""A problem as its author wrote it, in tables."""

import re
from collections.abc import Mapping
from typing import Any

from rbo_dist.report.study import axis_text
from rbo_dist.report.tables import Table, from_rows

_OWN_TABLES = ("name", "description", "design", "random", "failure")
_DESIGN_KEYS = ("size", "bounds", "step", "values", "catalogue", "start", "unit")
_SHOWN_ROWS = 30  # of a catalogue in place
_SERIAL = re.compile(r" [0-9a-f]{32}>$")  # follows the name of a function given as an object


def statement_tables(content: Mapping[str, Any]) -> list[Table]:
    """`content` is that of a problem file."""

    def entries(section: str) -> Any:
        return (content.get(section) or {}).items()

    design = [
        {"name": name, **{key: _design_cell(own, key) for key in _DESIGN_KEYS}}
        for name, own in entries("design")
    ]
    random = [
        {
            "name": name,
            "distribution": _inline(own.get("dist")),
            "parameters": _inline({key: value for key, value in own.items() if key != "dist"}),
        }
        for name, own in entries("random")
    ]
    modes = [{"name": name, "fails when": _inline(text)} for name, text in entries("failure")]
    rest = []
    for key, value in content.items():
        if key.startswith("("):  # the loader's own record of the files that it read
            continue
        if key == "cut_sets" and value:
            lines = [_cut_set(members) for members in value]
        elif key in ("define", "constraints") and value:
            items = value if key == "constraints" else [{k: v} for k, v in value.items()]
            lines = [_inline(item) for item in items]
        else:
            lines = [] if key in _OWN_TABLES or value in (None, {}, []) else [_inline(value)]
        rest += [{"key": key, "value": line} for line in lines]
    tables = [
        from_rows("design", "Design variables", design),
        from_rows("random", "Random variables", random),
        from_rows("failure", "Failure modes", modes),
        from_rows("rest", "Other entries", rest),
    ]
    return [table for table in tables if table.rows]


def _design_cell(entry: Mapping[str, Any], key: str) -> str:
    value = entry.get(key)
    if key == "bounds" and isinstance(value, list):
        return _inline(["open" if bound is None else bound for bound in value])
    if key == "catalogue" and isinstance(value, Mapping) and len(value) > _SHOWN_ROWS:
        return f"{len(value):,} rows, from {next(iter(value))}"
    if key == "catalogue" and entry.get("content"):
        return f"{value} (content {entry['content']})"
    return _inline(value)


def _cut_set(entry: Any) -> str:
    if isinstance(entry, Mapping):
        return f"at least {_inline(entry.get('at_least'))} of {_inline(entry.get('of'))}"
    return " & ".join(map(str, entry))


def _inline(value: Any, nested: bool = False) -> str:
    if isinstance(value, Mapping):
        text = ", ".join(f"{key} = {_inline(own, nested=True)}" for key, own in value.items())
        return f"({text})" if nested else text
    if isinstance(value, list):
        return f"[{', '.join(_inline(own, nested=True) for own in value)}]"
    return "" if value is None else _SERIAL.sub(">", axis_text(value, ".12g"))
