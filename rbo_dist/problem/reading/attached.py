"""Pins a problem's data and model by their content, so that its text says all that it computes."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rbo_dist.problem import entries
from rbo_dist.problem.data import attach_data, column_names
from rbo_dist.problem.reading.catalogues import FILE_KEYS, attach_catalogues
from rbo_dist.problem.reading.fits import attach_fits, fit_records, fitted_entries, without_record
from rbo_dist.problem.reading.model_section import attach_model
from rbo_dist.problem.reading.model_vectors import without_sizes
from rbo_dist.problem.reading.scope import SECTIONS
from rbo_dist.simulator import objects

# The key under which a problem's text holds what was read. No user writes it.
ATTACHED = "(attached)"
# The key under which a store records the fits, for its report.
FITS = "(fits)"
_CHANGE_RESULTS = ("vectorized", "costly", "on_error", "budget", "step")


def has_catalogue(content: Mapping[str, Any]) -> bool:
    design = content.get("design")
    own = design.values() if isinstance(design, dict) else ()
    return any(isinstance(entry, dict) and "catalogue" in entry for entry in own)


def attach(content: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Reads the files that `content` names. Content that was attached before keeps its folder."""
    content = dict(content)
    earlier = entries.mapping(content.pop(ATTACHED, None), (ATTACHED,))
    folder = Path(str(earlier.get("folder", folder))).resolve()
    attached: dict[str, Any] = {}
    names = {key: list(entries.mapping(content.get(key), (key,))) for key in SECTIONS}
    of_catalogues: list[str] = []
    if has_catalogue(content):
        attached["catalogues"], of_catalogues = attach_catalogues(content["design"], folder)
    if content.get("data") is not None:
        names["data"] = list(column_names(content["data"]))
        attached["data"], attached["notes"] = attach_data(content["data"], folder)
    if fitted_entries(content):
        content["random"], notes = attach_fits(content, folder)
        attached["notes"] = [*attached.get("notes", ()), *notes]
    if content.get("model") is not None:
        declared = [name for section in names.values() for name in section]
        usual = [name for name in declared if name not in names["define"]]
        choices = {name: own["names"] for name, own in attached.get("catalogues", {}).items()}
        entry, _ = without_sizes(content["model"])
        attached["model"] = attach_model(entry, folder, declared, usual, choices)
    if of_catalogues:
        attached["notes"] = [*attached.get("notes", ()), *of_catalogues]
    return content | {ATTACHED: attached | {"folder": str(folder)}} if attached else content


def meaning(content: Mapping[str, Any]) -> dict[str, Any]:
    """Attached content without what cannot change a result, such as where its files lie."""
    content = dict(content)
    attached = content.pop(ATTACHED, {})
    if "data" in attached:
        content["data"] = attached["data"]
    for name, record in fit_records(content).items():
        entry = content["random"][name] | {"fit": record["content"]}
        content["random"] = content["random"] | {name: entry}
    for name, rows in attached.get("catalogues", {}).items():
        entry = {k: v for k, v in content["design"][name].items() if k not in FILE_KEYS}
        entry["catalogue"] = [rows["names"], sorted(rows["columns"].items())]
        content["design"] = content["design"] | {name: entry}
    if "model" in attached:
        entry = content["model"]
        keys = (*_CHANGE_RESULTS, *["timeout"] * (entry.get("on_error") == "failure"))
        content["model"] = [attached["model"]["digest"], *map(entry.get, keys)]
    return content


def with_digests(content: Mapping[str, Any], built: Mapping[str, Any]) -> dict[str, Any]:
    """`content` as a store records it, with the digests that its `built` form has."""
    shown = {key: value for key, value in content.items() if key != ATTACHED}
    for key in {"data", "model"} & built.get(ATTACHED, {}).keys():
        entry = {
            name: "function" if isinstance(value, str) and objects.is_token(value) else value
            for name, value in (shown.get(key) or {}).items()
        }
        shown[key] = entry | {"content": built[ATTACHED][key]["digest"]}
    for name, entry in fitted_entries(shown).items():
        shown["random"] = shown["random"] | {name: without_record(entry)}
    if records := fit_records(built):
        shown[FITS] = records
    for name, rows in built.get(ATTACHED, {}).get("catalogues", {}).items():
        if isinstance((entry := (shown.get("design") or {}).get(name, {})).get("catalogue"), str):
            digest = hashlib.sha256(json.dumps([rows["names"], rows["columns"]]).encode())
            shown["design"] = shown["design"] | {name: entry | {"content": digest.hexdigest()[:24]}}
    return shown
