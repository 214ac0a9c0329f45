"""Means over repeats beside published means, for the two trust-region papers."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import xarray as xr

from rbo_dist.papers.scorecard import ERRORS, Comparison
from rbo_dist.report.runs import run_objects

Run = dict[str, Any]
SIGMA = "problem.constants.sigma"
SCORE_COUNTS = (
    "Here one sample gives both the value and the gradient, where the paper counts two, and SLSQP "
    "stops once the gradients show an optimum within their noise or it has ceased to gain."
)


def runs_where(dataset: xr.Dataset, axes: Mapping[str, Any]) -> list[Run]:
    runs = run_objects(dataset, missing=math.nan)
    return [run for run in runs if all(run[axis] == value for axis, value in axes.items())]


def mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if len(values) else math.nan


def compare_mean(
    table: str,
    item: str,
    printed: str | int,
    values: Sequence[float],
    printed_repeats: float,
    why: str,
    form: str = ".4g",
) -> Comparison:
    spread = float(np.std(values, ddof=1)) if len(values) > 1 else 0.0
    error = spread * math.sqrt(1 / max(len(values), 1) + 1 / printed_repeats)
    rounding = 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)
    tolerance = ERRORS * error + rounding
    return Comparison(table, item, float(printed), mean(values), tolerance, why, form)


def decide_passes(passes: Comparison, method: str, earned: bool) -> Comparison:
    """Our score function's count is doubled, since the paper counts its gradient apart."""
    if method != "score_function":
        return passes.as_effort(earned)
    lead = float(passes.published) - 2 * float(passes.ours)
    if abs(lead) <= 2 * (passes.tolerance or 0.0):
        return passes
    return passes.decided(lead, "took fewer, even if doubled", "took more, if doubled", earned)


def compare_rate(
    table: str, item: str, printed: float, printed_repeats: int, hits: int, count: int, why: str
) -> Comparison:
    pooled = (printed * printed_repeats + hits) / (printed_repeats + count)
    error = math.sqrt(pooled * (1 - pooled) * (1 / printed_repeats + 1 / count))
    return Comparison(
        table, item, printed, hits / count, ERRORS * error, why, ".0%"
    ).as_success_rate()


def unconverged_notes(groups: Mapping[str, Sequence[Run]]) -> list[str]:
    parts = [
        f"{name}: {count} of {len(runs)} {status}"
        for name, runs in groups.items()
        for status, count in Counter(run["status"] for run in runs).items()
        if status != "converged"
    ]
    text = f"Runs that did not converge count with their best design. {'; '.join(parts)}."
    return [text if parts else "Every run converged."]
