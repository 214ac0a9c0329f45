"""The `catalogue` of a design variable: rows in a file or in place, pinned by their content."""

import math
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rbo_dist.errors import EntryError, KeyPath, excerpt
from rbo_dist.problem import entries
from rbo_dist.problem.catalogue import MAX_ROWS
from rbo_dist.problem.expressions.expression import NAME
from rbo_dist.problem.tables.named_rows import read_named_rows

FILE_KEYS = ("key", "columns", "sheet", "decimal")
_WITH_UNIT = re.compile(r"([^(\[]*)[(\[].*[)\]]")


def attach_catalogues(
    design: Mapping[str, Any], folder: Path
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The fields of `Catalogue` for each design variable that has one, and notes."""
    found, notes = {}, []
    for name, entry in design.items():
        if isinstance(entry, dict) and "catalogue" in entry:
            key = ("design", name)
            if isinstance(entry["catalogue"], str):
                found[name], own = _from_file(entry, key, folder)
                notes += own
            else:
                found[name] = _in_place(entry, key)
    return found, list(dict.fromkeys(notes))


def _from_file(
    entry: Mapping[str, Any], key: KeyPath, folder: Path
) -> tuple[dict[str, Any], list[str]]:
    if entry.get("decimal") not in (None, ".", ","):
        raise EntryError((*key, "decimal"), 'must be "." or ",", in quotes.')
    listed = {}
    if entry.get("columns") is not None:
        example = '[A, W] or {W: "Wel,y (cm3)"}'
        listed = entries.labelled_names(entry["columns"], (*key, "columns"), example)
    for name in (name for name in listed if not NAME.fullmatch(name)):
        raise EntryError(
            (*key, "columns"), f'{excerpt(name)} is no name. Give it one, as in {{W: "{name}"}}.'
        )
    heading, sheet = (None if entry.get(k) is None else str(entry[k]) for k in ("key", "sheet"))
    path = entries.path(entry["catalogue"], folder)
    with entries.at((*key, "catalogue")):
        table = read_named_rows(
            path, heading, tuple(listed.values()), sheet, entry.get("decimal"), MAX_ROWS
        )
    headings = listed or _names_of([*table.columns, *table.unusable])
    fields = {
        "names": table.names,
        "columns": {n: table.columns[h] for n, h in headings.items() if h in table.columns},
        "unusable": {n: table.unusable[h] for n, h in headings.items() if h in table.unusable},
    }
    return fields, table.notes


def _names_of(headings: list[str]) -> dict[str, str]:
    """A heading is its column's name, less a unit in brackets, unless two would share that."""
    bare = {heading: _bare(unicodedata.normalize("NFKC", heading)) for heading in headings}
    once = [*bare.values()]
    named = {name: heading for heading, name in bare.items() if once.count(name) == 1}
    return {n: h for n, h in (named | {h: h for h in headings}).items() if NAME.fullmatch(n)}


def _bare(heading: str) -> str:
    found = _WITH_UNIT.fullmatch(heading)
    return re.sub(r"\W+", "_", found[1] if found else heading).strip("_")


def _in_place(entry: Mapping[str, Any], key: KeyPath) -> dict[str, Any]:
    for name in (name for name in FILE_KEYS if name in entry):
        raise EntryError((*key, name), "belongs to a catalogue in a file. Remove it.")
    key, rows = (*key, "catalogue"), entry["catalogue"]
    example = "a file's name, or rows such as {L50: {A: 480}, L60: {A: 691}}"
    if not rows or not isinstance(rows, dict):
        raise EntryError(key, f"{'is no table' if rows else 'is empty'}. Give {example}.")
    if len(rows) > MAX_ROWS:
        raise EntryError(key, f"has more than {MAX_ROWS:,} rows. Keep those that may serve.")
    rows = {name: entries.mapping(row, (*key, name)) for name, row in rows.items()}
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    for name, row in rows.items():
        for column in columns:
            if column not in row:
                raise EntryError((*key, name), f"lacks '{column}', which other rows have. Add it.")
            value = row[column]
            if type(value) not in (int, float) or not math.isfinite(value):
                raise EntryError((*key, name, column), f"must be a number, not {excerpt(value)}.")
    if not columns:
        raise EntryError(key, f"its rows hold no numbers. Give {example}.")
    return {
        "names": [*rows],
        "columns": {column: [float(row[column]) for row in rows.values()] for column in columns},
    }
