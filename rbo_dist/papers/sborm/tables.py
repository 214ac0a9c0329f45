"""The six tables of the S-BORM paper and its grid search, each row above the published one."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import xarray as xr

from rbo_dist.papers.paper import Part
from rbo_dist.papers.sborm.verdicts import QUANTITIES, Judge
from rbo_dist.report.runs import run_objects
from rbo_dist.report.tables import Table, number, vector

Row = dict[str, Any]

_TARGET = 1e-3  # of every table but the fifth
_NEAR_BEST = 1.03  # the paper's rule for Table 6
_PARAMETERS = {"2": "lambda", "3": "theta", "4": "omega"}
_RESULT = ("design", "cost", "buffered_pf", "pf")
_EFFORT = ("seconds", "loops", "serious")
_CHECK_NOTE = (
    "Checked: the buffered pf on fresh samples. The other probabilities are the run's own. Loops "
    "are outer iterations, and serious ones are those whose step was taken."
)


def make(part: str, results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]) -> Part:
    runs = {study: _rows(results[study]) for study in paper["studies"][part]}
    judge = Judge(part, paper, runs.get("sborm_defaults", []))
    if part == "grid":
        table = _grid(runs["sborm_grid"], paper["grid"]["beam"], judge)
    elif part in _PARAMETERS:
        table = _extremes(part, runs[f"sborm_{_PARAMETERS[part]}"], paper[f"table_{part}"], judge)
    else:
        table = {"1": _defaults, "5": _targets, "6": _starts}[part](runs, paper, judge)
    return Part([table], judge.comparisons)


def _rows(dataset: xr.Dataset) -> list[Row]:
    """The runs, with the paper's quantities. Its calls are these products, by its footnotes."""
    rows = run_objects(dataset, missing=math.nan)
    if "serious_steps" in dataset:
        names = ("serious_steps", "sample_count", "active_samples")
        extras = zip(*(dataset[name].values.reshape(-1) for name in names), strict=True)
        for row, (serious, samples, active) in zip(rows, extras, strict=True):
            row |= {"loops": row["iterations"], "serious": serious, "active": active}
            row |= {"samples": samples, "calls": row["loops"] * samples}
            row["gradient_calls"] = serious * active
    return rows


def _of(rows: Sequence[Row], problem: str) -> list[Row]:
    return [row for row in rows if row["problem"] == problem]


def _cell(quantity: str, value: Any) -> str:
    if quantity == "design":
        return vector(value.values() if isinstance(value, dict) else value)
    return number(value, QUANTITIES[quantity].form)


def _header(quantities: Sequence[str], *first: str) -> list[str]:
    labels = ("design" if q == "design" else QUANTITIES[q].label for q in quantities)
    return [*first, "", *labels]


def _pair(first: list[str], quantities: Sequence[str], ours: Row, printed: Row) -> list[list[str]]:
    return [
        [*first, source, *(_cell(quantity, row.get(quantity)) for quantity in quantities)]
        for source, row in (("ours", ours), ("paper", printed))
    ]


def _unconverged(rows: Sequence[Row]) -> list[str]:
    statuses = [row["status"] for row in rows if row["status"] != "converged"]
    counts = ", ".join(f"{statuses.count(s)} {s}" for s in dict.fromkeys(statuses))
    return [f"Of these {len(rows)} runs, not all converged: {counts}."] if statuses else []


def _defaults(runs: Mapping[str, list[Row]], paper: Mapping[str, Any], judge: Judge) -> Table:
    quantities = (*_EFFORT, *_RESULT, "verified_buffered_pf")
    rows, calls, medians = [], [], []
    for problem, printed in paper["table_1"].items():
        repeats = _of(runs["sborm_defaults"], problem)
        rows += _pair([problem], quantities, repeats[0], printed)
        judge.compare_row(problem, problem, _TARGET, repeats[0], printed)
        pairs = (f"{repeats[0][q]:,.0f} ({printed[q]:,})" for q in ("calls", "gradient_calls"))
        calls.append(f"{problem} {' and '.join(pairs)}")
        median = np.median([run["cost"] for run in repeats])
        gap = median / judge.true_cost(problem, _TARGET) - 1
        medians.append(f"{problem} {median:.5g} ({gap:+.2%})")
    notes = [
        _CHECK_NOTE,
        "Seconds include compiling, if this machine had not yet done it.",
        f"Function and gradient calls (paper): {'; '.join(calls)}.",
        f"Rows show the first of {len(repeats)} sample sets. Median cost (from the true optimum): "
        f"{', '.join(medians)}.",
        *_unconverged(runs["sborm_defaults"]),
    ]
    title = "Table 1. From the midpoint, at a buffered target of 1e-3"
    return Table("table_1", title, _header(quantities, "system"), rows, notes)


def _extremes(part: str, runs: list[Row], table: Mapping[str, Any], judge: Judge) -> Table:
    parameter = _PARAMETERS[part]
    quantities = (*_EFFORT, *_RESULT[1:])
    rows = []
    for problem, printed in table.items():
        own = _of(runs, problem)
        for index, (word, pick) in enumerate((("highest", max), ("lowest", min))):
            sources = {q: pick(own, key=itemgetter(q)) for q in quantities}
            ours = {q: run[q] for q, run in sources.items()}
            theirs = {q: printed[q][index] for q in quantities}
            mine, papers = _pair([problem, word], quantities, ours, theirs)
            for column, q in enumerate(quantities, start=3):
                where = [run[f"method.{parameter}"] for run in own if run[q] == ours[q]]
                mine[column] += f" ({'all' if len(where) == len(own) else where[0]})"
            rows += [mine, papers]
            judge.compare_row(f"{problem} {word}", problem, _TARGET, ours, theirs, sources)
    values = ", ".join(str(run[f"method.{parameter}"]) for run in own)
    title = f"Table {part}. Extremes over {parameter} = {values}"
    notes = [f"In brackets: the first {parameter} that gives the value.", *_unconverged(runs)]
    return Table(f"table_{part}", title, _header(quantities, "system", "extreme"), rows, notes)


def _targets(runs: Mapping[str, list[Row]], paper: Mapping[str, Any], judge: Judge) -> Table:
    quantities = (*_EFFORT, *_RESULT, "verified_buffered_pf")
    rows = []
    for level, table in paper["table_5"].items():
        for problem, printed in table.items():
            (ours,) = (
                r for r in _of(runs["sborm_targets"], problem) if r["target"] == float(level)
            )
            base = _of(runs["sborm_defaults"], problem)[0]
            change = {quantity: ours[quantity] - base[quantity] for quantity in printed["change"]}
            pair = _pair([number(float(level), ".0e"), problem], quantities, ours, printed)
            for row, changes in zip(pair, (change, printed["change"]), strict=True):
                for quantity, value in changes.items():
                    row[3 + quantities.index(quantity)] += f" ({value:+.4g})"
            rows += pair
            item = f"{problem} at {level}"
            judge.compare_row(item, problem, float(level), ours, printed)
            judge.compare_changes(item, problem, change, printed["change"])
    notes = ["In brackets: the change from Table 1.", _CHECK_NOTE]
    notes += _unconverged(runs["sborm_targets"])
    header = _header(quantities, "target", "system")
    return Table("table_5", "Table 5. Other targets", header, rows, notes)


def _cheapest(runs: Sequence[Row]) -> tuple[Row, list[Row]]:
    """The cheapest run that meets the target on its samples, and all that do."""
    feasible = [run for run in runs if run["buffered_pf"] <= _TARGET]
    nothing: Row = {"design": {}} | dict.fromkeys(_RESULT[1:], math.nan)
    return min(feasible, key=lambda run: run["cost"], default=nothing), feasible


def _starts(runs: Mapping[str, list[Row]], paper: Mapping[str, Any], judge: Judge) -> Table:
    quantities = (*_RESULT, "share", "verified_buffered_pf")
    rows, notes = [], []
    for problem, printed in paper["table_6"].items():
        own = _of(runs["sborm_starts"], problem)
        best, feasible = _cheapest(own)
        near = sum(run["cost"] < _NEAR_BEST * best["cost"] for run in feasible)
        ours = best | {"share": near / len(own)}
        rows += _pair([problem], quantities, ours, printed)
        judge.compare_row(problem, problem, _TARGET, ours, printed)
        notes.append(f"{problem} {len(feasible)}")
    title = f"Table 6. The best of {len(own)} Latin hypercube starts"
    notes = [
        "Share: of starts that meet the target at a cost within 3% of the best.",
        f"Starts that meet the target: {', '.join(notes)}.",
        _CHECK_NOTE,
        *_unconverged(runs["sborm_starts"]),
    ]
    return Table("table_6", title, _header(quantities, "system"), rows, notes)


def _grid(runs: list[Row], printed: Row, judge: Judge) -> Table:
    best, feasible = _cheapest(runs)
    judge.compare_row("beam", "beam", _TARGET, best, printed)
    title = "Grid search. The beam's cheapest grid point that meets the target"
    notes = [f"{len(feasible):,} of {len(runs):,} points meet it."]
    rows = _pair(["beam"], _RESULT, best, printed)
    return Table("grid", title, _header(_RESULT, "system"), rows, notes)
