"""A study's runs as JSON objects and as tables."""

import itertools
import math
import re
from typing import Any

import numpy as np
import xarray as xr

from rbo_dist.fields import COUNTS, NUMBERS
from rbo_dist.report import explanation, wording
from rbo_dist.report.study import Cells, Check, Study
from rbo_dist.report.tables import Table, from_rows, number, with_unit
from rbo_dist.study.store.table import places_of

_SHOWN_MESSAGES = 8  # more would push the table off the screen
_DIGITS = re.compile(r"(?<!\w)\d[\d.,]*(e[+-]?\d+)?")
_COST_ENDS = ("cost_low", "cost_high")  # of a cost that uses pf, beta or a mean
_LABELS = {
    "pf": "pf",
    "buffered_pf": "buffered pf",
    "verified_pf": "checked pf",
    "verified_buffered_pf": "checked buffered pf",
}


def run_objects(dataset: xr.Dataset, missing: Any = None) -> list[dict[str, Any]]:
    """One object per run: its axis values, then its fields."""
    study = Study(dataset)
    columns = {name: study.values(name).tolist() for name in NUMBERS}
    releases, objects = study.texts("release"), []
    for cell, run in enumerate(places_of(dataset.attrs)):
        run |= {"status": str(study.status[cell]), "message": study.messages[cell]}
        run["check"] = None if study.checks[cell] == Check.NONE else study.checks[cell].lower()
        run["design"] = study.named("design", "variable", cell)
        run["choice"] = study.choice(cell)
        for name in NUMBERS:
            value = columns[name][cell]
            known = math.isfinite(value)
            run[name] = (int(value) if name in COUNTS else value) if known else missing
        for name in _COST_ENDS:
            run[name] = (
                value if math.isfinite(value := float(study.values(name)[cell])) else missing
            )
        bound, proved = (study.values(name)[cell] for name in ("continuous_bound", "is_proved"))
        run["continuous_bound"] = float(bound) if math.isfinite(bound) else missing
        run["is_proved"] = bool(proved) if math.isfinite(proved) else None
        run["release"] = str(releases[cell]) or None
        run["active_bounds"] = wording.active_bounds(study, cell)
        run["cut_set_shares"] = wording.cut_set_shares(study, cell)
        objects.append(run | explanation.fields(study, cell, missing))
    return objects


def full_table(study: Study) -> Table:
    """Every run and every field, at full precision."""
    names = [f"design.{name}" for name in study.labels("variable")]
    fields = [*NUMBERS, *filter(study.has, _COST_ENDS)]
    numbers = np.column_stack([study.values("design", "variable"), *map(study.values, fields)])
    choices = [study.choice(cell) for cell in range(study.count)]
    chosen = dict.fromkeys(name for own in choices for name in own)
    texts = {name: study.texts(name) for name in ("release", "message") if study.has(name)}
    names = [*(f"choice.{name}" for name in chosen), *names]
    rows = [
        [
            *study.place(cell, study.axes, ".12g").values(),
            str(study.status[cell]),
            str(study.checks[cell]),
            *(choices[cell].get(name, "") for name in chosen),
            *(number(value, ".12g") for value in values),
            *(column[cell] for column in texts.values()),
        ]
        for cell, values in enumerate(numbers.tolist())
    ]
    header = [*study.keys(study.axes), "status", "check", *names, *fields, *texts]
    return Table("runs", "All runs", header, rows)


def summary_table(study: Study, limit: int, wide: bool = False) -> Table:
    """One run in full, or a line for each of at most `limit` runs."""
    if not study.axes:
        return _single(study)
    shown = _most_telling(study, limit)
    rows = [_line(study, cell, wide) for cell in shown]
    notes = [
        *wording.check_legend(study.checks[shown], bool(study.optimized.any())),
        *_messages(study),
    ]
    if any(explanation.has_idle_buffer(study, cell) for cell in shown):
        notes.append(explanation.IDLE_BUFFER)
    if not limit:
        notes.insert(0, "tables/runs.csv lists them all.")
    elif study.count > limit:
        notes.insert(
            0,
            f"{limit:,} of {study.count:,} runs are listed, by preference those in trouble; "
            "tables/runs.csv has them all.",
        )
    return from_rows("summary", wording.tally(study), rows, notes)


def _most_telling(study: Study, limit: int) -> Cells:
    """A shortened list must not look better than the whole."""
    fine = (study.converged & ~study.missed) | (study.status == "pending")
    return np.sort(np.lexsort((study.status == "pending", fine))[:limit])


def _line(study: Study, cell: int, wide: bool) -> dict[str, str]:
    row = study.place(cell, study.axes)
    row |= {"status": str(study.status[cell]), **wording.checked_cells(study, cell)}
    own = wide or not study.optimized[cell]
    for name in ("pf", "pf_low", "pf_high", "buffered_pf", "beta"):
        used = own and not (name.startswith("pf_") and study.optimized[cell])
        used &= not (name == "buffered_pf" and explanation.has_idle_buffer(study, cell))
        form = ".5g" if name == "beta" else ".3e"
        row[name.replace("_", " ")] = number(study.values(name)[cell], form) if used else "-"
    for name in ("iterations", "passes", "evaluations") if wide else ("iterations",):
        row[name] = number(study.values(name)[cell], ",.0f")
    return row


def _single(study: Study) -> Table:
    def value(name: str) -> float:
        return float(study.values(name)[0])

    bounds = {
        name: f"at its {side} bound" for name, side in wording.active_bounds(study, 0).items()
    }
    design = study.named("design", "variable", 0)
    chosen = study.choice(0)
    rows = [
        [
            with_unit(name, study.unit(name, 0)),
            chosen.get(name, number(x, ".6g")),
            "",
            bounds.get(name, ""),
        ]
        for name, x in design.items()
    ]
    proof = {0.0: "the best found", 1.0: "proved best"}.get(value("is_proved"), "")
    rows.append(["cost", number(value("cost"), ".6g"), wording.cost_interval(study, 0), proof])
    rows.append(["building cost", number(value("building_cost"), ".6g"), "", ""])
    rows.append(["expected loss", number(value("cost") - value("building_cost"), ".4g"), "", ""])
    rows.append(["continuous bound", number(value("continuous_bound"), ".6g"), "", ""])
    judged = "verified_" * bool(study.optimized[0]) + ("buffered_pf" if study.buffered[0] else "pf")
    is_idle = explanation.has_idle_buffer(study, 0)
    for name, label in _LABELS.items():
        interval = wording.interval_text(value(f"{name}_low"), value(f"{name}_high"))
        verdict = study.checks[0] if name == judged and study.checks[0] != Check.NONE else ""
        if not (is_idle and "buffered" in name):
            rows.append([label, number(value(name), ".3e"), interval, str(verdict)])
        if name == "buffered_pf":  # with the method's own estimates, since it is not checked
            rows.append(["beta", number(value("beta"), ".6g"), "", ""])
    for name in ("iterations", "passes", "evaluations", "model_calls", "seconds"):
        form = ".2f" if name == "seconds" else ",.0f"
        rows.append([name.replace("_", " "), number(value(name), form), "", ""])
    rows = [row for row in rows if row[1] != "-"]
    title = f"Status: {study.status[0]}" + ", but the target is MISSED" * bool(
        study.missed[0] and study.converged[0]
    )
    notes = [study.messages[0]] if study.messages[0] and study.status[0] != "pending" else []
    if study.named("mode_pf", "mode", 0):
        notes.append("Each mode is judged on its own; these are the worst mode's probabilities.")
    notes += [explanation.IDLE_BUFFER] * is_idle
    header = ["", "value", "95% interval", ""]
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    header, *rows = ([row[column] for column in used] for row in (header, *rows))
    return Table("summary", title, header, rows, notes)


def _messages(study: Study) -> list[str]:
    """One of each kind, whatever its numbers; those of runs that did not converge first."""
    groups: dict[str, list[int]] = {}
    for cell in np.argsort(study.converged, kind="stable").tolist():
        if study.messages[cell] and study.status[cell] != "pending":
            groups.setdefault(_DIGITS.sub("0", study.messages[cell]), []).append(cell)
    notes = []
    for first, *others in itertools.islice(groups.values(), _SHOWN_MESSAGES):
        more = f" (and {len(others):,} more like it)" if others else ""
        notes.append(f"{study.describe_place(first, study.axes)}{more}: {study.messages[first]}")
    if len(groups) > len(notes):
        notes.append(f"tables/runs.csv has {len(groups) - len(notes):,} other messages.")
    return notes
