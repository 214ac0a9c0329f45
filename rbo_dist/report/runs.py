"""A study's runs as JSON objects and as tables."""

import itertools
import json
import math
from collections import Counter
from typing import Any

import xarray as xr

from rbo_dist.fields import COUNTS, NUMBERS
from rbo_dist.report.tables import Table, number

_SHOWN_RUNS = 60
_SHOWN_MESSAGES = 8
_LABELS = {
    "pf": "pf",
    "buffered_pf": "buffered pf",
    "verified_pf": "pf on fresh samples",
    "verified_buffered_pf": "buffered pf on fresh samples",
}


def axes_of(dataset: xr.Dataset) -> dict[str, list[Any]]:
    return dict(json.loads(dataset.attrs["axes"]))


def run_objects(dataset: xr.Dataset, missing: Any = None) -> list[dict[str, Any]]:
    """One object per run: its axis values, then its fields."""
    axes, names = axes_of(dataset), dataset["variable"].values.tolist()
    count = dataset["status"].size
    columns = {n: dataset[n].values.reshape(-1).tolist() for n in ("status", "message", *NUMBERS)}
    designs = dataset["design"].values.reshape(count, len(names)).tolist()
    objects = []
    for cell, place in enumerate(itertools.product(*axes.values())):
        run = dict(zip(axes, place, strict=True))
        run |= {name: columns[name][cell] for name in ("status", "message")}
        ended = run["status"] != "pending"  # a pending cell may be half written
        design = zip(names, designs[cell], strict=True)
        run["design"] = {name: value for name, value in design if ended and math.isfinite(value)}
        for name in NUMBERS:
            value = columns[name][cell]
            known = ended and math.isfinite(value)
            run[name] = (int(value) if name in COUNTS else value) if known else missing
        objects.append(run)
    return objects


def full_table(dataset: xr.Dataset) -> Table:
    """Every run and every field, at full precision."""
    axes, names = list(axes_of(dataset)), dataset["variable"].values.tolist()
    header = [*axes, "status", *(f"design.{name}" for name in names), *NUMBERS, "message"]
    rows = [
        [
            *(_axis_value(run[axis], ".12g") for axis in axes),
            run["status"],
            *(number(run["design"].get(name), ".12g") for name in names),
            *(number(run[name], ".12g") for name in NUMBERS),
            run["message"],
        ]
        for run in run_objects(dataset)
    ]
    return Table("runs", "All runs", header, rows)


def summary_table(dataset: xr.Dataset) -> Table:
    """What the terminal shows: one run in full, or a line for each of the first runs."""
    runs, axes = run_objects(dataset), list(axes_of(dataset))
    if not axes:
        return _single(runs[0])
    shown = runs[:_SHOWN_RUNS]
    columns = {axis: [_axis_value(run[axis], ".6g") for run in shown] for axis in axes}
    columns["status"] = [run["status"] for run in shown]
    columns["design"] = [_design(run) for run in shown]
    columns["cost"] = [number(run["cost"], ".6g") for run in shown]
    checked = any(run["verified_pf"] is not None for run in shown)
    for name in _LABELS if checked else ("pf", "pf_low", "pf_high", "buffered_pf"):
        columns[name] = [number(run[name], ".3e") for run in shown]
    if not checked:
        columns["beta"] = [number(run["beta"]) for run in shown]
    columns["iterations"] = [number(run["iterations"], "d") for run in shown]
    columns = {name: cells for name, cells in columns.items() if set(cells) - {"-", ""}}
    statuses = Counter(run["status"] for run in runs)
    title = f"{len(runs):,} runs: " + ", ".join(f"{n:,} {word}" for word, n in statuses.items())
    notes = _messages(runs, axes)
    if len(runs) > len(shown):
        notes.insert(0, f"These are the first {len(shown)}; tables/runs.csv has them all.")
    return Table("summary", title, list(columns), list(zip(*columns.values(), strict=True)), notes)


def _single(run: dict[str, Any]) -> Table:
    rows = [[name, number(value, ".6g"), ""] for name, value in run["design"].items()]
    rows.append(["cost", number(run["cost"], ".6g"), ""])
    for name, label in _LABELS.items():
        low, high = run[f"{name}_low"], run[f"{name}_high"]
        interval = "" if low is None else f"{number(low, '.3e')} to {number(high, '.3e')}"
        rows.append([label, number(run[name], ".3e"), interval])
    rows.append(["beta", number(run["beta"], ".6g"), ""])
    rows += [
        [name, number(run[name], ",d"), ""] for name in ("iterations", "passes", "evaluations")
    ]
    rows.append(["seconds", number(run["seconds"], ".2f"), ""])
    header = ["", "value", "95% interval"]
    notes = [run["message"]] if run["message"] else []
    rows = [row for row in rows if row[1] != "-"]
    return Table("summary", f"Status: {run['status']}", header, rows, notes)


def _design(run: dict[str, Any]) -> str:
    return " ".join(f"{name}={number(value)}" for name, value in run["design"].items())


def _axis_value(value: Any, form: str) -> str:
    return number(value, form) if isinstance(value, float) else str(value)


def _messages(runs: list[dict[str, Any]], axes: list[str]) -> list[str]:
    """Each distinct message once, those of runs that did not converge first."""
    groups: dict[str, list[dict[str, Any]]] = {}
    for run in sorted(runs, key=lambda run: run["status"] == "converged"):
        if run["message"]:
            groups.setdefault(run["message"], []).append(run)
    notes = []
    for message, members in itertools.islice(groups.items(), _SHOWN_MESSAGES):
        place = " ".join(f"{axis}={_axis_value(members[0][axis], '.6g')}" for axis in axes)
        more = f" and {len(members) - 1:,} more" if len(members) > 1 else ""
        notes.append(f"{place}{more}: {message}")
    if len(groups) > len(notes):
        notes.append(f"tables/runs.csv has {len(groups) - len(notes):,} more messages.")
    return notes
