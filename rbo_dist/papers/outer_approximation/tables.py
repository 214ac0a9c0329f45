"""The short column by outer approximations and by the nested method, beside the published runs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rbo_dist.papers.paper import Part
from rbo_dist.papers.scorecard import Comparison, pass_their_checks
from rbo_dist.report.runs import run_objects
from rbo_dist.report.tables import Table, number, vector

_COUNTS = {
    "iterations": "iterations",
    "evaluations": "evaluations",
    "gradient_evaluations": "gradients",
}
_WHY_COUNTS = (
    "The paper used CFSQP and CalRel, and states neither its tolerances nor a stopping rule. Here "
    "each search starts from the last one's point, and the run stops once no point of the ball "
    "fails."
)
_WHY_DESIGN = "The run did not end at the published optimum; see its status."


def make(part: str, results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]) -> Part:
    runs = [run_objects(results[study], missing=math.nan) for study in paper["studies"][part]]
    return _starts(runs[0], paper) if part == "starts" else _comparison(runs[0], runs[1], paper)


def _row(method: str, variant: str, run: Mapping[str, Any]) -> list[str]:
    return [
        method,
        variant,
        run.get("status", ""),
        vector(run["design"].values(), ".6g"),
        number(run.get("cost"), ".4f"),
        number(run.get("beta"), ".5f"),
        *(number(run.get(count), ".0f") for count in _COUNTS),
        number(run.get("verified_pf"), ".3e"),
    ]


def _comparison(
    runs: list[dict[str, Any]], scheduled: list[dict[str, Any]], paper: Mapping[str, Any]
) -> Part:
    rows, comparisons = [], []
    for method, counts in paper["counts"].items():
        own = {run["method.finite_differences"]: run for run in runs if run["method"] == method}
        rows.append(_row(method, "paper", {"design": paper["design"], **counts}))
        rows += [_row(method, "ours", own[False]), _row(method, "ours, black box", own[True])]
        if method == "outer_approximation":
            rows += [
                _row(method, f"ours, C = {run['method.schedule']:g}", run) for run in scheduled
            ]
        comparisons += _compare(method, own[False], paper)
    header = ["method", "", "status", "(b, h)", "cost", "beta", *_COUNTS.values(), "checked pf"]
    notes = [
        "Black box: forward differences, each call counted as an evaluation.",
        "C: the paper's tolerances C/i, until they no longer move the design; no point is dropped.",
        "Checked pf: on fresh samples. A beta of 2.5 stands for 6.210e-3, to first order.",
    ]
    title = "Section 5. The short column from (5, 15), for a beta of 2.5"
    return Part([Table("comparison", title, header, rows, notes)], comparisons)


def _compare(method: str, run: Mapping[str, Any], paper: Mapping[str, Any]) -> list[Comparison]:
    found = []
    for name, printed in paper["design"].items():
        ours, unit = run["design"][name], paper["unit"][name]
        item = f"{method} {name}"
        found.append(Comparison("comparison", item, printed, ours, unit, _WHY_DESIGN, ".5g"))
    reached = run["status"] == "converged" and all(own.as_good for own in found)
    for count, printed in paper["counts"][method].items():
        item = f"{method} {_COUNTS[count]}"
        effort = Comparison("comparison", item, printed, run[count], 0, _WHY_COUNTS, ".0f")
        found.append(effort.as_effort(reached and pass_their_checks([run])))
    return found


def _starts(runs: list[dict[str, Any]], paper: Mapping[str, Any]) -> Part:
    rows = []
    for method in paper["counts"]:
        own = [run for run in runs if run["method"] == method]
        converged = sum(run["status"] == "converged" for run in own)
        row = [method, f"{converged} of {len(own)}"]
        for name in paper["design"]:
            values = [run["design"].get(name, math.nan) for run in own]
            row.append(f"{np.min(values):.5f} to {np.max(values):.5f}")
        for count in ("evaluations", "gradient_evaluations"):
            values = [run[count] for run in own]
            row.append(f"{np.median(values):g} ({np.max(values):g})")
        rows.append(row)
    header = ["method", "converged", *paper["design"], "evaluations", "gradients"]
    notes = ["Counts: the median (the most). The paper has one start only."]
    return Part(
        [Table("starts", "The short column from Latin hypercube starts", header, rows, notes)]
    )
