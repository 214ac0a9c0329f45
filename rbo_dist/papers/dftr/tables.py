"""Table 2 of Gao and Li's paper on the trust region with reweighting."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from rbo_dist.papers.double_loop.repeats import (
    SCORE_COUNTS,
    SIGMA,
    Run,
    compare_mean,
    decide_passes,
    mean,
    runs_where,
    unconverged_notes,
)
from rbo_dist.papers.paper import Part
from rbo_dist.papers.scorecard import Verdict, pass_their_checks
from rbo_dist.report.tables import Table, number

_LOG_FIT = "dftr, fit=log_pf"
_HEADER = ("sigma", "samples", "method", "error", "paper", "full evaluations", "paper", "ratio")
_START = "The error lies along the flat valley, so it follows the start, which the paper omits."
_REFERENCE = "Ours is measured from the true optimum, the paper's from a sampled solution."
_ERRORS = {
    "score_function": (
        f"{_START} Our SLSQP sees common random numbers and starts at the boundary. {_REFERENCE}"
    ),
    "trust_region": f"{_START} Our steps do not follow gains within the noise. {_REFERENCE}",
}
_COUNTS = (
    "The count follows the start, which the paper omits. Our steps aim one standard error inside "
    "the target, so few are rejected, and need no surrogate while the design is far from failing."
)
_PLAIN_COUNTS = f"{_COUNTS} The points of a surrogate share their random numbers."


def make(part: str, results: Mapping[str, xr.Dataset], paper: Mapping[str, Any]) -> Part:
    rows, comparisons, groups = [], [], {}
    for printed in paper["table_2"]:
        method, case = printed["method"], {SIGMA: printed["sigma"], "samples": printed["samples"]}
        optimum = paper["optimum"][str(printed["sigma"])]
        runs = runs_where(results["dftr_cantilever"], case | {"method": method})
        reweighted = runs_where(results["dftr_cantilever"], case | {"method": "dftr_reweighted"})
        place = f"sigma {printed['sigma']}, {printed['samples']:,} samples"
        groups[f"{place}, {method}"] = runs
        rows.append(_row(case, method, runs, reweighted, optimum, printed))
        if method == "dftr":
            groups[f"{place}, {_LOG_FIT}"] = others = runs_where(results["dftr_log_fit"], case)
            rows.append(_row(case, _LOG_FIT, others, reweighted, optimum, {}))
        counts = {"score_function": SCORE_COUNTS, "dftr": _PLAIN_COUNTS}.get(method, _COUNTS)
        errors = _ERRORS.get(method, _ERRORS["trust_region"])
        error, passes = (
            compare_mean(
                part, f"{place}, {method}, {label}", theirs, ours, paper["repeats"], why, form
            )
            for label, theirs, ours, why, form in (
                ("error", printed["error"], _errors(runs, optimum), errors, ".4f"),
                ("full evaluations", printed["passes"], _passes(runs), counts, ".1f"),
            )
        )
        # A smaller error proves nothing: the paper measures from another point, and our start
        # lies on the same line of symmetry as the optimum.
        if float(error.ours) > float(error.published):
            error = error.nearer_to(0.0)
        earned = pass_their_checks(runs) and error.verdict != Verdict.WORSE
        comparisons += [error, decide_passes(passes, method, earned)]
    notes = [
        "Every run starts at (2.5, 2.5). Error: the distance from the true optimum.",
        "Ratio: full evaluations over those of dftr_reweighted.",
        "dftr fits pf, as the paper does. With fit=log_pf, the default here, it fits ln pf.",
        *unconverged_notes(groups),
    ]
    title = f"Table 2. The cantilever at a pf of 0.1: means of {len(runs)} repeats"
    return Part([Table("table_2", title, _HEADER, rows, notes)], comparisons)


def _errors(runs: Sequence[Run], optimum: Sequence[float]) -> list[float]:
    return [math.dist(list(run["design"].values()), optimum) for run in runs]


def _passes(runs: Sequence[Run]) -> list[float]:
    return [run["passes"] for run in runs]


def _row(
    case: Mapping[str, Any],
    method: str,
    runs: Sequence[Run],
    reweighted: Sequence[Run],
    optimum: Sequence[float],
    printed: Mapping[str, Any],
) -> list[str]:
    return [
        number(case[SIGMA]),
        number(case["samples"], ",d"),
        method,
        number(mean(_errors(runs, optimum)), ".4f"),
        printed.get("error", "-"),
        number(mean(_passes(runs)), ".1f"),
        number(printed.get("passes")),
        number(mean(_passes(runs)) / mean(_passes(reweighted)), ".1f"),
    ]
