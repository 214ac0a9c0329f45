"""Tables 2, 3, 4 and 6 of the TRSQP paper, each row above the published one, and their figures."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from rbo_dist.papers.paper import Part
from rbo_dist.papers.scorecard import ERRORS_OF_ONE, Comparison, binomial_error
from rbo_dist.papers.trsqp.figures import history_figure, sampling_figure
from rbo_dist.report.tables import Table, number

Row = Mapping[str, Any]

# These seek the design point. The other rows seek the probability itself.
_FIRST_ORDER = ("DSTM", "CFSL", "TRSQP")
_FORMS = {"beta": ".4f", "pf": ".3e", "iterations": ".0f", "evaluations": ",.0f"}
_UNSTATED = (
    "The paper does not state this rule or its tolerance. Ours follows the usual description, "
    "which was not checked against its source, and stops at 1e-6."
)
_WHY = {
    "DSTM": _UNSTATED,
    "CFSL": _UNSTATED,
    "TRSQP": (
        "The printed merit test stalls and was replaced, and the paper states neither its first "
        "radius nor its tolerance."
    ),
    "TRSQP-PE": (
        "Eq. 15 and 16 cannot be carried out as printed. This is line sampling through as many "
        "Gauss-Hermite nodes, which are too far apart for this surface until they are scaled."
    ),
    "TRSQP-IS": "Ours is the median over sample sets; the paper shows one set.",
    "MCS": "Two independent sets of samples.",
}


def make(part: str, results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]) -> Part:
    printed = paper[f"table_{part}"]
    problem = printed["problem"]
    rules, corrections, plain, special_study = (
        results[study].sel(problem=problem) if "problem" in results[study].dims else results[study]
        for study in paper["studies"][part]
    )
    ours = {name.upper(): _row(rules.sel({"method": name})) for name in ("dstm", "cfsl", "trsqp")}
    ours["MCS"], extra, notes = _row(plain), {}, []
    if nodes := printed["rows"].get("TRSQP-PE", {}).get("nodes"):
        sampled = special_study.sel({"method.nodes": nodes, "method.rule": "hermite"})
        scaled = special_study.sel({"method.nodes": nodes, "method.rule": "scaled_hermite"})
        ours["TRSQP-PE"], extra["TRSQP-PE, scaled"] = _row(sampled), _row(scaled)
        shown = {f"{nodes} Gauss-Hermite nodes": sampled, "The same, scaled by curvature": scaled}
        notes.append(f"TRSQP-PE: method=line with {nodes} nodes; scaled: by the curvature.")
    else:
        ours["TRSQP-IS"], betas = _median_row(special_study), special_study["beta"].values
        shown = {
            "The paper's settings": special_study.isel(repeat=0),
            "Our defaults": corrections.sel({"method": "importance"}),
        }
        notes.append(
            f"TRSQP-IS: the paper's settings, and the median of {len(betas)} sample sets, whose "
            f"betas run from {betas.min():.2f} to {betas.max():.2f}."
        )
    extra |= {
        "HLRF": _row(rules.sel({"method": "hlrf"})),
        "iHLRF": _row(rules.sel({"method": "ihlrf"})),
    }
    extra |= {
        name: _row(corrections.sel({"method": name})) for name in corrections["method"].values
    }
    notes += [
        f"The true beta is {paper['true_beta'][problem]}. Rows in lower case are our defaults.",
        "Our evaluations count each distinct point; in a search it also gives its exact gradient.",
    ]
    history, *sampling = printed["figures"]
    figures = {f"figure_{history}": history_figure(rules, problem)}
    figures |= {f"figure_{each}": sampling_figure(shown, problem) for each in sampling}
    comparisons = _compare(part, ours, paper) + _compare_point(part, printed, rules)
    return Part([_table(part, printed, ours, extra, notes)], comparisons, figures)


def _row(run: xr.Dataset) -> Row:
    return {name: run[name].item() for name in ("status", *_FORMS)}


def _median_row(runs: xr.Dataset) -> Row:
    betas = runs["beta"].values
    middle = runs.isel(repeat=int(np.argsort(betas)[len(betas) // 2]))
    return {**_row(middle), "spread": float(np.std(betas, ddof=1)) if len(betas) > 1 else 0.0}


def _table(
    part: str, printed: Row, ours: Mapping[str, Row], extra: Mapping[str, Row], notes: list[str]
) -> Table:
    def cells(name: str, source: str, row: Row) -> list[str]:
        values = {**row, "iterations": None} if name == "MCS" else row
        return [name, source, _outcome(row), *(number(values.get(q), f) for q, f in _FORMS.items())]

    rows = []
    for name, theirs in printed["rows"].items():
        rows += [cells(name, "ours", ours[name]), cells(name, "paper", theirs)]
    rows += [cells(name, "ours", row) for name, row in extra.items()]
    title = f"Table {part}. {printed['problem']}"
    return Table(f"table_{part}", title, ["method", "", "outcome", *_FORMS], rows, notes)


def _outcome(row: Row) -> str:
    return "a result" if row and row.get("status", "converged") == "converged" else "no result"


def _compare(part: str, ours: Mapping[str, Row], paper: Mapping[str, Any]) -> list[Comparison]:
    printed, comparisons = paper[f"table_{part}"], []
    for name, theirs in printed["rows"].items():
        row, why, found = ours[name], _WHY[name], {}
        truths = paper["true_form_beta" if name in _FIRST_ORDER else "true_beta"]
        truth = truths.get(printed["problem"], math.nan)
        if "no result" in (outcomes := (_outcome(theirs), _outcome(row))):
            lead = (outcomes[0] == "no result") - (outcomes[1] == "no result")
            is_true = abs(row["beta"] - truth) <= printed["unit"]
            outcome = Comparison(part, f"{name} outcome", *outcomes, 0, why)
            comparisons.append(outcome.decided(lead, "converges", "does not converge", is_true))
            continue
        density = math.exp(-(theirs["beta"] ** 2) / 2) / math.sqrt(2 * math.pi)
        noise = 2 * row.get("spread", 0.0)
        if name == "MCS":
            pf = special.ndtr(-theirs["beta"])
            noise = ERRORS_OF_ONE * binomial_error(pf, paper["monte_carlo_samples"]) / density
        beta = max(noise, printed["unit"])
        tolerances = {"beta": beta, "pf": beta * density, "iterations": 0.0}
        for quantity in (quantity for quantity in _FORMS if quantity in theirs):
            item, tolerance, reason = f"{name} {quantity}", tolerances.get(quantity), why
            if quantity == "evaluations" and name == "MCS":
                continue  # a setting, not a result
            if quantity == "evaluations":
                reason = "The paper counts one for each iteration or sample."
            reason = f"{paper['errata'].get(part, {}).get(item, '')} {reason}".strip()
            values = (theirs[quantity], row[quantity])
            found[quantity] = Comparison(part, item, *values, tolerance, reason, _FORMS[quantity])
        comparisons += _decided(found, truth, paper["misprints"].get(part, ()))
    return comparisons


def _decided(
    row: Mapping[str, Comparison], truth: float, misprints: Collection[str]
) -> list[Comparison]:
    """`truth` is the beta that the row's method seeks. A misprint decides nothing."""
    decided = dict(row)
    for quantity, value in (("beta", truth), ("pf", float(special.ndtr(-truth)))):
        own = row[quantity]
        if math.isfinite(truth) and own.item not in misprints:
            why = f"The true value is {number(value, own.form)}. {own.why}"
            decided[quantity] = replace(own, why=why).nearer_to(value)
    if "iterations" in row:
        decided["iterations"] = row["iterations"].as_effort(decided["beta"].as_good)
    return list(decided.values())


def _compare_point(part: str, printed: Row, rules: xr.Dataset) -> list[Comparison]:
    if not (point := printed.get("design_point")):
        return []
    found = rules["design_point_u"].sel({"method": "trsqp"}).isel(point=0)
    ours = found.dropna("cut_set", how="all").dropna("random_variable").values.ravel()
    why = "The search ended at another point."
    return [
        Comparison(part, f"design point u{i + 1}", theirs, own, point["unit"], why, ".6f")
        for i, (theirs, own) in enumerate(zip(point["u"], ours, strict=False))
    ]
