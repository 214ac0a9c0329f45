"""`rbo-dist compare`: what differs between two stored studies. It writes nothing."""

import json
import math
from pathlib import Path
from typing import Any

from rbo_dist.report.compare.inputs import different_entries, different_keys, different_versions
from rbo_dist.report.compare.pairs import paired_runs
from rbo_dist.report.compare.results import FALSE_ALARMS, Change, judged
from rbo_dist.report.stored import open_study, out_of
from rbo_dist.report.study import Study
from rbo_dist.report.tables import Table, as_text, from_rows, number
from rbo_dist.report.wording import counted, errata_warning

_SHOWN_ROWS = 60  # of each table; the JSON has all
_SHOWN_UNJUDGED = 12  # they say little, and must not push the others off the screen
_LONGEST_VALUE = 400  # letters
_CHANCE = "Close to its target, a design's verdict can change by chance."
_REPEAT = "With repeats=10 in either study, their spread gives costs and designs an error."


def comparison_of(first: Path, second: Path) -> dict[str, Any]:
    """The object that `--json` prints."""
    a, b = open_study(first), open_study(second)
    pairs = [
        (left, right)
        for left, right in paired_runs(a, b)
        if "pending" not in (a.status[left], b.status[right])
    ]
    found = judged(a, b, pairs)

    def described(change: Change) -> dict[str, Any]:
        left, right = change.cells
        run = {key: b.setting(key, right) for key in b.keys(b.axes)}
        run |= {key: a.setting(key, left) for key in a.keys(a.axes)}
        error = None if math.isnan(change.reach) else change.limit(found.tests)
        values = {"a": change.a, "b": change.b, "error": error, "error_is_bound": change.is_bound}
        return {"run": run, "result": change.result, **values}

    return {
        "a": _side(first, a, {left for left, _ in pairs}),
        "b": _side(second, b, {right for _, right in pairs}),
        "keys": different_keys(a, b),
        "problem": different_entries(a, b),
        "versions": different_versions(a, b),
        "pairs": len(pairs),
        "results": [*map(described, found.different)],
        "unjudged": [*map(described, found.unjudged)],
        "within_error": found.within,
    }


def comparison_text(comparison: dict[str, Any]) -> str:
    parts = ["".join(_side_text(name, comparison[name.lower()]) for name in "AB")]
    titles = {"keys": "keys", "problem": "problem entries", "versions": "versions"}
    for name, title in titles.items():
        rows = [[own["name"], _text(own["a"]), _text(own["b"])] for own in comparison[name]]
        table = Table(name, f"{title.capitalize()} that differ", ["", "A", "B"], rows)
        parts.append(_shown(table, _SHOWN_ROWS) if rows else f"The {title} are the same.\n")
    if not comparison["pairs"]:
        text = (
            "No results were compared. Two runs are a pair if both have ended and no others share "
            "their values of the keys that both studies sweep.\n"
        )
        return "\n".join([*parts, text])
    pairs = f"{counted(comparison['pairs'], 'pair')} of runs"
    if results := comparison["results"]:
        notes = [
            f"Error: the most that sampling explains, at {1 - FALSE_ALARMS:.0%} over all results "
            "together. A result without an interval counts as exact."
        ]
        title = f"Results that differ by more than their sampling error, in {pairs}"
        parts.append(_shown(from_rows("results", title, _rows(results), notes), _SHOWN_ROWS))
    elif comparison["unjudged"] or comparison["within_error"]:
        parts.append(f"No result is shown to differ beyond its sampling error, in {pairs}.\n")
    else:
        parts.append(f"The results are the same, in {pairs}.\n")
    if unjudged := comparison["unjudged"]:
        title = "Changes whose sampling error is not stored"
        notes = [
            *dict.fromkeys(_CHANCE if own["result"] == "check" else _REPEAT for own in unjudged)
        ]
        parts.append(_shown(from_rows("unjudged", title, _rows(unjudged), notes), _SHOWN_UNJUDGED))
    if within := comparison["within_error"]:
        parts.append(f"Changes within their sampling error: {within:,}.\n")
    return "\n".join(parts)


def _side(folder: Path, study: Study, paired: set[int]) -> dict[str, Any]:
    return {
        "out": str(out_of(folder)),
        "runs": study.count,
        "pending": int((study.status == "pending").sum()),
        "compared": len(paired),
        "warning": errata_warning(study, str(out_of(folder))) or None,
    }


def _side_text(name: str, side: dict[str, Any]) -> str:
    text = f"{name}: {side['out']}, {counted(side['runs'], 'run')}"
    text += f", {side['pending']:,} pending" * bool(side["pending"])
    text += f", {side['compared']:,} compared" * (side["compared"] < side["runs"])
    return f"{text}\n" + (f"{side['warning']}\n" if side["warning"] else "")


def _rows(changes: list[dict[str, Any]]) -> list[dict[str, str]]:
    rows = []
    for own in changes:
        a, b, error = own["a"], own["b"], own["error"]
        row = {key: _text(value, ".6g") for key, value in own["run"].items()}
        row |= {"result": own["result"], "A": _text(a, ".6g"), "B": _text(b, ".6g")}
        is_amount = not isinstance(a, str)
        row["B - A"] = number(b - a, "+.3g") if is_amount else ""
        row["change"] = number((b - a) / abs(a), "+.2%") if is_amount and a else ""
        row["error"] = "under " * own["error_is_bound"] + number(error, ".2g") if error else ""
        rows.append(row)
    return rows


def _text(value: Any, form: str = ".12g") -> str:
    if value is None:
        return "not given"
    if isinstance(value, float):
        return number(value, form)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}... (see --json)"


def _shown(table: Table, limit: int) -> str:
    more = len(table.rows) - limit
    notes = [f"--json has the other {more:,}."] * (more > 0) + [*table.notes]
    return as_text(Table(table.name, table.title, table.header, table.rows[:limit], notes))
