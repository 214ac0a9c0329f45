"""Tables 2, 3 and 5 and Figure 2 of Gao and Li's paper on the trust region with cross-entropy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from rbo_dist.papers.dftr_ce.paths import figure_2, table_5
from rbo_dist.papers.double_loop.repeats import (
    SCORE_COUNTS,
    SIGMA,
    Run,
    compare_mean,
    compare_rate,
    decide_passes,
    mean,
    runs_where,
    unconverged_notes,
)
from rbo_dist.papers.paper import Part
from rbo_dist.papers.scorecard import Comparison, pass_their_checks
from rbo_dist.report.tables import Table, number

_CANTILEVER_TARGET = 1e-6
_HEADER = (
    "method",
    "feasible",
    "paper",
    "cost",
    "paper",
    "above optimum",
    "full evaluations",
    "paper",
)
_RATES = {
    "score_function": (
        "Our baseline uses common random numbers, aims one standard error inside the target, and "
        "falls back on the cheapest design that met it. The paper states none of its own settings."
    ),
    "dftr_ce": "The rate turns on the error of the last estimate, and on that of the check.",
}
_COSTS = {
    "score_function": "Where noise swamps the gradient, our baseline stops short on the safe side.",
    "dftr_ce": "We aim one standard error inside the target, which costs a little.",
}
_COUNTS = {
    "score_function": SCORE_COUNTS,
    "dftr_ce": (
        "The count follows the start, which the paper omits. Our steps are seldom rejected, and "
        "need no surrogate far from failure; but where reweighting cannot see the gradient (the "
        "disk, and sigma 0.001) each surrogate takes three to eight more full evaluations. On "
        "reweighting alone a step moves the disk's radius by about 0.002, so a start must be near."
    ),
}


@dataclass(frozen=True)
class _Case:
    """One row of Table 2 or 3."""

    label: str
    printed: Mapping[str, Any]
    runs: Sequence[Run]
    limit: float  # the largest pf that counts as feasible
    optimum: float

    @property
    def costs(self) -> list[float]:
        """Of the feasible designs."""
        return [run["cost"] for run in self.runs if run["verified_pf"] <= self.limit]

    @property
    def passes(self) -> list[float]:
        return [run["passes"] for run in self.runs]


def make(part: str, results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]) -> Part:
    if part == "figure_2":
        return figure_2(results, paper["true_cost"]["cantilever"]["0.001"], _CANTILEVER_TARGET)
    if part == "5":
        return table_5(results, paper)
    if part == "2":
        axis, subject = "target", "The disk"
        cases = [_disk(printed, results, paper) for printed in paper["table_2"]]
        starts = "The runs start at (1, 0.3) for 0.1 and at (3.5, 0.25) for 1e-6."
    else:
        axis, subject = "sigma", "The cantilever at a pf of 1e-6"
        cases = [_cantilever(printed, results, paper) for printed in paper["table_3"]]
        starts = "Every run starts at (2.5, 2.5)."
    names = [f"{axis} {case.label}, {case.printed['method']}" for case in cases]
    optima = dict.fromkeys(f"{case.optimum:.5f} for {case.label}" for case in cases)
    notes = [
        f"{starts} True optimum: {' and '.join(optima)}.",
        f"Feasible: the pf on fresh samples is at most {paper['allowance']} times the target. "
        "The cost is the mean over the feasible designs.",
        *unconverged_notes({name: case.runs for name, case in zip(names, cases, strict=True)}),
    ]
    title = f"Table {part}. {subject}: means of {len(cases[0].runs)} repeats"
    table = Table(f"table_{part}", title, (axis, *_HEADER), [*map(_row, cases)], notes)
    pairs = zip(names, cases, strict=True)
    return Part([table], [c for name, case in pairs for c in _compare(part, name, case, paper)])


def _disk(
    printed: Mapping[str, Any], results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]
) -> _Case:
    target = printed["target"]
    study = "dftr_ce_disk" if target == 0.1 else "dftr_ce_disk_rare"
    runs = runs_where(results[study], {"method": printed["method"]})
    optimum = paper["true_cost"]["disk"][str(target)]
    return _Case(number(target), printed, runs, paper["allowance"] * target, optimum)


def _cantilever(
    printed: Mapping[str, Any], results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]
) -> _Case:
    sigma = printed["sigma"]
    runs = runs_where(results["dftr_ce_cantilever"], {SIGMA: sigma, "method": printed["method"]})
    optimum = paper["true_cost"]["cantilever"][str(sigma)]
    return _Case(number(sigma), printed, runs, paper["allowance"] * _CANTILEVER_TARGET, optimum)


def _row(case: _Case) -> list[str]:
    return [
        case.label,
        case.printed["method"],
        number(len(case.costs) / len(case.runs), ".0%"),
        number(case.printed["feasible"], ".0%"),
        number(mean(case.costs), ".4f"),
        case.printed["cost"] or "-",
        number(mean(case.costs) / case.optimum - 1, "+.2%"),
        number(mean(case.passes), ".1f"),
        number(case.printed["passes"]),
    ]


def _compare(part: str, name: str, case: _Case, paper: Mapping[str, Any]) -> list[Comparison]:
    printed, repeats = case.printed, paper["repeats"]
    method, counts = printed["method"], (len(case.costs), len(case.runs))
    rate = printed["feasible"], repeats
    found = [compare_rate(part, f"{name}, feasible", *rate, *counts, _RATES[method])]
    if printed["cost"] is None:
        why = "The paper prints none, as none of its runs was feasible."
        return found + [
            Comparison(part, f"{name}, {label}", "-", mean(values), None, why)
            for label, values in (("cost", case.costs), ("full evaluations", case.passes))
        ]
    why = (
        f"From the true optimum of {case.optimum:.5g}, the paper's cost is "
        f"{float(printed['cost']) / case.optimum - 1:+.2%} and ours "
        f"{mean(case.costs) / case.optimum - 1:+.2%}. {_COSTS[method]}"
    )
    cost = compare_mean(part, f"{name}, cost", printed["cost"], case.costs, repeats, why, ".5g")
    if erratum := paper["errata"][part].get(cost.item):
        cost = replace(cost, why=f"{why} The paper's figure: {erratum}")
    item = f"{name}, full evaluations"
    passes = compare_mean(
        part, item, printed["passes"], case.passes, repeats, _COUNTS[method], ".1f"
    )
    passed = found[0].as_good and pass_their_checks(case.runs)
    cost = cost.as_cost(case.optimum, passed)
    return [*found, cost, decide_passes(passes, method, passed and cost.as_good)]
