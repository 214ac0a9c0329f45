"""`fit: {file, column}`: reads a variable's test results, and puts what is fitted in its entry.

A problem's text then holds the parameters, so workers need neither the file nor the fit.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rbo_dist import attachments
from rbo_dist.errors import EntryError, InputError, KeyPath, excerpt
from rbo_dist.problem import entries
from rbo_dist.problem.distributions.entry import COMMON, FITTED, family_named
from rbo_dist.problem.distributions.fitting import fit
from rbo_dist.problem.tables.formats import read_table
from rbo_dist.problem.tables.request import TableRequest

_KEYS = ("file", "column", "sheet", "decimal")
_FOUND_BY_FIT = ("mean", "std", "cov", "fractile", "low", "high", "values", "probabilities")
_MOST_ROWS = 10_000_000  # they are held at once, and SciPy's search passes over them often
# The readers word their remedies for the `data` section.
_REWORDED = {"under data": "under fit", "data.columns": "fit.column", "data.decimal": "fit.decimal"}


def fitted_entries(content: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The random variables that have a `fit`. The content need not be valid."""
    random = content.get("random")
    return {
        name: entry
        for name, entry in (random.items() if isinstance(random, dict) else ())
        if isinstance(entry, dict) and entry.get("fit") is not None
    }


def fit_records(content: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Of attached content, by variable: a `Fit`'s fields, and where its values came from."""
    return {name: entry["fit"][FITTED] for name, entry in fitted_entries(content).items()}


def attach_fits(content: Mapping[str, Any], folder: Path) -> tuple[dict[str, Any], list[str]]:
    """The `random` section with each fit's record, and notes."""
    random, notes = dict(content["random"]), []
    for name, entry in fitted_entries(content).items():
        key = ("random", name, "fit")
        if not isinstance(entry["fit"], dict):
            raise EntryError(key, "give a file and a column, as in {file: cubes.csv, column: fc}.")
        given = entries.mapping(without_record(entry)["fit"], key, _KEYS)
        request = _request(given, key, folder)
        if entry.get("dist") is None:
            raise EntryError(key[:2], "needs the distribution to fit. Add 'dist: lognormal'.")
        held = _held(entry, key[:2])
        try:
            mark = attachments.fingerprint(request.path)
            record, read = _fitted(request, mark, str(entry["dist"]), tuple(held.items()))
        except InputError as error:
            reason = str(error)
            for words in _REWORDED.items():
                reason = reason.replace(*words)
            raise EntryError(key, reason) from None
        about = {"dist": entry["dist"], "file": given["file"], "column": request.columns[0]}
        record = record | about | {"unit": str(entry.get("unit") or "")}
        random[name] = entry | {"fit": given | {FITTED: record}}
        notes += [*read, *(f"Warning: the fit of {name} {text}" for text in record["warnings"])]
    return random, notes


def without_record(entry: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(entry["fit"], dict):
        return entry
    return entry | {"fit": {key: own for key, own in entry["fit"].items() if key != FITTED}}


def _request(given: Mapping[str, Any], key: KeyPath, folder: Path) -> TableRequest:
    if not isinstance(given.get("file"), str):
        raise EntryError((*key, "file"), "give the table's path, as in 'file: cubes.csv'.")
    if isinstance(column := given.get("column"), bool) or not isinstance(column, str | int):
        raise EntryError((*key, "column"), "name one column, as in 'column: \"Strength (MPa)\"'.")
    if given.get("decimal") not in (None, ".", ","):
        raise EntryError((*key, "decimal"), 'must be "." or ",", in quotes.')
    sheet = None if given.get("sheet") is None else str(given["sheet"])
    path = entries.path(given["file"], folder)
    return TableRequest(path, (str(column),), sheet, given.get("decimal"))


def _held(entry: dict[str, Any], key: KeyPath) -> dict[str, float]:
    """The parameters of a SciPy family that the entry gives."""
    names: tuple[str, ...] = ()
    if entry["dist"] != "discrete":
        with entries.at((*key, "dist")):
            family = family_named(entry["dist"])
        names = (*family.parameters, *family.optional) * str(entry["dist"]).startswith("scipy.")
    for name in (name for name in _FOUND_BY_FIT if name in entry and name not in names):
        raise EntryError((*key, name), "is what 'fit' finds. Remove one of the two.")
    entries.mapping(entry, key, ("dist", *names, *COMMON, "size"))
    for name in (name for name in names if name in entry):
        if isinstance(entry[name], bool) or not isinstance(entry[name], int | float):
            raise EntryError(
                (*key, name), f"beside 'fit' it must be a plain number, not {excerpt(entry[name])}."
            )
    return {name: float(entry[name]) for name in names if name in entry}


@lru_cache(maxsize=256)
def _fitted(
    request: TableRequest, _mark: object, family: str, held: tuple[tuple[str, float], ...]
) -> tuple[dict[str, Any], list[str]]:
    """A sweep builds many problems from one file. `_mark` tells when the file has changed."""
    chunks, count = [], 0
    for values, _ in read_table(request):
        chunks.append(values[:, 0] + 0.0)  # -0 becomes 0, so equal numbers have equal digests
        if (count := count + len(values)) > _MOST_ROWS:
            raise request.error(f"has over {_MOST_ROWS:,} rows. Fit a part of them.")
    column = np.sort(np.concatenate(chunks))
    try:
        found = fit(family, column, dict(held))
    except InputError as error:
        raise request.error(str(error), column=0) from None
    digest = hashlib.sha256(column.astype("<f8").tobytes()).hexdigest()[:32]
    return {"content": digest, **asdict(found)}, request.notes
